"""Puts a crane's duty record together from its events, settings and time with data."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from heapq import nlargest
from itertools import pairwise

from sqlalchemy import Connection

from strainwatch.assessment import duty_warnings
from strainwatch.assessment.duty_coverage import Coverage
from strainwatch.assessment.duty_limits import Tally, counted_from_us, limits_of, midnight_us
from strainwatch.assessment.duty_outlook import Stretch, usage_of
from strainwatch.assessment.duty_record import (
    Duty,
    DynamicFactor,
    HeavyLift,
    LoadClass,
    LogbookYear,
    Overloads,
    Usage,
)
from strainwatch.assessment.overloads import Capacity, aged_away
from strainwatch.assessment.weighing import is_reweighing, scale_of
from strainwatch.config.alert_metrics import DUTY_USED, HOIST_USED, LIFT_OVERLOAD, LIFTS_USED
from strainwatch.config.structure import Crane, StructureSettings
from strainwatch.errors import NotFoundError
from strainwatch.events.earlier import Reason
from strainwatch.store import alerts, event_changes, events, gauges, lifts, structures
from strainwatch.store.lifts import CLASS_WIDTH, LAST_CLASS, Lift, LiftTotals
from strainwatch.times import BEGINNING, DAY, END, optional_datetime, to_datetime, to_us

_OVERLOADS_LISTED = 100


def duty_of(connection: Connection, structure: str, now_us: int) -> Duty:
    """Return a crane's duty record, or raise `NotFoundError` if the structure is no crane."""
    gauges.get_structure(connection, structure)
    settings = structures.settings(connection, structure)
    if settings.crane is None:
        raise NotFoundError(
            f"{structure!r} is not a crane, so it has no duty record; "
            "give it the setting crane.rated_tonnes"
        )
    return _Assessment(connection, structure, settings, settings.crane).duty(now_us)


