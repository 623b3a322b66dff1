"""Make channels of the named arrays in a MATLAB or HDF5 file.

Neither format says where a rate, unit or start belongs, so they are looked for under their usual
names: among an array's attributes, and then among the attributes and single values of its groups.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.cells import steady_step
from strainwatch_ingest.files.channels import Channel, Reader, paired_with_times
from strainwatch_ingest.files.table import FileError, ReadOptions
from strainwatch_ingest.files.units import gauge_unit, is_load_unit

_RATE = re.compile(r"(fs|sr|fsamp|srate|rate|sampl(e|ing)(rate|freq|frequency))(?P<unit>k?hz)?")
_PERIOD = re.compile(
    r"(dt|deltat|timestep|wfincrement|sampl(e|ing)(interval|period))(?P<unit>[mu]?s)?"
)
_MICROSECONDS = {None: 1e6, "s": 1e6, "ms": 1e3, "us": 1.0, "hz": 1e6, "khz": 1e3}
_UNIT = re.compile(r"(y|eng|engineering|physical)?units?|unitstring")
_START = re.compile(r"t0|start|(wf)?start(time|date|datetime|timestamp)(utc)?")
_NAMES = re.compile(r"(channel|column|chan)?(names|labels)|channels|columns")
_MULTIPLIER = re.compile(r"(scale|scaling|conversion)(factor)?|slope|multiplier")
_SCALE = re.compile(
    r"(?!gau?ge|k|bridge|time|x|safety|stressconc).*"
    r"(scale|scaling|slope|gain|factor|multiplier|sensitivity|conversion|divisor|divider)"
    r"(value|coeff(icient)?)?(?<!fullscale)|cal(ib(ration)?)?(coeff(icient)?)?|mult|lsb|"
    r".*per(count|bit|lsb)|countsper.*"
)
_DESCRIPTION = re.compile(
    r"(file|test|channel)?(info|meta(data)?|header|hdr|config|cfg|settings|setup|"
    r"param(s|eters)?|prop(s|erties)|attr(s|ibutes))"
)
_FILL = re.compile(r"fillvalue|missingvalue")
_PLAIN_NAME = re.compile(r"data|values?|y|signal", re.I)
MOST_CONSTANTS = 10
"""An array of up to this length, beside far longer ones, holds constants such as gauge factors."""

Facts = Mapping[str, Any]
"""Numbers, texts and lists of texts by name."""


@dataclass(frozen=True, slots=True)
class Variable:
    """Holds an array that is read by slicing, and what its file says about it."""

    group: str
    name: str
    array: Any
    own: Facts
    around: Sequence[Facts]
    """What its groups say, from the nearest outwards."""
    transposed: bool = False
    """Whether the file holds the axes in the reverse of their author's order."""

    def fact(
        self, names: re.Pattern[str], *, own: bool = False
    ) -> tuple[re.Match[str], Any] | None:
        """Return the nearest fact with one of the names, or with `sg1_unit` for the array `sg1`."""
        for facts in [self.own] if own else [self.own, *self.around]:
            for prefix in (_folded(self.name), ""):
                for key, value in facts.items():
                    folded = _folded(key)
                    if folded.startswith(prefix) and (hit := names.fullmatch(folded, len(prefix))):
                        return hit, value
        return None

    def value(self, names: re.Pattern[str], *, own: bool = False) -> Any:
        found = self.fact(names, own=own)
        return found[1] if found else None


def is_scale_name(name: str) -> bool:
    return _SCALE.fullmatch(_folded(name)) is not None


def facts_within(group: str, facts: Facts) -> dict[str, Any]:
    """Return the facts of a struct or group that has no samples, as facts of the one around it.

    >>> facts_within("info", {"unit": "MPa"}), facts_within("units", {"sg1": "MPa"})
    ({'unit': 'MPa'}, {'sg1.unit': 'MPa'})
    """
    if _DESCRIPTION.fullmatch(_folded(group)):
        return dict(facts)
    if _UNIT.fullmatch(_folded(group)):
        return {f"{name}.unit": value for name, value in facts.items()}
    return {f"{group}.{name}": value for name, value in facts.items()}


