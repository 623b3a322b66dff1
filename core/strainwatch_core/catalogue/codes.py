"""The curves of design codes. The constants come from secondary sources, not the codes' tables."""

from collections.abc import Iterator
from dataclasses import replace

from strainwatch_core.catalogue.named import NamedCurve
from strainwatch_core.curves import Curve

_Entries = Iterator[tuple[str, NamedCurve]]

_CATEGORIES = (140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)
_MPA_PER_KSI = 6.894757293168

# m1; log a1 in air and with cathodic protection; log a2; the thickness exponent of both;
# then log a and the thickness exponent under free corrosion.
_DNV = {
    "b1": (4, 15.117, 14.917, 17.146, 0.00, 12.436, 0.00),
    "b2": (4, 14.885, 14.685, 16.856, 0.00, 12.262, 0.00),
    "c": (3, 12.592, 12.192, 16.320, 0.05, 12.115, 0.15),
    "c1": (3, 12.449, 12.049, 16.081, 0.10, 11.972, 0.15),
    "c2": (3, 12.301, 11.901, 15.835, 0.15, 11.824, 0.15),
    "d": (3, 12.164, 11.764, 15.606, 0.20, 11.687, 0.20),
    "e": (3, 12.010, 11.610, 15.350, 0.20, 11.533, 0.20),
    "f": (3, 11.855, 11.455, 15.091, 0.25, 11.378, 0.25),
    "f1": (3, 11.699, 11.299, 14.832, 0.25, 11.222, 0.25),
    "f3": (3, 11.546, 11.146, 14.576, 0.25, 11.068, 0.25),
    "g": (3, 11.398, 10.998, 14.330, 0.25, 10.921, 0.25),
    "w1": (3, 11.261, 10.861, 14.101, 0.25, 10.784, 0.25),
    "w2": (3, 11.107, 10.707, 13.845, 0.25, 10.630, 0.25),
    "w3": (3, 10.970, 10.570, 13.617, 0.25, 10.493, 0.25),
}

# A in 1e8 ksi³, and the constant-amplitude fatigue threshold in ksi.
_AASHTO = {
    "a": (250, 24),
    "b": (120, 16),
    "b'": (61, 12),
    "c": (44, 10),
    "c'": (44, 12),
    "d": (22, 7),
    "e": (11, 4.5),
    "e'": (3.9, 2.6),
}


def _code(curve: Curve, source: str, validity: str) -> NamedCurve:
    return NamedCurve(curve=curve, source=source, validity=validity, includes_mean_stress=True)


def _along(point: tuple[float, float], slope: float, cycles: float) -> tuple[float, float]:
    """Return the point at so many cycles on the line through another."""
    return cycles, point[1] * (point[0] / cycles) ** (1 / slope)


def _en1993() -> _Entries:
    validity = (
        "Nominal stress in steel. The thickness correction is that of transverse butt welds; "
        "other details have none, or their own."
    )
    for category in (160, *_CATEGORIES):
        knee = _along((2e6, category), 3, 5e6)
        curve = Curve(
            measure="range",
            points=((2e6, category), knee, _along(knee, 5, 1e8)),
            below_last_point="no-damage",
            fatigue_limit_mpa=knee[1],
        )
        named = _code(curve, "EN 1993-1-9:2005, direct stress", validity)
        yield (
            f"en1993:{category}",
            replace(named, reference_thickness_mm=25.0, thickness_exponent=0.2),
        )
    for category in (100, 80):
        points = ((2e6, category), _along((2e6, category), 5, 1e8))
        curve = Curve(measure="range", points=points, below_last_point="no-damage")
        yield (
            f"en1993:shear-{category}",
            _code(curve, "EN 1993-1-9:2005, shear stress", "Nominal shear stress in steel."),
        )


def _dnv_bilinear(slope: float, log_a1: float, log_a2: float) -> Curve:
    """Return a DNV curve of two slopes, with its knee where the lines cross.

    The published constants are rounded, and this knee keeps both lines exact.
    """
    log_knee_mpa = (log_a2 - log_a1) / (5 - slope)
    knee = 10 ** (log_a2 - 5 * log_knee_mpa), 10**log_knee_mpa
    return Curve(
        measure="range",
        points=(_along(knee, slope, 1e5), knee, _along(knee, 5, 1e8)),
        fatigue_limit_mpa=_along(knee, 5, 1e7)[1],
    )


def _dnv() -> _Entries:
    validity = (
        "Steel; no cut-off and no design fatigue factor. "
        "The reference thickness is not that of tubular joints."
    )
    for name, (slope, air, protected, log_a2, exponent, free, free_exponent) in _DNV.items():
        start = (1e5, 10 ** ((free - 5) / 3))
        corroding = Curve(measure="range", points=(start, _along(start, 3, 1e7)))
        for suffix, where, curve, k in (
            ("", "in air", _dnv_bilinear(slope, air, log_a2), exponent),
            (":cp", "cathodic protection", _dnv_bilinear(slope, protected, log_a2), exponent),
            (":free-corrosion", "free corrosion", corroding, free_exponent),
        ):
            named = _code(curve, f"DNV-RP-C203, April 2016, {where}", validity)
            yield (
                f"dnv:{name}{suffix}",
                replace(named, reference_thickness_mm=25.0, thickness_exponent=k),
            )


def _aashto() -> _Entries:
    validity = "Finite life: cycles under the threshold do damage too, on the same line."
    for name, (constant, threshold_ksi) in _AASHTO.items():
        start = (1e5, _MPA_PER_KSI * (constant * 1e8 / 1e5) ** (1 / 3))
        curve = Curve(
            measure="range",
            points=(start, _along(start, 3, 1e7)),
            fatigue_limit_mpa=_MPA_PER_KSI * threshold_ksi,
        )
        yield f"aashto:{name}", _code(curve, "AASHTO LRFD Bridge Design Specifications", validity)


def _iiw() -> _Entries:
    validity = (
        "Steel under variable amplitude; sources differ below the knee. "
        "The allowable damage sum of 0.5 is not part of the curve."
    )
    for fat in _CATEGORIES:
        knee = _along((2e6, fat), 3, 1e7)
        points = ((2e6, fat), knee, _along(knee, 5, 1e8))
        curve = Curve(measure="range", points=points, fatigue_limit_mpa=knee[1])
        named = _code(curve, "IIW recommendations for welded joints, normal stress", validity)
        yield f"iiw:{fat}", replace(named, reference_thickness_mm=25.0)


def _en13001() -> _Entries:
    validity = "Welded details of slope 3 only, with no knee. Partly confirmed."
    for strength in (180, 160, *_CATEGORIES, 32, 28, 25):
        curve = Curve(measure="range", points=((2e6, strength), _along((2e6, strength), 3, 1e7)))
        yield f"en13001:{strength}", _code(curve, "EN 13001-3-1, cranes", validity)


CODES = dict([*_en1993(), *_dnv(), *_aashto(), *_iiw(), *_en13001()])
