"""Fits a Basquin curve to constant-amplitude tests, by maximum likelihood with run-outs."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from strainwatch_core._arrays import Floats, Mask
from strainwatch_core._specimens import positive, run_outs
from strainwatch_core._tolerance import normal_tail, tolerance_factor
from strainwatch_core.curves import _SLOPES, Curve

_FEWEST_FAILURES = 4


@dataclass(frozen=True, slots=True)
class BasquinFit:
    """A Basquin line that was fitted to tests, with its scatter.

    log10 N is normal about `log10_intercept` − `slope` × log10(stress in MPa).
    """

    measure: Literal["range", "amplitude"]
    stress_ratio: float
    slope: float
    log10_intercept: float
    log10_life_sd: float
    """The likeliest value times √(r/(r − 2)) for r failures: two constants were fitted."""
    slope_standard_error: float
    failures: int
    run_outs: int

    def curve(self, *, survival: float = 0.5, confidence: float | None = None) -> Curve:
        """Return the line that the share `survival` of specimens reach.

        A `confidence` lowers it for the sample's size, by the factor that holds mid-range.
        """
        k = tolerance_factor(survival, confidence, self.failures, self.failures - 2)
        intercept = self.log10_intercept - k * self.log10_life_sd
        stresses = [10.0 ** ((intercept - decade) / self.slope) for decade in (4, 7)]
        if not 1e-6 <= stresses[1] < stresses[0] <= 1e30:
            raise ValueError("the results are too few or too scattered for that bound: test more")
        return Curve(
            measure=self.measure,
            points=((1e4, stresses[0]), (1e7, stresses[1])),
            stress_ratio=self.stress_ratio,
            survival_probability=survival,
            log10_life_sd=self.log10_life_sd,
        )


def fit_basquin(
    stress_mpa: ArrayLike,
    cycles: ArrayLike,
    run_out: ArrayLike,
    *,
    measure: Literal["range", "amplitude"],
    stress_ratio: float = -1.0,
) -> BasquinFit:
    """Fit life on stress. A run-out counts as a life of at least its cycles.

    >>> fit = fit_basquin([200, 200, 100, 100], [1e5, 4e5, 8e5, 32e5], [False] * 4, measure="range")
    >>> round(fit.slope, 6)
    3.0
    """
    x, y = np.log10(positive("stress", stress_mpa)), np.log10(positive("cycles", cycles))
    if len(x) != len(y):
        raise ValueError(f"there are {len(x)} stresses but {len(y)} cycle counts")
    if not -100 <= stress_ratio <= 0.99:
        raise ValueError(f"the stress ratio must be from -100 to 0.99, not {stress_ratio:g}")
    failed = ~run_outs(run_out, len(x))
    failures = int(failed.sum())
    if failures < _FEWEST_FAILURES:
        raise ValueError(
            f"a curve and its scatter need at least {_FEWEST_FAILURES} failures, not {failures}"
        )
    if np.ptp(x[failed]) < 1e-3:
        raise ValueError("all failures are at one stress, which gives no slope: test at another")
    x0, y0 = x[failed].mean(), y[failed].mean()
    terms = np.column_stack([-np.ones(len(x)), x - x0, y - y0])
    (offset, slope, precision), covariance = _maximum_likelihood(terms, failed)
    slope, sd = slope / precision, 1.0 / precision
    if not _SLOPES[0] <= slope <= _SLOPES[1]:
        raise ValueError(
            f"the slope comes out as {slope:.3g}, outside {_SLOPES[0]:g} to {_SLOPES[1]:g}. "
            "Check that stress and cycles are not swapped, or test over a wider span of stress"
        )
    widening = math.sqrt(failures / (failures - 2))
    if sd * widening > 2:
        raise ValueError("the lives scatter by over two decades: check the cycles for slips")
    sensitivity = np.array([0.0, sd, -slope * sd])
    return BasquinFit(
        measure=measure,
        stress_ratio=stress_ratio,
        slope=float(slope),
        log10_intercept=float(y0 + offset * sd + slope * x0),
        log10_life_sd=float(sd * widening),
        slope_standard_error=widening * math.sqrt(sensitivity @ covariance @ sensitivity),
        failures=failures,
        run_outs=len(x) - failures,
    )


def _maximum_likelihood(terms: Floats, failed: Mask) -> tuple[Floats, Floats]:
    """Return (offset, slope, 1)/σ and its covariance, by Newton's method.

    In these unknowns the standard scores are linear and the log-likelihood is concave, so there is
    one maximum.
    """
    line = np.append(np.linalg.lstsq(terms[failed, :2], -terms[failed, 2])[0], 1.0)
    if np.std(terms[failed] @ line) < 1e-6:
        raise ValueError(
            "the failures lie exactly on a line, so their scatter is unknown. "
            "Give each specimen's own life, or use the line as a curve's points"
        )
    unknowns = line / math.sqrt(np.mean((terms @ line) ** 2))
    for _ in range(200):
        scores = terms @ unknowns
        pull, weight = scores.copy(), np.ones(len(scores))
        pull[~failed] = hazard = _hazard(scores[~failed])
        weight[~failed] = hazard * (hazard - scores[~failed])
        gradient, information = -pull @ terms, terms.T @ (weight[:, None] * terms)
        gradient[2] += failed.sum() / unknowns[2]
        information[2, 2] += failed.sum() / unknowns[2] ** 2
        step = np.linalg.solve(information, gradient)
        distance = math.sqrt(max(float(gradient @ step), 0.0))
        if distance < 1e-8:
            return unknowns, np.linalg.inv(information).astype(np.float64)
        # This damping keeps σ positive.
        unknowns = unknowns + step / (1.0 + distance)
    raise ValueError("the fit does not settle: check the results for slips")


def _hazard(scores: Floats) -> Floats:
    """Return the normal density over its tail; far out, where both underflow, its asymptote."""
    near, far = np.minimum(scores, 30.0), np.maximum(scores, 30.0)
    exact = np.exp(-0.5 * near**2) / math.sqrt(2.0 * math.pi) / normal_tail(near)
    return np.where(scores < 30.0, exact, far + 1.0 / (far + 2.0 / far))