class _Assessment:
    """Reads a crane's events once, in pieces that end wherever a figure's period does."""

    def __init__(
        self, connection: Connection, structure: str, settings: StructureSettings, crane: Crane
    ) -> None:
        self.connection, self.structure = connection, structure
        self.settings, self.crane = settings, crane
        self.capacity = capacity = Capacity.of(connection, structure, settings)
        self.coverage = Coverage(connection, structure, settings)
        self.limits = {limit.metric: limit for limit in limits_of(crane)}
        self.from_us = counted_from_us(crane)
        start_us, last_us = self.coverage.start_us(self.from_us), self.coverage.last_us
        self.years, self.recent_us = range(0), END
        if start_us is not None and last_us is not None and start_us <= last_us:
            self.years = range(to_datetime(start_us).year, to_datetime(last_us).year + 1)
            window_us = (last_us // DAY - crane.window_days + 1) * DAY
            self.recent_us = window_us if window_us > start_us else self.from_us
        marks = {BEGINNING, END, self.from_us, self.recent_us, *map(_new_year_us, self.years[1:])}
        marks |= {limit.from_us for limit in self.limits.values()}
        scale = (capacity.rated_mpa, capacity.limit) if capacity else (None, 0.0)
        self.pieces = {
            period_us[0]: lifts.totals(connection, structure, period_us, *scale)
            for period_us in pairwise(sorted(marks))
        }
        self.reasons = {c.reason for c in event_changes.of_structure(connection, structure)}

    def duty(self, now_us: int) -> Duty:
        crane, coverage, totals = self.crane, self.coverage, self._totals(self.from_us, END)
        tally, covered = Tally.of(totals), coverage.between(self.from_us, END)
        overloads, overloads_by_day = self._overloads()
        held, factor_sum, largest = totals.dynamic_factors
        duty = Duty(
            rated_tonnes=crane.rated_tonnes,
            duty_class=crane.duty_class,
            start=optional_datetime(coverage.start_us(self.from_us)),
            last_sample_at=optional_datetime(coverage.last_us),
            availability_percent=covered.percent,
            recomputing=bool(self.reasons - {Reason.DAMAGE})
            or is_reweighing(self.connection, self.structure, self.settings)
            or any(gauge.is_recounting for gauge in coverage.weighing),
            lifts=tally.lifts,
            unweighed_lifts=tally.unweighed,
            cut_events=totals.cut,
            opposite_events=tally.opposite,
            threshold_tonnes=self._threshold_tonnes(),
            spectrum_factor=tally.spectrum_factor,
            full_load_cycles=tally.full_load_cycles,
            spectrum=_spectrum(totals, crane.rated_tonnes) if self.capacity else [],
            dynamic_factor=DynamicFactor(lifts=held, mean=factor_sum / held, largest=largest)
            if held
            else None,
            overloads=overloads,
            working_period=self._usage(DUTY_USED)
            or Usage(
                status="needs-class",
                explanation="The share used needs the crane's class: set crane.duty_class.",
            ),
            lift_count=self._usage(LIFTS_USED),
            hoist=self._usage(HOIST_USED),
            logbook=list(self._logbook(tally, overloads_by_day)),
        )
        left_out = Tally.of(self._totals(BEGINNING, self.from_us)).lifts
        duty.warnings = [
            *self._warnings_about_events(duty.recomputing),
            *duty_warnings.about_shares(duty, crane, left_out),
            *duty_warnings.about_time(coverage, covered, now_us),
            *duty_warnings.about_lifts(duty, totals),
            *duty_warnings.about_overloads(duty, self._alerts_without_a_load()),
        ]
        duty.assumptions = list(duty_warnings.assumptions(duty, crane))
        duty.unconfirmed = list(duty_warnings.unconfirmed(duty))
        return duty

    def _totals(self, from_us: int, until_us: int) -> LiftTotals:
        return LiftTotals.joined(
            t for at_us, t in self.pieces.items() if from_us <= at_us < until_us
        )

    def _since(self, from_us: int) -> Stretch:
        tally, coverage = Tally.of(self._totals(from_us, END)), self.coverage
        return Stretch(tally, coverage.between(from_us, END), coverage.gaps_have_lifts)

    def _usage(self, metric: str) -> Usage | None:
        if (limit := self.limits.get(metric)) is None:
            return None
        why_no_date = None
        if not self.settings.events.enabled:
            why_no_date = "while events are turned off"
        elif self.capacity is None:
            why_no_date = "without a scale"
        elif self.reasons & {Reason.LEVEL, Reason.STRESS}:
            why_no_date = "while the past is being revised"
        whole, recent = self._since(limit.from_us), self._since(self.recent_us)
        return usage_of(limit, whole, recent, self.coverage.last_us or 0, why_no_date)

    def _threshold_tonnes(self) -> float | None:
        """Return the load that is sure to take one of the weighing gauges to the threshold."""
        if self.capacity is None:
            return None
        sum_mpa = self.settings.events.threshold_mpa * len(self.coverage.weighing)
        return self.crane.rated_tonnes * sum_mpa / abs(self.capacity.rated_mpa)

    def _overloads(self) -> tuple[Overloads | None, Counter[int]]:
        """Return the overloads of the whole record, and their number on each day."""
        if (capacity := self.capacity) is None:
            return None, Counter()
        rows, proofs = capacity.heavy_lifts(self.connection, BEGINNING, END)
        unlisted = aged_away(rows + proofs, self._totals(BEGINNING, END).aged_over, capacity.limit)
        by_day = Counter(row.start_us // DAY * DAY for row in rows) + Counter(unlisted)
        latest = nlargest(_OVERLOADS_LISTED, rows, key=lambda row: row.start_us)
        overloads = Overloads(
            above_tonnes=capacity.limit_tonnes,
            count=by_day.total(),
            estimated=sum(unlisted.values()),
            heaviest=self._heavy_lift(rows[0]) if rows else None,
            latest=[self._heavy_lift(row) for row in latest],
            proof_loads=[self._heavy_lift(r) for r in sorted(proofs, key=lambda r: -r.start_us)],
        )
        return overloads, by_day

    def _alerts_without_a_load(self) -> int:
        """Count the overload alerts that stand for lifts of which a weighing gauge has nothing."""
        if (capacity := self.capacity) is None:
            return 0
        standing = alerts.standing(self.connection, self.structure, [LIFT_OVERLOAD])
        rows = (events.at(self.connection, self.structure, alert.peak_us) for alert in standing)
        return sum(
            capacity.recorded_load(row) is None for row in rows if row and row.weighed_mpa is None
        )

    def _heavy_lift(self, row: Lift) -> HeavyLift:
        return HeavyLift(
            event_id=row.id,
            start=to_datetime(row.start_us),
            tonnes=row.load * self.crane.rated_tonnes,
            share_of_rated=row.load,
            dynamic_factor=row.dynamic_factor,
            has_gap=row.has_gap,
        )

    def _logbook(self, whole: Tally, overloads_by_day: Counter[int]) -> Iterator[LogbookYear]:
        """Yield the years. Unweighed lifts count as in the whole, so that the years add up."""
        main, hoist = self.limits.get(DUTY_USED), self.limits.get(HOIST_USED)
        coverage, from_us, so_far = self.coverage, self.from_us, 0.0
        for year in self.years:
            until_us = END if year == self.years[-1] else _new_year_us(year + 1)
            tally = Tally.of(self._totals(from_us, until_us))
            overloads = sum(
                n for at_us, n in overloads_by_day.items() if from_us <= at_us < until_us
            )
            cycles = in_year = at_end = hours = None
            if whole.full_load_cycles is not None:
                cycles = tally.weighed_cycles + tally.unweighed * (whole.spectrum_factor or 0.0)
                if main:
                    in_year = main.share_of(tally.lifts, cycles)
                    so_far += in_year
                    at_end = (main.prior_share or 0.0) + so_far
                if hoist:
                    hours = hoist.design * hoist.share_of(tally.lifts, cycles)
            yield LogbookYear(
                year=year,
                start=to_datetime(coverage.start_us(from_us) or 0),
                end=to_datetime(min(until_us, coverage.last_us or 0)),
                lifts=tally.lifts,
                unweighed_lifts=tally.unweighed,
                spectrum_factor=tally.spectrum_factor,
                full_load_cycles=cycles,
                overloads=overloads if self.capacity else None,
                share_used_in_year=in_year,
                share_used_at_end=at_end,
                hoist_full_load_hours=hours,
                availability_percent=coverage.between(from_us, until_us).percent,
            )
            from_us = until_us

    def _warnings_about_events(self, is_recomputing: bool) -> Iterator[str]:
        connection, structure = self.connection, self.structure
        if problem := scale_of(connection, structure, self.settings).problem:
            yield f"Lifts cannot be weighed, so their duty and overloads are unknown. {problem}"
        if not self.settings.events.enabled:
            yield "Events are turned off, so lifts are not being recorded. Set events.enabled."
        if is_recomputing:
            yield "The past is still being revised, so these figures may be wrong until that ends."
        for at in self.crane.proof_loads:
            if events.at(connection, structure, to_us(at)) is None:
                yield f"There is no event at {at.isoformat()}, which crane.proof_loads names."


def _new_year_us(year: int) -> int:
    return midnight_us(date(year, 1, 1))


def _spectrum(totals: LiftTotals, rated_tonnes: float) -> list[LoadClass]:
    edges = [0.0, *(round((k + 0.5) * CLASS_WIDTH * rated_tonnes, 9) for k in range(LAST_CLASS))]
    return [
        LoadClass(from_tonnes=low, to_tonnes=high, lifts=int(count), full_load_cycles=cycles)
        for low, high, count, cycles in zip(
            edges, [*edges[1:], None], totals.counts, totals.cubes.tolist(), strict=True
        )
    ]
