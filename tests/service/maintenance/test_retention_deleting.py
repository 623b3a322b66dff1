"""Old signal is deleted: figures stay, and whatever needs the signal says so."""

import numpy as np
import pytest
from sqlalchemy import text

from strainwatch.admin import corrections
from strainwatch.api.figures import GaugeDamage
from strainwatch.errors import ConflictError
from strainwatch.maintenance import scheduler
from strainwatch.store import audit
from strainwatch.times import DAY, END, SECOND
from tests.support.aged_record import (
    FS,
    KEY,
    RECORD,
    SIZE,
    WHOLE,
    assert_as_the_peer_counts,
    at_us,
    fill,
    recount,
    resolutions,
    send_day,
    traffic,
)
from tests.support.retention import apply, choose
from tests.support.site import T0, keep_raw, window


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 300)


@pytest.fixture
def deleted(site):
    """A site whose signal is deleted up to the end of day 200."""
    fill(site)
    choose(site, delete_after_days=150)
    apply(site)
    return site


def test_deleted_signal_leaves_the_figures_and_history_and_counting_goes_on(any_site):
    site = any_site
    fill(site)
    figures, history = site.figures(), site.history()
    choose(site, delete_after_days=150)
    apply(site)
    assert list(resolutions(site)) == [380, 400]
    assert (site.figures(), site.history()) == (figures, history)
    newest = site.read(audit.newest, before=END, limit=1, structure="s", gauge="g")[0]
    assert (newest.action, newest.details) == (
        "gauge.signal_deleted",
        '{"before":"2026-07-21T00:00:00Z"}',
    )
    site.restart()
    late = traffic(7)
    send_day(site, 210, late)
    assert_as_the_peer_counts(site, np.concatenate([WHOLE[: 4 * SIZE], late, WHOLE[4 * SIZE :]]))


@pytest.mark.parametrize(
    "change",
    [
        lambda site: site.put(curve="en1993:36", accept_coarse=True),
        recount,
        lambda site: corrections.adjust(
            site.live, KEY, "test", kind="exclusion", reason="works",
            start_us=at_us(200), end_us=at_us(390),
        ),
    ],
)  # fmt: skip
def test_a_recount_that_needs_deleted_signal_says_so_and_changes_nothing(deleted, change):
    gauge = deleted.gauge()
    with pytest.raises(ConflictError, match=r"before 2026-07-21.*retention has deleted"):
        change(deleted)
    deleted.settle()
    assert deleted.gauge() == gauge


def test_titles_thresholds_and_later_exclusions_still_work_after_deleting(deleted):
    deleted.put(title="North", alerts=[{"metric": "peak_stress_mpa", "threshold": 5}])
    period = {"start_us": at_us(380), "end_us": at_us(381)}
    corrections.adjust(deleted.live, KEY, "test", kind="exclusion", reason="works", **period)
    deleted.settle()
    assert not deleted.gauge().is_recounting
    assert_as_the_peer_counts(deleted, np.delete(WHOLE, slice(4 * SIZE, 5 * SIZE)))


def test_a_peak_can_be_excluded_from_an_exceedance_that_began_in_the_deleted_signal(site):
    site.now_us = at_us(0)
    site.put(alerts=[{"metric": "peak_stress_mpa", "threshold": 100}])
    midnight = (at_us(0) // (32 * DAY) + 1) * 32 * DAY // SECOND
    site.now_us = at_us(400)
    site.send({"t0": midnight - 60, "fs": 1, "values": [0, 110, 0]})
    site.send({"t0": midnight + 60, "fs": 1, "values": [0, 200, 0]})
    send_day(site, 400, RECORD[0])
    choose(site, delete_after_days=400 - (midnight - T0) // 86400)
    apply(site)
    assert site.gauge().signal_from_us == midnight * SECOND
    period = {"start_us": (midnight + 60) * SECOND, "end_us": (midnight + 120) * SECOND}
    corrections.adjust(site.live, KEY, "test", kind="exclusion", reason="spike", **period)
    for _ in range(20):
        scheduler.run_slice(site.live)
    assert not site.gauge().is_recounting
    assert site.figures().peak_stress_mpa == 110


def test_samples_from_the_deleted_time_are_set_aside_and_the_rest_of_the_message_counts(deleted):
    values = traffic(7)[:200]
    deleted.send(window(values, 0, 200, fs=FS, t0=T0 + 201 * 86400 - 5))
    [letter] = deleted.letters()
    assert "retention has deleted the signal from before 2026-07-21" in letter.reason
    parts = WHOLE[: 4 * SIZE], values[50:], WHOLE[4 * SIZE :]
    assert_as_the_peer_counts(deleted, np.concatenate(parts))


def damage_checkpoints(site, where):
    with site.database.write() as connection:
        connection.execute(text(f"UPDATE checkpoints SET chain = x'00' WHERE {where}"))
    site.restart()


def test_a_damaged_checkpoint_is_rebuilt_before_its_signal_is_deleted(site):
    fill(site)
    damage_checkpoints(site, f"position_us < {at_us(201)}")
    choose(site, delete_after_days=150)
    for _ in range(5):
        apply(site)
    assert list(resolutions(site)) == [380, 400]
    send_day(site, 210, RECORD[0])
    parts = WHOLE[: 4 * SIZE], RECORD[0], WHOLE[4 * SIZE :]
    assert_as_the_peer_counts(site, np.concatenate(parts))


def test_a_gauge_whose_checkpoints_and_signal_are_both_gone_is_quarantined(deleted):
    figures = deleted.figures()
    damage_checkpoints(deleted, f"position_us > {at_us(200)}")
    send_day(deleted, 401, RECORD[0])
    assert deleted.alerts()[-1].metric == "damaged_record"
    assert deleted.figures() == figures
    [damage] = deleted.read(GaugeDamage.read, [deleted.gauge()])
    assert damage.recomputing.reason == "damaged-record"