def channels_of(
    path: Path, variables: Sequence[Variable], options: ReadOptions, note: Callable[[str], None]
) -> list[Channel]:
    """Return a channel for each vector, each field of a table, and each column of a matrix."""
    if any(max(each.array.shape) >= 10 * MOST_CONSTANTS for each in variables):
        short = [each.name for each in variables if max(each.array.shape) <= MOST_CONSTANTS]
        variables = [each for each in variables if max(each.array.shape) > MOST_CONSTANTS]
        if short:
            note(f"left out {', '.join(short)[:80]}: too short to be part of the record")
    vectors = (each for each in variables if max(each.array.shape) == each.array.size)
    time_lengths = {
        c.rows for each in vectors for c in _split(path, each, set(), note) if c.holds_times()
    }
    channels = []
    for variable in variables:
        period_us, origin = _period_us(path, variable, options), _start(variable, options, note)
        parts = list(_split(path, variable, time_lengths, note))
        units = variable.value(_UNIT)
        if not isinstance(units, list) or len(units) != len(parts):
            units = [units if isinstance(units, str) else ""] * len(parts)
        for part, unit in zip(parts, units, strict=True):
            channel = replace(part, unit=unit, period_us=period_us, origin=origin)
            base, since, date = unit.partition(" since ")
            if since:
                channel = replace(channel, unit=base, origin=_date(date, UTC))
            elif part.holds_times() and not channel.holds_times():
                # A unit stated for a whole matrix or group is that of its readings.
                is_own = len(parts) == 1 and variable.value(_UNIT, own=True)
                channel = channel if is_own else replace(channel, unit="")
            if not (options.ignore_units or channel.holds_times()):
                stray = "" if unit else _stray_unit(variable, variables)
                channel = replace(channel, fault=_unclear_scale(variable, note) or stray)
            channels.append(channel)
    return paired_with_times(channels)


def _stray_unit(variable: Variable, variables: Sequence[Variable]) -> str:
    """Return the fault of an array with no unit, if a struct beside it names one for no array."""
    for key, unit in (fact for facts in variable.around for fact in facts.items()):
        owner, _, name = key.rpartition(".")
        if not (owner and isinstance(unit, str) and _UNIT.fullmatch(_folded(name))):
            continue
        is_taken = any(_folded(each.name) == _folded(owner) for each in variables)
        if is_load_unit(unit) and gauge_unit(unit) != "microstrain" and not is_taken:
            return (
                f"has no unit, but {key} is {unit}. Give --ignore-units, and its true unit with "
                "--unit or in the settings."
            )
    return ""


def _multiplier(variable: Variable) -> tuple[str, float] | None:
    """Return the name and value of the attribute by which an array is surely to be multiplied."""
    is_raw = variable.array.dtype.kind != "f"
    for key in sorted(variable.own, key=lambda key: key != "scale_factor"):
        if key == "scale_factor" or (is_raw and _MULTIPLIER.fullmatch(_folded(key))):
            with suppress(TypeError, ValueError):
                return key, float(variable.own[key])
    return None


def _unclear_scale(variable: Variable, note: Callable[[str], None]) -> str:
    """Return the fault of an array with a scale that may multiply, divide or be applied already."""
    applied, _ = _multiplier(variable) or ("", 1)
    if applied == "scale_factor":
        return ""
    for facts in (variable.own, *variable.around):
        for key, value in facts.items():
            if (facts is variable.own and key == applied) or not is_scale_name(key):
                continue
            number = re.match(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value).strip("( "))
            if not number or re.fullmatch(r"1(\.0*)?", str(value)):
                continue
            if facts is not variable.own and (applied or variable.array.dtype.kind == "f"):
                note(f"the {key} {value} is not applied to {variable.name!r}")
                continue
            return (
                f"has the {key} {value}, which may multiply or divide the readings, or be applied "
                "already. Save the multiplier as the attribute scale_factor. Or give "
                "--ignore-units, with the unit and any multiplier as stress_factor in --settings."
            )
    return ""


