"""`strainwatch replay`: publish a recorded file over MQTT, as a logger would."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from strainwatch.cli.file_options import Files, option, progress_bar, reading, with_file_options
from strainwatch.cli.site_options import (
    BrokerCa,
    BrokerCert,
    BrokerKey,
    BrokerPassword,
    BrokerUser,
    broker_address,
)
from strainwatch.errors import UserError
from strainwatch.times import SECOND, now_us, to_iso

if TYPE_CHECKING:
    from strainwatch_ingest.files import ReadOptions

_PACED_MESSAGE_US = SECOND // 2


@with_file_options
def replay(
    files: Files,
    options: "ReadOptions",
    structure: Annotated[str, option("structure", "The structure that the gauges are on.")],
    gauge: Annotated[
        list[str] | None,
        option("gauge", "The gauge for each --column, in order. Default: the column's name."),
    ] = None,
    speed: Annotated[
        float | None, option("speed", "1 is real time. Default: as fast as the broker takes it.")
    ] = None,
    broker: Annotated[
        str, option("broker", "mqtt://HOST:PORT, mqtts:// for TLS, or ws[s]:// for websockets.")
    ] = "mqtt://127.0.0.1:1883",
    broker_user: BrokerUser = None,
    broker_password: BrokerPassword = None,
    broker_ca: BrokerCa = None,
    broker_cert: BrokerCert = None,
    broker_key: BrokerKey = None,
) -> None:
    """Publish a recorded file over MQTT, as a logger would."""
    from strainwatch.files.replaying import (
        check_name,
        gauge_names,
        read_through,
        samples_of,
        windows,
    )
    from strainwatch_ingest.mqtt import BrokerError, Publisher

    check_name("--structure", structure)
    if speed is not None and not speed > 0:
        raise UserError(f"--speed must be above 0, not {speed:g}. Leave it out for full speed.")
    address = broker_address(
        broker, broker_user, broker_password, broker_ca, broker_cert, broker_key
    )
    with reading(files, options) as record:
        if not record.timed:
            raise UserError(f"{files[0]} has no time column. Give --fs, or --time-column.")
        gauges = gauge_names(record, gauge or ())
        with progress_bar("Checking", record.size_bytes) as advance:
            extents = read_through(record, advance)
        rows = [each.rows for each in extents]
        first_us, last_us = min(e.first_us for e in extents), max(e.last_us for e in extents)
        shift_us = 0 if record.dated else _shift_to_modification_time(record.files[-1], last_us)
        first_us, last_us = first_us + shift_us, last_us + shift_us
        _check_dates(first_us, last_us, speed)
        longest_us = speed * _PACED_MESSAGE_US if speed else None
        try:
            with Publisher(address) as publisher, progress_bar("Publishing", sum(rows)) as advance:
                began, sent = time.monotonic(), 0
                for window in windows(record, gauges, shift_us=shift_us, longest_us=longest_us):
                    if speed:
                        due = began + (window.end_us - first_us) / SECOND / speed
                        time.sleep(max(due - time.monotonic(), 0))
                    publisher.publish(f"strainwatch/{structure}", window.payload)
                    advance(sent := sent + window.rows)
        except BrokerError as error:
            raise UserError(str(error)) from error
    named = ", ".join(
        f"{name} ({column.gauge_unit})" if column.gauge_unit else name
        for name, column in zip(gauges, record.columns, strict=True)
    )
    typer.echo(
        f"Published {samples_of(rows)} {named} to strainwatch/{structure} on {address}, "
        f"from {to_iso(first_us)} to {to_iso(last_us)}."
    )


def _shift_to_modification_time(path: Path, last_us: int) -> int:
    """Return the shift that makes an undated record end at the file's modification time."""
    modified_us = path.stat().st_mtime_ns // 1000
    typer.echo(
        f"Note: the file has no dates, so the record ends at its modification time, "
        f"{to_iso(modified_us)}. Give --start to place it.",
        err=True,
    )
    return modified_us - last_us


def _check_dates(first_us: int, last_us: int, speed: float | None) -> None:
    """Refuse what the service would set aside."""
    from strainwatch_ingest.samples import EARLIEST_US, FUTURE_US

    if first_us < EARLIEST_US:
        raise UserError(
            f"the record starts before {to_iso(EARLIEST_US)}, so it would not count. Give --start."
        )
    playing_us = (last_us - first_us) / speed if speed else 0
    if max(first_us, last_us - playing_us) > now_us() + FUTURE_US:
        raise UserError(
            f"the record runs far into the future, from {to_iso(first_us)}, so it would not count. "
            "Give an earlier --start."
        )
