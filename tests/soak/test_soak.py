"""The short form of `make soak`: one day in each three weeks, for most of a year."""

import pytest

from benchmarks.soak.years import Plan, Soak, clean_pass
from strainwatch.store.database import Database, locate
from strainwatch.times import SECOND
from tests.support.site import T0


def test_a_site_ends_as_one_clean_pass_and_an_old_day_takes_under_300_kb(tmp_path):
    plan = Plan(T0 * SECOND, range(0, 360, 21))
    with Database(locate(None, tmp_path), exclusive=True) as database:
        soak = Soak(database, plan.first_midnight_us)
        sizes = [soak.stored_bytes(plan.first_midnight_us) for _ in soak.live_through(plan)]
        gauge, events = soak.gauge(), soak.event_tally(plan)
    assert not gauge.is_recounting
    assert vars(gauge.status.figures) == pytest.approx(vars(clean_pass(plan)), rel=1e-12, abs=0)
    assert gauge.status.figures.cycles > 20_000 * len(plan.days)
    assert events.days_out_of_bounds == 0, events
    assert events.has_aged, events
    assert max(sizes) > 1_000_000
    assert 0 < sizes[-1] < 300_000
