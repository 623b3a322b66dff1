"""Read NI TDMS files through npTDMS. Each channel has its own length, unit and timing."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from nptdms import TdmsFile
from numpy.typing import NDArray

from strainwatch_ingest.files import arrays
from strainwatch_ingest.files.channels import Channel, ChannelTable, paired_with_times
from strainwatch_ingest.files.table import FileError
from strainwatch_ingest.files.tdms_segments import (
    Burst,
    Changes,
    SegmentHistory,
    bursts,
    changed_meaning,
)
from strainwatch_ingest.times import EPOCH, MICROSECOND, to_us

_SCALE_TYPE = re.compile(r"NI_Scale\[\d+\]_Scale_Type")
_SCALES_OF_NPTDMS = {
    *("Linear", "Polynomial", "Table", "Strain", "Add", "Subtract"),
    *("RTD", "Thermistor", "Thermocouple", "AdvancedAPI"),
}


@dataclass(frozen=True, slots=True)
class _Waveform:
    """Holds a channel with its timing: its group's time channel, or else its bursts."""

    channel: Channel
    times: Channel | None
    bursts: tuple[Burst, ...]

    def span_us(self) -> tuple[int, int] | None:
        """Return the dates of the first and last samples, if they are known."""
        last = self.channel.rows - 1
        if self.times is not None:
            ends = [self.times.cells(row, 1)[0].as_py() for row in (0, last)]
            return (to_us(ends[0]), to_us(ends[1])) if isinstance(ends[0], datetime) else None
        if self.bursts and self.bursts[0].dated:
            return self.bursts[0].start_us, self.bursts[-1].time_us(last)
        return None


class TdmsTable(ChannelTable):
    """Reads a TDMS file as a `Table`, with a column for each channel that has samples."""

    format = "NI TDMS"
    _changes: Mapping[str, Changes] | None = None

    @contextmanager
    def _channels(self, file: BinaryIO) -> Iterator[Sequence[Channel]]:
        if file.read(4) == b"TDSh":
            raise FileError(self.path, "has no samples. Name the .tdms file, not its index.")
        # Given a path, npTDMS would trust an index file beside it, which may be stale.
        file.seek(0)
        tdms = TdmsFile.open(file)
        if self._changes is None:
            file.seek(0)
            history = SegmentHistory(file)
            self._changes = history.changes
            if tdms.file_status.incomplete_final_segment or history.end < self.path.stat().st_size:
                self._note("its last segment is cut off")
        sources = [
            (group, each) for group in tdms.groups() for each in group.channels() if len(each)
        ]
        arrays.check_width(self.path, len({each.name for _, each in sources}))
        channels = paired_with_times(
            [
                self._channel(each, self._changes[each.path], [group.properties, tdms.properties])
                for group, each in sources
            ]
        )
        waveforms = [
            _Waveform(channel, None, tuple(bursts(self._changes[each.path], channel.rows)))
            if channel.timed_by is None
            else _Waveform(channel, channels[channel.timed_by], ())
            for channel, (_, each) in zip(channels, sources, strict=True)
        ]
        yield _timed(self._with_events_joined(waveforms))

    def _channel(
        self, source: Any, changes: Changes, around: Sequence[Mapping[str, Any]]
    ) -> Channel:
        unit = str(source.properties.get("unit_string", ""))
        channel = Channel(source.name, len(source), partial(_read, source), unit, source.group_name)
        scales = _scales([source.properties, *around])
        if scales == ["Reciprocal"] and not source.scaler_data_types:
            channel = replace(channel, read=partial(_reciprocal, source))
        elif unknown := sorted(set(scales) - _SCALES_OF_NPTDMS):
            fault = f"has a {unknown[0]} scale, which cannot be applied. Export it scaled, as CSV."
            return replace(channel, fault=fault, read=lambda first, stop: np.zeros(stop - first))
        if name := changed_meaning(changes, channel.rows, units=not self._options.ignore_units):
            fault = f"changes its {name} part-way. Export each part as a file of its own."
            return replace(channel, fault=fault)
        return channel

    def _with_events_joined(self, waveforms: Sequence[_Waveform]) -> list[_Waveform]:
        """Join channels of one name whose groups follow one another in time.

        They stay apart if the user names one by its group.
        """
        wanted = {_letters(name) for name in self._options.columns}
        by_name: dict[str, list[_Waveform]] = defaultdict(list)
        for each in waveforms:
            if _letters(each.channel.group + each.channel.name) in wanted - {
                _letters(each.channel.name)
            }:
                return list(waveforms)
            by_name[each.channel.name].append(each)
        joined = {name: whole for name, parts in by_name.items() if (whole := _joined(parts))}
        if joined:
            self._note(
                "groups that follow one another in time are read as events of the same channels; "
                "give --column Group/Name for one alone"
            )
        return [
            joined.get(each.channel.name, each)
            for each in waveforms
            if each.channel.name not in joined or each is by_name[each.channel.name][0]
        ]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _joined(parts: Sequence[_Waveform]) -> _Waveform | None:
    """Return the parts as one channel, or None unless they are alike and never overlap."""
    if len(parts) < 2 or len({(each.channel.unit, each.times is None) for each in parts}) > 1:
        return None
    spans = [(span, each) for each in parts if (span := each.span_us())]
    spans.sort(key=lambda pair: pair[0])
    if len(spans) < len(parts) or any(a[1] >= b[0] for (a, _), (b, _) in pairwise(spans)):
        return None
    channels = [each.channel for _, each in spans]
    firsts = list(accumulate((each.rows for each in channels), initial=0))

    def read(first: int, stop: int) -> pa.Array:
        pieces = []
        while first < stop:
            part = bisect_right(firsts, first) - 1
            pieces.append(channels[part].cells(first - firsts[part], stop - first))
            first = firsts[part + 1]
        is_mixed = len({piece.type for piece in pieces}) > 1
        return pa.concat_arrays([p.cast(pa.float64()) for p in pieces] if is_mixed else pieces)

    fault = next((each.fault for each in channels if each.fault), "")
    group = f"{channels[0].group} to {channels[-1].group}"
    whole = replace(channels[0], rows=firsts[-1], read=read, fault=fault, group=group)
    moved = [
        replace(burst, row=burst.row + first)
        for (_, each), first in zip(spans, firsts, strict=False)
        for burst in each.bursts
    ]
    return _Waveform(whole, None, tuple(moved))


