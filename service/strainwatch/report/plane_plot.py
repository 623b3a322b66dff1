"""A rosette's damage against the angle of the plane."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strainwatch.report.derived import StressState
from strainwatch.report.plots import BLUE, GREY, RED
from strainwatch.report.wording import direction, number
from strainwatch_core.internal import Rosette

_TICKS_DEG = range(0, 181, 30)


def damage_by_plane(figure: Figure, state: StressState, rosette: Rosette) -> None:
    """Plot life used and Miner's sum against the angle of the plane."""
    period = "since monitoring began" if state.initial_life_used else "cumulative"
    panels = {"life_used": "Life used", "miner_damage": "Miner's sum"}
    for axes, (key, title) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        _curves(axes, state, key)
        _members(axes, rosette)
        axes.set_xticks(_TICKS_DEG, [f"{angle}°" for angle in _TICKS_DEG])
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.set(xlim=(0, 180), xlabel="Angle of the plane's normal", title=f"{title}, {period}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _curves(axes: Axes, state: StressState, key: str) -> None:
    for inclined in sorted({plane.inclined for plane in state.planes}):
        planes = [plane for plane in state.planes if plane.inclined == inclined]
        axes.plot(
            [*(plane.angle_deg for plane in planes), 180],
            [state.added(getattr(plane, key)) for plane in (*planes, planes[0])],
            color=BLUE,
            linestyle="--" if inclined else "-",
            label="Inclined planes" if inclined else "Upright planes",
        )
    if critical := state.critical:
        point = critical.angle_deg, state.added(getattr(critical, key))
        label = f"Critical plane, {direction(critical.angle_deg)}"
        axes.plot(*point, "o", color=RED, clip_on=False, label=label)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _members(axes: Axes, rosette: Rosette) -> None:
    """Mark the members' angles by number, since their names would run into each other."""
    angles, place = [angle % 180 for angle in rosette.angles_deg], axes.get_xaxis_transform()
    axes.vlines(angles, 0, 1, GREY, "dotted", label="Members", transform=place, linewidth=1)
    top = axes.secondary_xaxis("top")
    top.set_xticks(angles, ["1", "2", "3"], color=GREY)
    top.spines["top"].set_visible(False)
