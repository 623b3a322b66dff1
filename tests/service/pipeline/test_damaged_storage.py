"""Damage to one gauge's checkpoints or archive is mended or contained."""

import pytest
from sqlalchemy import Text, cast, literal, select, update

from strainwatch.admin import gauge_changes
from strainwatch.archive.damage import DamagedRecordError
from strainwatch.maintenance import forecasting
from strainwatch.state import replay
from strainwatch.store import audit, forecasts
from strainwatch.store.schema import checkpoints, segments
from strainwatch.times import END
from tests.support.site import T0, keep_raw, miner_by_peer, signal

SIZE, STEP = 1200, 100
A, B = signal(SIZE, 1), signal(SIZE, 2)
RECORDS = {"a": A, "b": B, "other": B, "sum": A + B}
ALERTS = [
    {"metric": "miner_damage", "threshold": 1e-9, "severity": "warning"},
    {"metric": "peak_stress_mpa", "threshold": 20, "severity": "warning"},
]


def send(site, first, stop):
    """Send frames of six hours each, so that every fourth leaves a day's checkpoint."""
    for at in range(first, stop, STEP):
        channels = {name: list(RECORDS[name][at : at + STEP]) for name in ("a", "b", "other")}
        site.send({"t0": T0 + 216 * at, "fs": 1 / 216, "channels": channels}, topic="strainwatch/s")


def start(site):
    for name in ("a", "b", "other"):
        site.put(name, alerts=ALERTS)
    site.put("sum", alerts=ALERTS, combination={"gauges": ["a", "b"], "weights": [1, 1]})
    send(site, 0, 1000)


def spoil(site, name, column, which, change):
    """Change one stored value of a gauge, and return what it was."""
    table = column.table
    own = table.c.gauge_id == site.gauge(name).id
    with site.database.write() as connection:
        query = select(table.c.position_us, column).where(own).order_by(table.c.position_us)
        position_us, old = connection.execute(query).all()[which]
        row = update(table).where(own, table.c.position_us == position_us)
        connection.execute(row.values({column.name: change(old)}))
    return old


def recoveries(site):
    logged = site.read(audit.newest, before=END, limit=100, structure=None, gauge=None)
    return [(row.gauge, row.action) for row in logged[::-1] if row.actor == "recovery"]


def assert_exact(site, names, size=SIZE):
    for name in names:
        figures, (cycles, damage) = site.figures(name), miner_by_peer(RECORDS[name][:size])
        assert (figures.samples, figures.cycles) == (size, cycles)
        assert figures.miner_damage == pytest.approx(damage, rel=1e-9)
        assert site.gauge(name).status.progress.availability_percent == pytest.approx(100)
        assert not site.gauge(name).is_recounting


