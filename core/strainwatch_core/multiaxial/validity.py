"""Checks that a criterion is valid for a loading, and words the warnings on its result."""

from collections.abc import Iterator

from strainwatch_core.multiaxial.criteria import CRITERIA, Criterion
from strainwatch_core.multiaxial.cycle import StressCycle
from strainwatch_core.multiaxial.limits import Limits

_PROPORTIONAL_WIDTH = 0.01
"""The largest width over length of a proportional path. A phase shift of 1° stays within it."""
_MISFIT = 0.05


def require_valid(criterion: Criterion, cycle: StressCycle, limits: Limits) -> None:
    """Raise a ValueError if the criterion does not hold for this loading or material."""
    if criterion.out_of_phase == "invalid" and _is_out_of_phase(cycle):
        others = [name for name, other in CRITERIA.items() if other.out_of_phase != "invalid"]
        raise ValueError(
            "it is not valid for non-proportional loading, and these stresses are out of phase. "
            f"Use one of {', '.join(others)}"
        )
    lowest, highest = criterion.torsion_over_bending
    ratio = limits.torsion_mpa / limits.bending_mpa
    if not lowest <= round(ratio, 12) <= highest:
        span = f"from {lowest:g} to {highest:g}" if lowest else f"up to {highest:g}"
        raise ValueError(f"it holds for torsion over bending limits {span}, not {ratio:.4g}")


def cautions(criterion: Criterion, cycle: StressCycle, limits: Limits) -> Iterator[str]:
    """Yield a warning for each way in which the criterion's result may mislead."""
    if criterion.out_of_phase == "longer-axis" and _is_out_of_phase(cycle):
        yield (
            "the loading is non-proportional, and only the longer axis of its path counts "
            "as shear amplitude, which can be unsafe"
        )
    bending = StressCycle.in_phase(normal_mpa=limits.bending_mpa)
    tests = {"bending": bending, "torsion": StressCycle.in_phase(shear_mpa=limits.torsion_mpa)}
    x, y, shear = cycle.mean
    if criterion.mean_stress == "ignored":
        if cycle.mean.any():
            yield "it ignores mean stresses, which is unsafe where they are tensile"
    elif x + y and limits.pulsating_mpa:
        tests["pulsating"] = _pulsating(limits.pulsating_mpa)
    elif x + y:
        with_mean = criterion.demand(_pulsating(limits.bending_mpa), limits).utilisation
        if with_mean < (1.0 + _MISFIT) * criterion.demand(bending, limits).utilisation:
            yield "with these limits it all but ignores mean stresses"
    if criterion.mean_stress == "hydrostatic" and x * y < shear**2:
        yield "it ignores mean shear stress"
    for name, test in tests.items():
        utilisation = criterion.demand(test, limits).utilisation
        if abs(utilisation - 1.0) > _MISFIT:
            side = "unsafe" if utilisation < 1 else "safe"
            yield (
                f"it gives {utilisation:.2f}, not 1, at this material's {name} limit, "
                f"so it errs on the {side} side for such loading"
            )


def _pulsating(amplitude_mpa: float) -> StressCycle:
    return StressCycle.in_phase(normal_mpa=amplitude_mpa, mean_mpa=amplitude_mpa)


def _is_out_of_phase(cycle: StressCycle) -> bool:
    longer, shorter = cycle.deviatoric_half_axes_mpa()
    return shorter > _PROPORTIONAL_WIDTH * longer
