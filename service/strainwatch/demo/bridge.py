"""A simulated road bridge: one simply supported span of four steel girders, with two lanes."""

from collections.abc import Sequence

import numpy as np

from strainwatch.demo.simulation import (
    Crack,
    Floats,
    Gauge,
    Load,
    Structure,
    draw_loads,
    ringing,
    wednesday_morning_s,
)
from strainwatch.times import SECOND, to_iso

TEST_TRUCK_T = 40
TRANSPORT_T = 120

_RATE_HZ = 50
_SLOT_S = 80
_SPAN_M = 32.0

_Axles = Sequence[tuple[float, float]]
"""Each axle's distance behind the first in metres, and its share of the weight."""

_SEMI_TRAILER = ((0, 0.17), (3.6, 0.26), (9.2, 0.19), (10.5, 0.19), (11.8, 0.19))
# The axles, and then the least and the greatest weight in tonnes.
_TRUCKS = (
    (((0, 0.36), (4.5, 0.64)), 8, 18),
    (((0, 0.27), (4.2, 0.365), (5.5, 0.365)), 12, 26),
    (_SEMI_TRAILER, 16, 44),
    (((0, 0.18), (4.8, 0.28), (8.4, 0.22), (12.8, 0.16), (14.1, 0.16)), 18, 44),
)
_TRUCK_SHARES = (0.2, 0.1, 0.55, 0.15)

# Positions along the span in metres, and MPa for a tonne there. The first two are for a girder
# that carries it all.
_MIDSPAN = (0, 16, _SPAN_M), (0, 3.4, 0)
_QUARTER_SPAN = (0, 8, _SPAN_M), (0, 3.0, 0)
_CROSS_GIRDER = (8, 10, 12, 16, 20, 22, 24), (0, -0.25, 0, 2.3, 0, -0.25, 0)

_GIRDERS_M = np.array([-3.75, -1.25, 1.25, 3.75])
_BUSY_LANE_M = -1.5
"""Both are across the deck, from its middle. The other lane is the mirror image of this one."""
_CRACK_LOSS = 0.2


def _girder(number: int, **more: object) -> Gauge:
    title = f"Girder {number} at midspan: stiffener weld on the bottom flange"
    settings = {"title": title, "curve": "en1993:80", "static_stress_mpa": 60}
    return Gauge(settings=settings | more, mpa_per_kelvin=0.45)


_GIRDERS = {
    "midspan": _girder(
        1,
        alerts=[
            {"metric": "life_used", "threshold": 0.5, "severity": "warning"},
            {"metric": "peak_stress_mpa", "threshold": 160, "severity": "critical"},
        ],
    ),
    **{f"girder-{number}": _girder(number) for number in (2, 3, 4)},
}
_GAUGES = _GIRDERS | {
    "cover-plate": Gauge(
        settings={
            "title": "Girder 1 at quarter span: end of the cover plate",
            "curve": "en1993:56",
            "static_stress_mpa": 45,
            "initial_life_used": 0.4995,
        },
        mpa_per_kelvin=0.35,
    ),
    "cross-girder": Gauge(
        settings={
            "title": "Cross girder at midspan: weld to girder 1",
            "curve": "en1993:71",
            "rule": "miner",
            "static_stress_mpa": 15,
            "initial_life_used": 0.18,
        },
        mpa_per_kelvin=-0.25,
        outage_days_ago=range(24, 28),
    ),
}


