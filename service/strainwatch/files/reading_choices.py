"""How to read a file, as a user writes it: in flags, or in query parameters."""

from datetime import UTC, datetime, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, Field

from strainwatch.errors import UserError
from strainwatch_ingest.files import ReadOptions
from strainwatch_ingest.payloads.limits import MAX_RATE_HZ

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadingChoices(BaseModel, extra="forbid"):
    """The options for reading a file, as the user wrote them."""

    column: list[str] = []
    time_column: str | None = None
    sensor_column: str | None = None
    sheet: str | None = None
    start: str | None = None
    fs: float | None = None
    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header_line: int | None = Field(None, ge=0)
    data_line: int | None = Field(None, ge=1)
    missing: list[str] = []
    ignore_units: bool = False

    def parsed(self) -> ReadOptions:
        """Check the options, and convert them to those of the file reader."""
        if self.fs is not None and not 1e-6 <= self.fs <= MAX_RATE_HZ:
            raise UserError(
                f"--fs must be from 0.000001 to {MAX_RATE_HZ:,} a second, not {self.fs:g}."
            )
        return ReadOptions(
            columns=self.column or (),
            time_column=self.time_column,
            sensor_column=self.sensor_column,
            sheet=self.sheet,
            start=None if self.start is None else _start(self.start),
            fs=self.fs,
            timezone=_zone(self.timezone),
            date_order=self.date_order,
            delimiter=None if self.delimiter is None else _delimiter(self.delimiter),
            decimal=self.decimal,
            encoding=None if self.encoding is None else _encoding(self.encoding),
            header_line=self.header_line,
            data_line=self.data_line,
            missing=self.missing or (),
            ignore_units=self.ignore_units,
        )


def _start(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f"--start {text!r} is not a time like 2024-05-21T14:30:00Z.") from None


def _zone(name: str) -> tzinfo:
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (ValueError, OSError, ZoneInfoNotFoundError):
        raise UserError(f"--timezone {name!r} is not like Europe/Berlin or +01:00.") from None


def _delimiter(text: str) -> str:
    character = _DELIMITER_NAMES.get(text.lower(), text)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise UserError(f"--delimiter {text!r} is not one ASCII character, 'tab' or 'space'.")
    return character


def _encoding(name: str) -> str:
    try:
        "0".encode(name)
    except (LookupError, ValueError):
        raise UserError(f"--encoding {name!r} is unknown. Try utf-8, utf-16 or cp1252.") from None
    return name
