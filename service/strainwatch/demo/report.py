"""What the demo prints."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from strainwatch.demo.bridge import TEST_TRUCK_T
from strainwatch.server import Running


def print_gauges(console: Console, damages: Iterable[dict[str, Any]]) -> None:
    table = Table("Simulated gauge", "Rule", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Life used", "Miner", "Max range", "Data"):
        table.add_column(heading, justify="right")
    for damage in damages:
        table.add_row(
            f"{damage['structure']}/{damage['gauge']}",
            damage["rule"],
            f"{damage['life_used']:.1%}",
            f"{damage['miner_damage']:.4f}",
            f"{damage['max_range_mpa']:.0f} MPa",
            f"{damage['availability_percent']:.1f}%",
        )
    console.print(table)


def print_loads(
    console: Console, trucks: dict[str, Any], response: dict[str, Any], duty: dict[str, Any]
) -> None:
    """Print what the service has made of the past's trucks and lifts."""
    lowest = min(response["gauges"], key=lambda gauge: gauge["ratio"] or 1)
    period, overloads = duty["working_period"], duty["overloads"]
    lines = (
        f"Simulated trucks: {trucks['events']:,} found, and weighed against a test truck of "
        f"{TEST_TRUCK_T} t.",
        f"  The heaviest 1% did {trucks['heaviest_percent']['share_of_damage']:.0%} of the damage.",
        f"  After a simulated crack, {lowest['gauge']} is at {lowest['ratio']:.0%} of its former "
        "relative response.",
        f"Simulated lifts: {duty['lifts']:,} found, with a spectrum factor of "
        f"{duty['spectrum_factor']:.3f}.",
        f"  Overloads: {overloads['count']}, of {overloads['heaviest']['tonnes']:.1f} t against a "
        f"capacity of {duty['rated_tonnes']:g} t.",
        f"  With prior use, {period['share_used']:.1%} of the design working period is used.",
        f"  It runs out on {period['runs_out_at'][:10]}, by an unconfirmed formula.",
        "",
    )
    console.print("\n".join(lines), soft_wrap=True)


def print_invitation(console: Console, service: Running) -> None:
    """Print the service's addresses, and some requests to try."""
    api = f"{service.url}/api/v1"
    gauges = f"{api}/structures/bridge/gauges"
    lines = (
        "Try these in another terminal:",
        f"  curl {gauges}/cover-plate/damage",
        f"  curl '{gauges}/cover-plate/history?resolution=day&limit=7'",
        f"  curl {gauges}/cross-girder/gaps",
        f"  curl {gauges}/cover-plate/what-if -H 'content-type: application/json' "
        """-d '{"curve": "en1993:71"}'""",
        f"  curl '{api}/structures/bridge/events?order=damage&limit=3'",
        f"  curl '{api}/structures/bridge/response?days=30'",
        f"  curl {api}/structures/crane/duty",
        f"  curl {api}/alerts",
        "",
        f"Dashboard: {service.url}/",
        f"Report, with the crane's logbook: {api}/structures/crane/report",
        f"API documentation: {service.url}/docs",
        f"MQTT broker: {service.broker}",
        "",
    )
    # A command that is wrapped cannot be pasted.
    console.print("\n".join(lines), soft_wrap=True)


def print_transport(console: Console, before: dict[str, Any], after: dict[str, Any]) -> None:
    """Print what the heavy transport cost a gauge, from its damage before and after."""
    per_day = 24 * before["life_used"] / before["measured_hours"]
    days = (after["life_used"] - before["life_used"]) / per_day
    console.print(
        f"The transport took the life used at {after['structure']}/{after['gauge']} from "
        f"{before['life_used']:.3%} to {after['life_used']:.3%}, as much as {days:.1f} days of "
        "usual traffic.",
        soft_wrap=True,
    )


def print_event(console: Console, service: Running, event: dict[str, Any]) -> None:
    """Print the event that the transport's alert links to, and where its waveforms are."""
    console.print(
        f"Its alert links to event {event['id']}: a range of {event['range_mpa']:.0f} MPa at "
        f"{event['gauge']}, and an estimated {event['load_tonnes']:.0f} t.\n"
        "It reads light, since it is longer than the test truck and does not bounce.\n"
        "Its waveforms, at the full rate:\n"
        f"  curl {service.url}/api/v1/structures/bridge/events/{event['id']}/waveform",
        soft_wrap=True,
    )


def print_alert(console: Console, alert: dict[str, Any]) -> None:
    colour = "red" if alert["severity"] == "critical" else "yellow"
    if not alert["gauge"]:
        heading = f"ALERT {alert['severity']}", f"bold {colour}"
        console.print(Text.assemble(heading, f" {alert['message']}"), soft_wrap=True)
        return
    when = (alert["last_sample_at"] or alert["raised_at"])[:19].replace("T", " ")
    line = Text.assemble(
        (f"ALERT {alert['severity']}", f"bold {colour}"),
        f" {alert['structure']}/{alert['gauge']}: {alert['metric']} is {alert['value']:.4g}, "
        f"threshold {alert['threshold']:g}\n",
        (f"      in data up to {when} UTC; webhook received, signature verified", "dim"),
    )
    console.print(line, soft_wrap=True)
