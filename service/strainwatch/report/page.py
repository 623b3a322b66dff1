"""A report as one HTML page, with no script and nothing to fetch."""

from functools import partial
from importlib import metadata

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from strainwatch.assessment.long_replay import OnProgress, ignore_progress
from strainwatch.report import findings, plots, wording
from strainwatch.report.content import Report, Section
from strainwatch.report.derived import StressState
from strainwatch.report.levels import damaging_levels
from strainwatch.report.plane_plot import damage_by_plane
from strainwatch.report.response import response_sentence
from strainwatch.report.svg import to_svg
from strainwatch.times import BEGINNING, END, HOUR, SECOND
from strainwatch_core import CURVES
from strainwatch_core.internal import Rosette, curve_lines, thickness_law

_TEMPLATES = Environment(
    loader=PackageLoader("strainwatch.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(number=wording.number, counted=wording.count, duration=wording.duration)
_TEMPLATES.filters.update(direction=wording.direction, percent=wording.percent)


def render(report: Report, on_progress: OnProgress = ignore_progress) -> str:
    """Return a report as a self-contained HTML page."""

    def loading_plot(section: Section, place: int) -> Markup:
        on_progress((place - 0.5) / len(report.sections))
        return _loading_plot(section, place)

    return _TEMPLATES.get_template("report.html").render(
        report=report,
        version=metadata.version("strainwatch"),
        has_start=report.start_us != BEGINNING,
        has_end=report.end_us != END,
        timed=report.clock != "samples",
        when=partial(wording.moment, clock=report.clock),
        date=partial(wording.moment, clock="dates"),
        state=partial(findings.state, report=report),
        cautions=partial(findings.cautions, report=report),
        response_sentence=response_sentence,
        life_plot=partial(_life_plot, report),
        loading_plot=loading_plot,
        plane_plot=_plane_plot,
        stress_state=StressState.of,
        damaging_levels=damaging_levels,
        CURVES=CURVES,
        curve_lines=curve_lines,
        thickness_law=thickness_law,
        HOUR=HOUR,
        SECOND=SECOND,
    )


def _life_plot(report: Report, section: Section, place: int) -> Markup:
    return to_svg(
        lambda figure: plots.life(figure, section, report.clock, report.start_us),
        inches=(7.1, 2.5),
        name=f"life{place}",
        label="Life used over time",
    )


def _plane_plot(state: StressState, rosette: Rosette, place: int) -> Markup:
    return to_svg(
        lambda figure: damage_by_plane(figure, state, rosette),
        inches=(7.1, 2.5),
        name=f"planes{place}",
        label="Life used and Miner's sum by the angle of the plane",
    )


def _loading_plot(section: Section, place: int) -> Markup:
    return to_svg(
        lambda figure: plots.loading(figure, section.after.critical_chain),
        inches=(7.1, 2.4),
        name=f"loading{place}",
        label="The spectrum against the S-N curve, and damage by range",
    )
