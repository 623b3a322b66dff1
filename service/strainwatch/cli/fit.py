"""`strainwatch fit`: an S-N curve or a fatigue limit from material tests."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from strainwatch.cli.file_options import option
from strainwatch.errors import UserError

Measure = Literal["range", "amplitude"]
Method = Literal["basquin", "staircase", "modified-staircase", "estimate"]
_Answer = tuple[dict[str, Any], dict[str, str]]
"""The JSON document, and the rows of the table."""

_STAIRCASE = {"FILE", "--measure", "--survival", "--confidence"}
_OPTIONS_BY_METHOD = {
    "basquin": _STAIRCASE | {"--stress-ratio"},
    "staircase": _STAIRCASE,
    "modified-staircase": _STAIRCASE | {"--sd"},
    "estimate": {"--yield-strength", "--ultimate-strength", "--fracture-strength", "--hardness"},
}


def fit(
    file: Annotated[
        Path | None, typer.Argument(help="CSV with the columns stress, cycles and run_out.")
    ] = None,
    measure: Annotated[Measure | None, option("measure", "What the stresses are.")] = None,
    method: Annotated[Method, option("method", "basquin: a curve. Else a limit.")] = "basquin",
    survival: Annotated[
        float | None, option("survival", "Default: 0.977 for a curve, 0.9 for a limit.")
    ] = None,
    confidence: Annotated[
        float | None, option("confidence", "Default: 0.75 for a curve, 0.95 for a limit.")
    ] = None,
    stress_ratio: Annotated[
        float | None, option("stress-ratio", "The tests' minimum over maximum. Default: -1.")
    ] = None,
    sd: Annotated[
        float | None, option("sd", "modified-staircase: the strength's known scatter, MPa.")
    ] = None,
    yield_strength: Annotated[float | None, option("yield-strength", "estimate: MPa.")] = None,
    ultimate_strength: Annotated[
        float | None, option("ultimate-strength", "estimate: MPa.")
    ] = None,
    fracture_strength: Annotated[
        float | None, option("fracture-strength", "estimate: true stress, MPa.")
    ] = None,
    hardness: Annotated[float | None, option("hardness", "estimate: Brinell.")] = None,
    as_json: Annotated[bool, option("json", "Print JSON in place of a table.")] = False,
) -> None:
    """Fit an S-N curve or a fatigue limit to test results."""
    given = {
        "FILE": file,
        "--measure": measure,
        "--survival": survival,
        "--confidence": confidence,
        "--stress-ratio": stress_ratio,
        "--sd": sd,
        "--yield-strength": yield_strength,
        "--ultimate-strength": ultimate_strength,
        "--fracture-strength": fracture_strength,
        "--hardness": hardness,
    }
    for name, value in given.items():
        if value is not None and name not in _OPTIONS_BY_METHOD[method]:
            others = " or ".join(
                other for other, names in _OPTIONS_BY_METHOD.items() if name in names
            )
            raise UserError(f"{name} is not used by --method {method}, only by {others}.")
    usual = (0.977, 0.75) if method == "basquin" else (0.9, 0.95)
    bound = {
        "survival": usual[0] if survival is None else survival,
        "confidence": usual[1] if confidence is None else confidence,
    }
    try:
        if method == "estimate":
            answer = _estimates(yield_strength, ultimate_strength, fracture_strength, hardness)
        elif file is None or measure is None:
            raise UserError("give a FILE of test results, and --measure range or amplitude.")
        elif method == "basquin":
            answer = _curve(file, measure, -1.0 if stress_ratio is None else stress_ratio, bound)
        else:
            answer = _limit(file, measure, method, sd, bound)
    except ValueError as error:
        raise UserError(f"cannot {f'fit {file}' if file else 'estimate'}: {error}.") from error
    document, rows = answer
    if as_json:
        typer.echo(json.dumps({"method": method, **document}, indent=2))
    else:
        for label, text in rows.items():
            typer.echo(f"{label:<{max(map(len, rows))}}  {text}")


def _describe_bound(bound: dict[str, float]) -> str:
    return ", ".join(f"{100 * share:g}% {name}" for name, share in bound.items())


def _curve(file: Path, measure: Measure, stress_ratio: float, bound: dict[str, float]) -> _Answer:
    """Fit a Basquin line to the tests, and return its mean and design curves."""
    from strainwatch.calculators.specimen_file import SpecimenFile
    from strainwatch_core import fit_basquin

    tests = SpecimenFile(file)
    stresses, cycles = tests.stress_mpa(measure), tests.cycles()
    line = fit_basquin(
        stresses, cycles, tests.run_out(), measure=measure, stress_ratio=stress_ratio
    )
    curves = {"curve": line.curve(**bound), "mean_curve": line.curve()}
    if line.slope_standard_error > 0.2 * line.slope:
        typer.echo(
            "Warning: the slope is uncertain by over 20%. Test over a wider span of stress, "
            "and do not rely on the curve outside it.",
            err=True,
        )
    ends = (curve.points[-1] for curve in curves.values() if curve.points)
    design, mean = (mpa * (life / 2e6) ** (1.0 / line.slope) for life, mpa in ends)
    documents = {name: c.model_dump(mode="json", exclude_none=True) for name, c in curves.items()}
    return {**asdict(line), **bound, **documents}, {
        "Specimens": f"{line.failures} failed, {line.run_outs} ran out",
        "Tested": f"{min(stresses):g} to {max(stresses):g} MPa {measure}, "
        f"taken at stress ratio {stress_ratio:g}",
        "Mean line": f"log10 N = {line.log10_intercept:.4f} - {line.slope:.4f} log10 S",
        "Slope": f"{line.slope:.2f}, standard error {line.slope_standard_error:.2f}",
        "Scatter": f"{line.log10_life_sd:.3f} in log10 N",
        "Mean at 2e6": f"{mean:.1f} MPa {measure}",
        "Design at 2e6": f"{design:.1f} MPa {measure} ({_describe_bound(bound)})",
    }


def _limit(
    file: Path, measure: Measure, method: Method, sd: float | None, bound: dict[str, float]
) -> _Answer:
    """Evaluate a staircase test, and return the fatigue limit with its lower bound."""
    from strainwatch.calculators.specimen_file import SpecimenFile
    from strainwatch_core import modified_staircase, staircase

    tests = SpecimenFile(file)
    results = tests.stress_mpa(measure), tests.run_out()
    limit = (
        staircase(*results) if method == "staircase" else modified_staircase(*results, sd_mpa=sd)
    )
    lower = limit.lower_bound_mpa(**bound) if limit.sd_mpa else None
    return {"measure": measure, **asdict(limit), "lower_bound_mpa": lower, **bound}, {
        "Specimens": f"{limit.specimens_counted} of {len(results[0])} counted, "
        f"in steps of {limit.step_mpa:g} MPa",
        "Fatigue limit": f"{limit.mean_mpa:.2f} MPa {measure}",
        "Scatter": f"{limit.sd_mpa:.2f} MPa" if limit.sd_mpa else "unknown",
        "Lower bound": f"{lower:.2f} MPa ({_describe_bound(bound)})" if lower else "needs --sd",
    }


def _estimates(
    yield_mpa: float | None,
    ultimate_mpa: float | None,
    fracture_mpa: float | None,
    hardness_hb: float | None,
) -> _Answer:
    """Estimate the fatigue limit from static strengths or hardness."""
    from strainwatch_core import estimate_fatigue_limit

    estimates = estimate_fatigue_limit(
        yield_strength_mpa=yield_mpa,
        ultimate_strength_mpa=ultimate_mpa,
        fracture_strength_mpa=fracture_mpa,
        hardness_hb=hardness_hb,
    )
    return {"measure": "amplitude", "stress_ratio": -1.0, "estimates_mpa": estimates}, {
        **{name: f"{mpa:.1f} MPa amplitude" for name, mpa in estimates.items()},
        "Valid for": "smooth steel at stress ratio -1 and 50% survival; not for welds",
    }
