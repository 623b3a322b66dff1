"""Format 0006 has one alert for all exceedances of a limit. After an upgrade none fires again.

`exceedances-0006.db.gz` was written by that release, with a `peak_stress_mpa` threshold of 160:

- `g` peaked at 170, 260, 340 and 100 MPa, a month apart from T0 on, and has an alert for 170.
- `rising` ends on a reading of 170 MPa at T0, and has an alert for it.
- `overloaded` has no threshold. It peaked at 520, 100, 600 and 100 MPa, and has an alert for 520.
"""

import gzip
from pathlib import Path

import pytest

from strainwatch.store import forecasts
from strainwatch.store.database import SQLITE_FILE
from strainwatch.times import BEGINNING
from tests.support.derived import adjust
from tests.support.exceedances import DAY_S, MONTH_S, acknowledge_all, peak, reported
from tests.support.site import T0, Site


@pytest.fixture
def site(tmp_path):
    packed = Path(__file__).with_name("exceedances-0006.db.gz").read_bytes()
    (tmp_path / SQLITE_FILE).write_bytes(gzip.decompress(packed))
    with Site(tmp_path) as opened:
        yield opened


def recount_all(site):
    with site.live.transaction() as batch:
        for name in ("g", "rising", "overloaded"):
            batch.touch(live := batch.gauges.get("s", name))
            live.mark_stale(BEGINNING)
    site.settle()


def test_recounts_leave_the_alerts_as_they_were(site):
    before = site.alerts()
    assert [alert.value for alert in before] == [170, 520, 170]
    site.send(peak(MONTH_S + DAY_S, 50))
    for _ in range(2):
        recount_all(site)
        assert site.alerts() == before


@pytest.mark.parametrize("recounted", [False, True])
@pytest.mark.parametrize("after_s", [10, DAY_S])
def test_a_new_exceedance_alerts(site, recounted, after_s):
    if recounted:
        recount_all(site)
    at_s = 3 * MONTH_S + after_s
    site.send(peak(at_s, 165))
    site.send(peak(at_s, 515), topic="strainwatch/s/overloaded")
    for _ in range(2):
        assert (reported(site), reported(site, "overloaded")) == ([(at_s, 165)], [(at_s, 515)])
        assert len(site.alerts()) == 5
        recount_all(site)


@pytest.mark.parametrize("recounted", [False, True])
def test_an_exceedance_that_spans_the_upgrade_alerts_again_only_if_clearly_higher(site, recounted):
    if recounted:
        recount_all(site)
    site.send({"t0": T0 + 1, "fs": 1, "values": [175, 0]}, topic="strainwatch/s/rising")
    assert reported(site, "rising") == []
    site.send(peak(600, 260), topic="strainwatch/s/rising")
    recount_all(site)
    assert reported(site, "rising") == [(600, 260)]


def test_acknowledging_an_inherited_alert_lets_the_gauge_recover(site):
    assert {row.gravity for row in site.read(forecasts.overview, None)} == {2}
    acknowledge_all(site)
    assert {row.gravity for row in site.read(forecasts.overview, None)} == {None}


def test_an_inherited_alert_clears_when_its_last_exceedance_is_undone(site):
    adjust(site, "g", "exclusion", -60, MONTH_S + 60)
    assert [alert.cleared_us for alert in site.alerts()] == [None] * 3
    adjust(site, "g", "exclusion", 2 * MONTH_S - 60, 2 * MONTH_S + 60)
    assert [alert.cleared_us for alert in site.alerts()] == [site.now_us, None, None]
