"""The damage in a recorded file, through the same chain as live data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from strainwatch.archive.temperature_series import Temperatures
from strainwatch.assessment.damage import Damage
from strainwatch.assessment.gauge_warnings import gauge_warnings
from strainwatch.assessment.signal_warnings import RecordSource
from strainwatch.config.gauge import DERIVATIONS, GaugeSettings
from strainwatch.config.reading_units import scaled
from strainwatch.counting.settings import CountingSettings
from strainwatch.counting.signal_checks.monitor import SignalMonitor
from strainwatch.counting.timing import Progress
from strainwatch.errors import UserError, validated
from strainwatch.files.column_units import column_factor, settings_for, with_unit
from strainwatch.files.verification import Agreement, Recount
from strainwatch_core.internal import Floats, Ints, without_apparent_strain
from strainwatch_ingest.files import Chunk, Record
from strainwatch_ingest.samples import Samples

if TYPE_CHECKING:
    from strainwatch.counting.counter import GaugeCounter
    from strainwatch.report.recorded import FileCounter


@dataclass(frozen=True, slots=True)
class Analysis:
    """One gauge's damage from a file, with the result of `--verify` if it was asked for."""

    damage: Damage
    agreement: Agreement | None
    file_counter: "FileCounter | None"
    """What a report needs, if one was asked for."""
    counter: "_TotalsCounter | GaugeCounter"
    temperatures: Mapping[str, Temperatures]
    """The readings that the gauge was compensated with, by channel."""


class _TotalsCounter:
    """Counts a column's total damage and checks its signal, when no report is asked for.

    It feeds whole chunks straight to the chain and keeps no history. A report uses
    `report.recorded.FileCounter`, which also keeps the history, gaps and checkpoints that plots and
    forecasts need.
    """

    def __init__(self, counting: CountingSettings) -> None:
        self.counting = counting
        self.chain = counting.new_chain()
        self.progress = Progress()
        self._monitor = SignalMonitor(counting, self.chain, self.progress.signal)
        self._sensors = len(counting.sensors)
        self._sampled_us = 0.0

    def feed(self, samples: Samples, times_us: Ints, celsius: Floats | None) -> None:
        each_celsius, progress = [celsius] * self._sensors, self.progress
        self.chain.feed(samples.values, times_us, each_celsius)
        if progress.first_us is None:
            progress.first_us = samples.start_us
        progress.last_us, progress.step_us = samples.end_us, samples.period_us or progress.step_us
        self._sampled_us += len(samples) * progress.step_us
        progress.missing_us = progress.span_us - self._sampled_us
        self._monitor.feed(samples.values, times_us, progress.step_us, each_celsius)


def _temperatures(record: Record, channel: str) -> list[Temperatures]:
    """Read a whole temperature column, which must be in °C, for each of the record's columns.

    In a long table, the channel is a sensor, or a column in which each sensor has its own.
    """
    other = record.with_columns([channel])
    found = {}
    for column, chunks in zip(other.columns, other.series(), strict=False):
        if column.unit and column.gauge_unit != "celsius":
            raise UserError(
                f"the temperature {column.label!r} is in {column.unit}, and must be in °C."
            )
        parts = [Temperatures.of(chunk.samples[0]) for chunk in chunks]
        series = Temperatures(*map(np.concatenate, zip(*parts, strict=True))).one_a_slot()
        if not len(series.celsius):
            raise UserError(f"the temperature {column.label!r} has no valid reading in °C.")
        found[column.sensor] = series
    if len(found) == 1:
        return [*found.values()] * len(record.columns)
    if lacking := [column.label for column in record.columns if column.sensor not in found]:
        raise UserError(f"{lacking[0]!r} has no reading of the temperature {channel!r}.")
    return [found[column.sensor] for column in record.columns]


def _in_gauge_units(chunks: Iterator[Chunk], factors: Sequence[float]) -> Iterator[Chunk]:
    """Multiply each column's readings by its factor."""
    for chunk in chunks:
        pairs = zip(chunk.samples, chunk.places, strict=True)
        yield replace(chunk, samples=[scaled(samples, factors[place]) for samples, place in pairs])


def _member_chunks(record: Record, factors: Sequence[float]) -> Iterator[Chunk]:
    """Yield chunks for one derived gauge, with a column of values for each of its members."""
    for together in zip_longest(*(_in_gauge_units(each, factors) for each in record.series())):
        chunks = [chunk for chunk in together if chunk]
        times_us = chunks[0].samples[0].times_us()
        if len(chunks) < len(together) or not all(
            np.array_equal(times_us, chunk.samples[0].times_us()) for chunk in chunks[1:]
        ):
            raise UserError(
                f"{', '.join(repr(column.label) for column in record.columns)} were not sampled "
                "at the same times, which a derived gauge needs. Export them at common times."
            )
        members = {p: s.values for c in chunks for p, s in zip(c.places, c.samples, strict=True)}
        values = np.array([members[place] for place in sorted(members)]).T
        yield Chunk([replace(chunks[0].samples[0], values=values)], chunks[-1].bytes_read, [0])


