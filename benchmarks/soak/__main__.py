"""Take a site through ten simulated years. Exit with 1 if a target is missed."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import psutil

from benchmarks.soak import costs, years
from benchmarks.soak.years import YEAR, Plan, Soak
from strainwatch.store.backups import back_up
from strainwatch.store.database import SQLITE_FILE, Database, locate
from strainwatch.times import DAY, now_us
from strainwatch_core import Figures

MOST_MB_A_DAY = 0.3
LEAST_CYCLES_A_DAY = 20_000
MOST_COST_RATIO = 1.5
MOST_MEMORY_RATIO = 1.1
MOST_ERROR = 1e-9


def _verdict(line: str, is_met: bool) -> bool:
    print(f"{line}{'' if is_met else '  MISSED'}", flush=True)
    return is_met


def _soak(plan: Plan, first: Path, last: Path) -> tuple[Figures, list[bool]]:
    """Run the years in `last`, and copy the first to `first`. Return the figures and verdicts."""
    memory_mb, file_mb, day_mb = [], [], []
    with Database(locate(None, last / "data"), exclusive=True) as database:
        soak, file = Soak(database, plan.first_midnight_us), last / "data" / SQLITE_FILE
        for day in soak.live_through(plan):
            if (day + 1) % YEAR:
                continue
            if day < YEAR:
                (first / "data").mkdir(parents=True)
                back_up(file, first / "data" / SQLITE_FILE, force=False)
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)
            file_mb.append(file.stat().st_size / 1e6)
            day_mb.append(soak.stored_bytes(plan.midnight_us(day + 1 - YEAR)) / 1e6)
            print(
                f"Year {len(file_mb)}: database {file_mb[-1]:.0f} MB, memory {memory_mb[-1]:.0f} "
                f"MB, its first day at 100 Hz {day_mb[-1]:.3f} MB",
                flush=True,
            )
        gauge, events = soak.gauge(), soak.event_tally(plan)
    with Database(locate(None, first / "data"), exclusive=True) as database:
        Soak(database, plan.midnight_us(YEAR)).take_last_settings()
    cycles = gauge.status.figures.cycles / len(plan.days)
    growth_mb = (file_mb[-1] - file_mb[-2]) / YEAR
    memory = memory_mb[-1] / memory_mb[0]
    return gauge.status.figures, [
        _verdict(f"Cycles a day: {cycles:,.0f}", cycles >= LEAST_CYCLES_A_DAY),
        _verdict(f"A year-old day: {max(day_mb):.3f} MB", 0 < max(day_mb) < MOST_MB_A_DAY),
        _verdict(f"The file's growth: {growth_mb:.3f} MB a day", growth_mb < MOST_MB_A_DAY),
        _verdict(f"Memory: {memory:.2f} times the first year's", memory <= MOST_MEMORY_RATIO),
        _verdict(f"Figures are final: {not gauge.is_recounting}", not gauge.is_recounting),
        _verdict(
            f"Events: {events.found:,}, where the traffic has {events.least:,} to {events.most:,}; "
            f"{events.days_out_of_bounds} days are outside their own bounds",
            not events.days_out_of_bounds,
        ),
        _verdict(
            f"Events kept of an old day: {events.kept_of_an_old_day:g}, with a waveform on "
            f"{events.share_of_old_days_with_waveform:.1%} of those days",
            events.has_aged,
        ),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--years", type=int, default=10, choices=range(2, 31), metavar="2..30")
    days = range(parser.parse_args().years * YEAR)
    plan = Plan((now_us() // DAY - len(days)) * DAY, days)
    with tempfile.TemporaryDirectory(prefix="strainwatch-soak-") as scratch:
        folders = [Path(scratch, "first"), Path(scratch, "last")]
        figures, verdicts = _soak(plan, *folders)
        for name, (first, last) in (
            costs.of_serving(folders) | costs.of_a_message(folders)
        ).items():
            most = MOST_MEMORY_RATIO if "Memory" in name else MOST_COST_RATIO
            line = f"{name}: {first:.3g} after one year, {last:.3g} at the end ({last / first:.2f})"
            verdicts.append(_verdict(line, last <= most * first))
    for name, clean in vars(years.clean_pass(plan)).items():
        stored = getattr(figures, name)
        line = f"{name}: {stored!r}, and {clean!r} in one clean pass"
        verdicts.append(_verdict(line, math.isclose(stored, clean, rel_tol=MOST_ERROR)))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