def truncated(data):
    return data[: len(data) // 2]


def flipped(data):
    return data[:40] + bytes([data[40] ^ 4]) + data[41:]


def no_longer_utf8(text):
    return cast(literal(b"\xfb" + text.encode()[1:]), Text)


def with_other_timing(text):
    return text.replace('"missing_us":0', '"missing_us":8000000000')


@pytest.mark.parametrize(
    ("name", "column", "change", "which"),
    [
        ("a", "chain", truncated, [0, -1]),
        ("sum", "chain", flipped, [-1]),
        ("a", "progress", no_longer_utf8, [-1]),
        ("sum", "progress", with_other_timing, [-1]),
    ],
)
def test_a_damaged_checkpoint_is_rebuilt_without_a_repeated_alert(
    site, name, column, change, which
):
    start(site)
    raised = site.alerts()
    for each in which:
        spoil(site, name, checkpoints.c[column], each, change)
    assert site.read(replay.present_counter, site.gauge(name)).figures() == site.figures(name)
    site.restart()
    forecasting.refresh(site.live, 60)
    site.settle()
    assert site.alerts() == raised
    send(site, 1000, SIZE)
    assert_exact(site, RECORDS)
    assert site.letters() == []
    assert set(recoveries(site)) == {(name, "gauge.rebuilt")}


def test_late_data_passes_over_an_older_damaged_checkpoint(any_site):
    start(any_site)
    send(any_site, 1100, SIZE)
    spoil(any_site, "a", checkpoints.c.chain, 1, flipped)
    send(any_site, 1000, 1100)
    assert_exact(any_site, ["a", "b", "sum"])
    assert recoveries(any_site) == [("a", "gauge.rebuilt")]


@pytest.mark.parametrize(
    ("name", "which", "change"),
    [
        ("a", -1, lambda data: data[:-3]),
        ("a", -1, lambda data: data[:-16]),
        ("a", 0, lambda data: b""),
        ("sum", -1, lambda data: data[:-3]),
    ],
)
def test_a_damaged_archive_is_quarantined_until_it_is_mended(site, name, which, change):
    start(site)
    before = site.figures(name)
    sound = spoil(site, name, segments.c.data, which, change)
    site.restart()
    # A repeat of the first frame makes the gauges read their oldest segment.
    send(site, 0, STEP)
    send(site, 1000, 1100)
    site.restart()
    send(site, 1100, SIZE)
    forecasting.refresh(site.live, 60)
    assert_exact(site, ["b", "other"])
    assert (site.figures(name), site.gauge(name).is_recounting) == (before, True)
    assert [a.gauge for a in site.alerts() if a.condition == "damaged_record"] == [name]
    has_forecast = {row.name: bool(row.document) for row in site.read(forecasts.overview, "s")}
    assert (has_forecast[name], has_forecast["other"]) == (False, True)

    spoil(site, name, segments.c.data, which, lambda _: sound)
    site.restart()
    site.settle()
    assert_exact(site, RECORDS)
    assert site.letters() == []
    assert [a.cleared_us for a in site.alerts() if a.metric == "damaged_record"] == [site.now_us]
    assert recoveries(site) == [(name, "gauge.quarantined"), (name, "gauge.rebuilt")]


def test_a_recount_that_meets_damage_quarantines_and_damaged_gauges_can_be_deleted(any_site):
    start(any_site)
    spoil(any_site, "other", segments.c.data, 0, lambda data: data[:-3])
    gauge_changes.recount(any_site.live, ("s", "other"), "test")
    any_site.settle()
    assert recoveries(any_site) == [("other", "gauge.quarantined")]
    spoil(any_site, "sum", checkpoints.c.chain, -1, truncated)
    spoil(any_site, "a", segments.c.data, -1, lambda data: data[:-3])
    with pytest.raises(DamagedRecordError, match="cannot be read"):
        any_site.read(replay.present_counter, any_site.gauge("a"))
    any_site.restart()
    for name in ("other", "sum", "a"):
        gauge_changes.delete_gauge(any_site.live, ("s", name), "test")
    send(any_site, 1000, SIZE)
    assert_exact(any_site, ["b"])
    assert [row.name for row in any_site.read(forecasts.overview, "s")] == ["b"]


def test_two_archives_found_damaged_by_one_frame_hold_up_no_other_channel(site):
    start(site)
    for name in ("a", "b"):
        spoil(site, name, segments.c.data, 0, lambda data: data[:-3])
    send(site, 0, SIZE)
    assert_exact(site, ["other"])
    assert sorted(recoveries(site)) == [("a", "gauge.quarantined"), ("b", "gauge.quarantined")]
    assert {letter.gauge for letter in site.letters()} == {"a", "b"}


def test_a_thinned_record_is_rebuilt_when_all_its_checkpoints_are_damaged(site, monkeypatch):
    keep_raw(monkeypatch, 40)
    start(site)
    assert site.gauge("other").status.coarsest and site.gauge("sum").status.coarsest
    with site.database.write() as connection:
        connection.execute(update(checkpoints).values(chain=b"SWS"))
    site.restart()
    send(site, 1000, SIZE)
    assert_exact(site, RECORDS)
    assert set(recoveries(site)) == {(name, "gauge.rebuilt") for name in RECORDS}