def member_columns(keys: Mapping[str, Any], chosen: Sequence[str]) -> Sequence[str]:
    """Return the columns to read. For a derived gauge they are, or stand for, its members."""
    if not any(keys.get(key) is not None for key in DERIVATIONS):
        return chosen
    members = validated(GaugeSettings, keys, "settings").members
    if not chosen or sorted(chosen) == sorted(members):
        return members
    if len(chosen) != len(members) or set(chosen) & set(members):
        raise UserError(
            f"the settings derive a gauge from {', '.join(members)}. Leave out --column if those "
            "are the columns' names, or else give one other column for each, in that order."
        )
    return chosen


def _counting_settings(
    record: Record, keys: Mapping[str, Any]
) -> list[tuple[str, CountingSettings]]:
    """Return each gauge's name and settings: one for each column, or one derived from all."""
    settings = [settings_for(column, keys) for column in record.columns]
    if settings[0].derivation is None:
        pairs = zip(record.columns, settings, strict=True)
        return [(column.gauge, CountingSettings(settings=each)) for column, each in pairs]
    of_the_whole = {**dict.fromkeys(DERIVATIONS), "stress_factor": 1.0, "spike_filter": None}
    members = [CountingSettings(settings=each.replace(**of_the_whole)) for each in settings]
    own = (
        settings[0]
        if len({each.unit for each in settings}) == 1
        else validated(GaugeSettings, keys, "settings")
    )
    if len(members) != len(own.members):
        raise UserError(
            f"the settings derive a gauge from {len(own.members)} columns, but the file has "
            f"{', '.join(repr(column.label) for column in record.columns)}. Choose with --column."
        )
    name = "rosette" if own.rosette else "combination"
    return [(name, CountingSettings(settings=own, members=tuple(members)))]


def analyze_record(
    record: Record,
    keys: Mapping[str, Any],
    *,
    verify: bool,
    report: bool,
    on_chunk: Callable[[Chunk], None],
) -> list[Analysis]:
    """Count a record in one pass, and return each gauge's damage.

    `on_chunk` gets each chunk once it is counted. Its places are gauges, and its unit is theirs.
    """
    named = _counting_settings(record, keys)
    first = named[0][1]
    if verify and (first.settings.spike_filter or first.members):
        raise UserError(
            "--verify recounts a column's readings as they are: leave out spike_filter, rosette "
            "and combination."
        )
    temperatures = {name: _temperatures(record, name) for name in first.temperature_channels}
    file_counters: list[FileCounter | None] = [None] * len(named)
    if report:
        from strainwatch.report import recorded

        file_counters = [recorded.FileCounter(name, counting) for name, counting in named]
    columns = [
        file_counter.counter if file_counter else _TotalsCounter(counting)
        for file_counter, (_, counting) in zip(file_counters, named, strict=True)
    ]
    recounts = [Recount(r.settings.replace(temperature=None)) if verify else None for _, r in named]
    last_us: dict[int, int] = {}
    factors = [column_factor(column, settings_for(column, keys)) for column in record.columns]
    for chunk in (
        _member_chunks(record, factors)
        if first.members
        else _in_gauge_units(record.chunks(), factors)
    ):
        times_us = chunk.samples[0].times_us()
        own = {name: each[chunk.places[0]] for name, each in temperatures.items()}
        celsius = next((each.at(times_us) for each in own.values()), None)
        for place, samples in zip(chunk.places, chunk.samples, strict=True):
            column, file_counter, recount = columns[place], file_counters[place], recounts[place]
            last_us[place] = samples.end_us
            if file_counter:
                file_counter.feed(samples, own)
            elif isinstance(column, _TotalsCounter):
                column.feed(samples, times_us, celsius)
            if recount:
                recount.feed(
                    without_apparent_strain(column.counting.settings, samples.values, celsius)
                )
        on_chunk(chunk)
    analyses, source = [], RecordSource.of_file(record)
    for place, (name, counting) in enumerate(named):
        column, file_counter, recount = columns[place], file_counters[place], recounts[place]
        figures = column.chain.figures()
        damage = Damage.of(
            gauge=name,
            settings=counting.settings,
            warnings=gauge_warnings(counting, figures, column.progress, source),
            figures=figures,
            last_sample_us=last_us.get(place) if record.dated else None,
        )
        read = record.columns if counting.members else [record.columns[place]]
        damage = with_unit(damage, read, counting.sensors, keys)
        agreement = recount.compare(figures) if recount else None
        own = {channel: each[place] for channel, each in temperatures.items()}
        analyses.append(Analysis(damage, agreement, file_counter, column, own))
    if not any(analysis.damage.samples for analysis in analyses):
        raise UserError(
            f"no valid reading in {', '.join(repr(column.label) for column in record.columns)}: "
            "each is missing, or beyond twice the ultimate strength. Check --column, and the "
            "settings' unit and zero."
        )
    return analyses
