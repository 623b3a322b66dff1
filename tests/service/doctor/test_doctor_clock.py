"""`strainwatch doctor`: faults of the clocks of the machine, the database and the loggers."""

from strainwatch.doctor import clock
from strainwatch.doctor.storage import Stored
from strainwatch.store import diagnostics
from strainwatch.times import HOUR, MINUTE, SECOND, now_us
from tests.support.doctor import NOW_US, assert_one, said
from tests.support.site import T0


def test_a_clock_that_is_unset_or_was_set_back(site, tmp_path):
    assert_one(said(tmp_path, 5 * SECOND), "clock says 1970-01-01")
    assert_one(said(tmp_path, NOW_US - 3 * HOUR), "stored a time 3 hours ahead")


def test_a_logger_whose_clock_is_ahead_or_behind(site, tmp_path):
    site.put("late")
    site.send({"t0": T0 - 7200, "fs": 1, "values": [1]}, topic="strainwatch/s/late")
    site.send({"t0": T0 + 310, "fs": 1, "values": [1]})
    assert_one(said(tmp_path), "s/g are dated up to 5 minutes after their arrival")
    assert "s/late arrived up to 2 hours after" in " ".join(said(tmp_path, level="note"))


def test_the_database_servers_clock_and_the_time_service(postgres_url, tmp_path, monkeypatch):
    monkeypatch.setattr(diagnostics, "now_us", lambda: now_us() - 10 * MINUTE)
    assert_one(said(tmp_path, database=postgres_url), "server's clock is 10 minutes ahead")
    levels = [[f.level for f in clock.examine_clock(Stored(), NOW_US, s)] for s in (True, False)]
    assert levels == [["ok"], ["note"]]