def bridge(now_s: int) -> Structure:
    """Return the bridge, with a test truck five weeks ago and a crack since two weeks ago."""
    night, day = (0.12, 0.1, 0.1, 0.14, 0.25), (0.5, 0.75, 0.85, 0.88, 0.88, 0.85, 0.8, 0.8, 0.85)
    evening = (0.85, 0.8, 0.72, 0.6, 0.5, 0.4, 0.32, 0.25, 0.2, 0.15)
    test_s, enters_s = wednesday_morning_s(now_s, 5), 10
    test_truck = _crossing(
        _SEMI_TRAILER, TEST_TRUCK_T, _BUSY_LANE_M, enters_s, 20, np.random.default_rng(0)
    )
    known_load = {"at": to_iso((test_s + enters_s + 1) * SECOND), "tonnes": TEST_TRUCK_T}
    # Girder 3 sheds load to its two neighbours.
    cracked = np.eye(len(_GAUGES))
    cracked[1:4, 2] += _CRACK_LOSS * np.array([0.5, -1, 0.5])
    return Structure(
        name="bridge",
        title="River bridge, 32 m span (simulated)",
        settings={
            "events": {"threshold_mpa": 5},
            "weighing": {"gauges": list(_GIRDERS), "known_load": known_load},
        },
        gauges=_GAUGES,
        seed=1,
        rate_hz=_RATE_HZ,
        slot_s=_SLOT_S,
        usual=draw_loads(_truck, 200, seed=1),
        scatter=0.05,
        special={test_s: test_truck},
        past_step_s=10,
        weekday_chance=night + day + evening,
        day_factors=(1, 1, 1, 1, 0.9, 0.4, 0.2),
        crack=Crack(wednesday_morning_s(now_s, 2), cracked),
    )


def heavy_transport_mpa(since_s: Floats) -> Floats:
    """Return the stresses from the ten-axle transport, at times since it reached the span."""
    axles = [(behind_m, 0.1) for behind_m in (0, 3.2, 4.6, 8, 9.4, 10.8, 12.2, 13.6, 15, 16.4)]
    return TRANSPORT_T * _static_mpa_per_tonne(14 * since_s, axles, _BUSY_LANE_M)


def _static_mpa_per_tonne(front_m: Floats, axles: _Axles, across_m: float) -> Floats:
    """Return each gauge's stress. The girders share a load as under a stiff deck."""
    midspan, quarter_span, cross_girder = (
        sum(share * np.interp(front_m - behind_m, *line) for behind_m, share in axles)
        for line in (_MIDSPAN, _QUARTER_SPAN, _CROSS_GIRDER)
    )
    shares = 1 / len(_GIRDERS_M) + across_m * _GIRDERS_M / (_GIRDERS_M**2).sum()
    return np.vstack([np.outer(shares, midspan), shares[0] * quarter_span, cross_girder])


def _truck(random: np.random.Generator) -> Load:
    axles, least_t, greatest_t = _TRUCKS[random.choice(len(_TRUCKS), p=_TRUCK_SHARES)]
    # Most trucks run nearly empty or nearly full.
    tonnes = least_t + (greatest_t - least_t) * random.beta(0.8, 0.6)
    across_m = _BUSY_LANE_M * random.choice((1, -1), p=(0.7, 0.3)) + random.uniform(-0.3, 0.3)
    enters_s, speed = random.uniform(3, _SLOT_S - 15), random.uniform(17, 25)
    return _crossing(axles, tonnes, across_m, enters_s, speed, random)


def _crossing(
    axles: _Axles,
    tonnes: float,
    across_m: float,
    enters_s: float,
    speed_m_per_s: float,
    random: np.random.Generator,
) -> Load:
    front_m = speed_m_per_s * (np.arange(_SLOT_S * _RATE_HZ) / _RATE_HZ - enters_s)
    static_mpa = tonnes * _static_mpa_per_tonne(front_m, axles, across_m)
    # The first bending mode, set off by the crossing itself and by a rough road.
    force_mpa = static_mpa[: len(_GIRDERS)].mean(axis=0) * (
        1 + random.normal(0, 0.05, len(front_m))
    )
    mode_mpa = ringing(force_mpa, rate_hz=_RATE_HZ, natural_hz=3.4, damping=0.025)
    lasts_s = (_SPAN_M + axles[-1][0]) / speed_m_per_s
    outline_s = enters_s + 0.1 * lasts_s, enters_s + 0.9 * lasts_s
    return Load(tonnes, static_mpa + np.outer((1, 1, 1, 1, 0.7, 0.3), mode_mpa), outline_s)