def _timed(waveforms: Sequence[_Waveform]) -> list[Channel]:
    """Time each channel, and add a time channel for each pattern of pauses."""
    channels = paired_with_times([replace(each.channel, timed_by=None) for each in waveforms])
    added: dict[tuple[tuple[Burst, ...], int], int] = {}
    for position, each in enumerate(waveforms):
        if not each.bursts:
            continue
        channel, first = channels[position], each.bursts[0]
        origin = EPOCH + first.start_us * MICROSECOND if first.dated else None
        key = (each.bursts, channel.rows)
        if len(each.bursts) > 1 and key not in added:
            added[key] = len(channels)
            channels.append(Channel("waveform time", channel.rows, partial(_elapsed, each.bursts)))
        channels[position] = replace(
            channel, period_us=first.period_us, origin=origin, timed_by=added.get(key)
        )
    return channels


def _elapsed(stretches: Sequence[Burst], first: int, stop: int) -> NDArray[Any]:
    """Return the time of each row since the first sample."""
    rows = np.arange(first, stop)
    firsts, starts_us, periods_us = np.array(
        [(each.row, each.start_us - stretches[0].start_us, each.period_us) for each in stretches]
    ).T
    own = np.searchsorted(firsts, rows, side="right") - 1
    times_us = np.rint(starts_us[own] + (rows - firsts[own]) * periods_us[own])
    return np.asarray(times_us.astype("timedelta64[us]"))


def _scales(levels: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the types of the scales still to be applied: the channel's, group's or file's."""
    for stated in levels:
        types = [str(value) for name, value in stated.items() if _SCALE_TYPE.fullmatch(name)]
        is_due = stated.get("NI_Scaling_Status") != "scaled" and stated.get(
            "NI_Number_Of_Scales", 1
        )
        if types and is_due:
            return types
    return []


def _read(source: Any, first: int, stop: int) -> pa.Array:
    array = arrays.from_numpy(source.read_data(first, stop - first))
    return array.cast(pa.timestamp("us", "UTC")) if pa.types.is_timestamp(array.type) else array


def _reciprocal(source: Any, first: int, stop: int) -> NDArray[np.float64]:
    raw = np.asarray(source.read_data(first, stop - first, scaled=False), dtype=np.float64)
    return 1 / np.where(raw == 0, np.nan, raw)