def _split(
    path: Path, variable: Variable, time_lengths: set[int], note: Callable[[str], None]
) -> Iterator[Channel]:
    array, name, group = variable.array, variable.name, variable.group
    axes = [axis for axis, length in enumerate(array.shape) if length > 1] or [0]
    if len(axes) > 2 or (array.dtype.names and len(axes) > 1):
        note(f"left out {name!r}, which has the shape {array.shape}")
        return
    axes = axes[::-1] if variable.transposed else axes
    if len(axes) == 2 and _runs_along_rows(path, variable, axes, time_lengths):
        note(f"each row of {name!r} is taken as a channel")
        axes.reverse()
    rows = array.shape[axes[0]]

    def read(column: int | str | None, first: int, stop: int) -> NDArray[Any]:
        index: list[int | slice] = [0] * len(array.shape)
        index[axes[0]] = slice(first, stop)
        if isinstance(column, int):
            index[axes[1]] = column
        values = np.asarray(array[tuple(index)])
        return _scaled(values[column] if isinstance(column, str) else values, variable, note)

    if array.dtype.names:
        for field in array.dtype.names:
            if array.dtype[field].shape:
                note(f"left out {field!r}, which has several values in each row")
            else:
                yield Channel(field, rows, partial(read, field), group=f"{group}/{name}".strip("/"))
    elif len(axes) == 1:
        if group and _PLAIN_NAME.fullmatch(name):
            name = group.rpartition("/")[2]
        yield Channel(name, rows, partial(read, None), group=group)
    else:
        count = array.shape[axes[1]]
        arrays.check_width(path, count)
        names = variable.value(_NAMES)
        if not isinstance(names, list) or len(names) != count:
            names = [f"{name}_{column + 1}" for column in range(count)]
            names[0] = _first_column_name(partial(read, 0), rows) or names[0]
        for column, label in enumerate(names):
            yield Channel(label, rows, partial(read, column), group=group)


def _runs_along_rows(
    path: Path, variable: Variable, axes: Sequence[int], time_lengths: set[int]
) -> bool:
    """Return whether time runs along a matrix's rows, or raise `FileError` if that is unclear."""
    rows, columns = (variable.array.shape[axis] for axis in axes)
    if rows in time_lengths or columns in time_lengths:
        return rows not in time_lengths
    if rows >= columns:
        return False
    if arrays.has_channels_as_rows(rows, columns):
        return True
    raise FileError(
        path,
        f"{variable.name!r} has {rows:,} rows and {columns:,} columns, as if the record was saved "
        "along its rows. Save it with a row for each sample, or with a vector of times named t.",
    )


def _first_column_name(read: Reader, rows: int) -> str | None:
    """Name the first column of a matrix as a time or a counter, if it rises evenly at both ends."""
    head = min(rows, arrays.HEAD_ROWS)
    ends = [np.asarray(read(first, first + head)) for first in (0, rows - head)]
    steps = [steady_step(end.tolist()) if end.dtype.kind in "fiu" else None for end in ends]
    if not all(steps):
        return None
    return "index" if steps[0] == 1 and ends[0][0] in (0, 1) else "time"


def _scaled(values: NDArray[Any], variable: Variable, note: Callable[[str], None]) -> NDArray[Any]:
    """Apply fill values, and the scale and offset that the netCDF conventions name."""
    if values.dtype.kind in "SO" and isinstance(values[0], bytes):
        return np.char.decode(values.astype("S"), "utf-8", "replace")
    if values.dtype.kind not in "fiu" or not variable.own:
        return values
    key, scale = _multiplier(variable) or ("", 1)
    offset = variable.own.get("add_offset", 0)
    if key not in ("", "scale_factor"):
        note(f"the {key} {scale} of {variable.name!r} is applied")
        offset = variable.own.get("offset", offset)
    if (fill := variable.value(_FILL, own=True)) is not None:
        values = np.where(values == fill, np.nan, values)
    return values if (scale, offset) == (1, 0) else values.astype(np.float64) * scale + offset


def _period_us(path: Path, variable: Variable, options: ReadOptions) -> float | None:
    """Return the sample period from the nearest facts that state a rate or a period."""
    for facts in (variable.own, *variable.around):
        level, periods = replace(variable, own=facts), []
        for names in (_RATE, _PERIOD):
            if found := level.fact(names, own=True):
                with suppress(TypeError, ValueError):
                    if 0 < (number := float(found[1])) < np.inf:
                        unit_us = _MICROSECONDS[found[0]["unit"]]
                        periods.append(unit_us / number if names is _RATE else unit_us * number)
        if periods and options.fs is None and max(periods) > min(periods) * 1.01:
            cause = f"states a rate and a time step for {variable.name!r} that disagree. Give --fs."
            raise FileError(path, cause)
        if periods:
            return periods[0]
    return None


def _start(
    variable: Variable, options: ReadOptions, note: Callable[[str], None]
) -> datetime | None:
    stated = variable.value(_START)
    if isinstance(stated, str):
        with suppress(ValueError):
            return _date(stated, options.timezone)
        note(f"the start {stated!r} is not an ISO 8601 date; give --start")
    elif isinstance(stated, int | float) and 9e8 < stated < 4.1e9:
        return datetime.fromtimestamp(stated, UTC)
    return None


def _date(text: str, zone: tzinfo) -> datetime:
    date = datetime.fromisoformat(text.strip().replace(" UTC", "Z"))
    return date.replace(tzinfo=date.tzinfo or zone)


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
