"""`strainwatch check`, on healthy sites and on each kind of damage."""

import json
import random
import struct

import numpy as np
import pytest
from sqlalchemy import Text, cast, delete, literal, select, text, update
from typer.testing import CliRunner

from strainwatch.admin import corrections, rebuilding
from strainwatch.checking.comparison import Precision
from strainwatch.checking.verdict import check_gauge
from strainwatch.cli import app
from strainwatch.counting import thinning
from strainwatch.errors import UserError
from strainwatch.store import audit
from strainwatch.store.read_only import ReadOnlyDatabase
from strainwatch.store.schema import checkpoints, gauges, history, segments, status
from strainwatch.times import END, SECOND
from tests.support import retention
from tests.support.site import T0, Site, keep_raw, miner_by_peer, signal, window

SIZE, STEP, PERIOD_S = 88, 8, 2700
A, B = signal(SIZE + STEP, 1), signal(SIZE + STEP, 2)
RECORDS = {"a": A, "b": B, "sum": A + B}


def send(site, first, stop, days_apart=0):
    """Send frames of six hours each, so that every fourth leaves a day's checkpoint."""
    for at in range(first, stop, STEP):
        channels = {name: list(RECORDS[name][at : at + STEP]) for name in "ab"}
        t0 = T0 + PERIOD_S * at + at // (4 * STEP) * days_apart * 86400
        site.send({"t0": t0, "fs": 1 / PERIOD_S, "channels": channels}, topic="strainwatch/s")


def fill(site, days_apart=0):
    site.put("a")
    site.put("b")
    site.put("sum", combination={"gauges": ["a", "b"], "weights": [1, 1]})
    send(site, 0, SIZE, days_apart)
    return site


def verdict_on(site, name="a"):
    verdict = check_gauge(ReadOnlyDatabase(site.database.url), ("s", name))
    return verdict.state, verdict.doubts_archive, " ".join(verdict.statements)


def run(site, *arguments):
    url = site.database.url.render_as_string(hide_password=False)
    result = CliRunner().invoke(
        app, ["check", "--database", url, *arguments], catch_exceptions=False
    )
    return result.exit_code, result.output


def run_stopped(site, *arguments):
    site.__exit__()
    try:
        return run(site, *arguments)
    finally:
        site.__enter__()


def spoil(site, name, column, change, which=0):
    """Change one stored value of a gauge, in one of its rows in order."""
    table = column.table
    own = (table.c.id if table is gauges else table.c.gauge_id) == site.gauge(name).id
    keys = table.primary_key.columns
    with site.database.write() as connection:
        order = table.c.get("position_us", column)
        *key, old = connection.execute(select(*keys, column).where(own).order_by(order)).all()[
            which
        ]
        row = update(table).where(*(c == value for c, value in zip(keys, key, strict=True)))
        connection.execute(row.values({column.name: change(old)}))


def with_keys(**changes):
    return lambda stored: json.dumps(json.loads(stored) | changes)


def other_reading(data):
    return data[:9] + struct.pack("<d", 300.0) + data[17:]


def assert_exact(site, size=SIZE):
    for name, values in RECORDS.items():
        figures = site.figures(name)
        assert (figures.samples, site.gauge(name).is_recounting) == (size, False)
        expected = pytest.approx(miner_by_peer(values[:size]), rel=1e-9)
        assert (figures.cycles, figures.miner_damage) == expected


def rebuilds_logged(site):
    logged = site.read(audit.newest, before=END, limit=100, structure=None, gauge=None)
    return [json.loads(r.details) for r in logged if r.actor.startswith("cli")]


def test_a_wrong_figure_is_found_and_rebuilt_and_the_audit_log_keeps_it(any_site):
    site = fill(any_site)
    code, output = run(site)
    assert (code, "(agrees: 3)" in output, "derived from a, b" in output) == (0, True, True)
    spoil(site, "a", status.c.figures, with_keys(miner_damage=0.5))
    code, output = run(site)
    assert code == 1 and "s/a: differs" in output and "miner_damage is 0.5 (recount" in output
    assert run(site, "s/b")[0] == 0
    assert run_stopped(site, "--rebuild")[0] == 0
    assert_exact(site)
    assert [entry["figures"]["miner_damage"] for entry in rebuilds_logged(site)] == [0.5]
    assert site.alerts() == []


@pytest.mark.parametrize(
    ("which", "where"),
    [(5, "between 2026-01-02T06:"), (-1, "between 2026-01-03T12:")],
)
def test_a_changed_archive_is_dated_and_replaces_no_figure_unless_trusted(site, which, where):
    fill(site)
    spoil(site, "a", segments.c.data, other_reading, which)
    code, output = run_stopped(site, "--rebuild")
    assert code == 1 and where in output and "stored figures are right" in output
    assert_exact(site)
    assert run_stopped(site, "s/a", "--rebuild", "--trust-archive")[0] == 0
    changed = A[:SIZE].copy()
    changed[which * STEP + 1] = 300
    assert site.figures("a").miner_damage == pytest.approx(miner_by_peer(changed)[1], rel=1e-9)


def test_a_change_after_the_last_witness_is_blamed_on_neither_side(site):
    site.put("a")
    site.send(window(A, 0, 100), topic="strainwatch/s/a")
    spoil(site, "a", segments.c.data, other_reading)
    state, doubts_archive, said = verdict_on(site)
    assert (state, doubts_archive) == ("differs", True) and "Either" in said


def test_a_lost_last_segment_is_not_blamed_on_the_figures(site):
    fill(site)
    with site.database.write() as connection:
        connection.execute(delete(segments).where(segments.c.position_us >= (T0 + 172800) * SECOND))
    assert verdict_on(site)[:2] == ("differs", True)


def test_every_unreadable_segment_is_named_and_its_gauge_is_not_rebuilt(any_site):
    site = fill(any_site)
    for which in (0, 4):
        spoil(site, "a", segments.c.data, lambda data: data[:-3], which)
    code, output = run_stopped(site, "s/a", "--rebuild", "--trust-archive")
    assert code == 1 and "s/a: damaged" in output
    assert all(f"position_us {(T0 + day * 86400) * SECOND} cannot" in output for day in (0, 1))
    assert_exact(site)


@pytest.mark.parametrize(
    ("column", "change", "said"),
    [
        (checkpoints.c.chain, lambda data: data[:20], "Checkpoints cannot be read"),
        (checkpoints.c.progress, with_keys(thinned_valid=7), "samples is 39 (recount 32)"),
        (checkpoints.c.progress, with_keys(missing_us="x"), "Checkpoints cannot be read"),
        (status.c.figures, lambda stored: stored[:30], "figures cannot be read"),
        (status.c.figures, with_keys(samples="many"), "samples is not a number"),
        (status.c.progress, lambda s: cast(literal(b"\xfb" + s.encode()), Text), "cannot be read"),
        (status.c.figures, with_keys(life_used=0.9, damage=0.9), "second stored copy"),
        (status.c.life_used, lambda _: 0.9, "list of structures, life_used is 0.9"),
    ],
)
def test_a_damaged_checkpoint_or_status_is_rebuilt_and_counting_goes_on(site, column, change, said):
    raw = fill(site).gauge("a").status.raw_samples
    for name in ("a", "sum"):
        spoil(site, name, column, change)
    state, doubts_archive, statements = verdict_on(site)
    assert (state, doubts_archive) == ("differs", False) and said in statements
    assert verdict_on(site, "b")[0] == "agrees"
    assert run_stopped(site, "--rebuild")[0] == 0
    assert site.gauge("a").status.raw_samples == raw
    send(site, SIZE, SIZE + STEP)
    assert_exact(site, SIZE + STEP)


def test_a_missing_status_is_rebuilt_and_unreadable_settings_concern_one_gauge(any_site):
    site = fill(any_site)
    site.put("other")
    spoil(site, "other", gauges.c.counted_recipe, lambda stored: stored[:-9])
    with site.database.write() as connection:
        connection.execute(delete(status).where(status.c.gauge_id == 1))
    code, output = run_stopped(site, "--rebuild")
    assert code == 1 and "s/other: damaged" in output and "(agrees: 3, damaged: 1)" in output
    assert_exact(site)


def test_settings_that_changed_without_a_recount_are_not_adopted_unasked(site):
    spoil(fill(site), "a", gauges.c.recipe, lambda s: s.replace('"gate_mpa":2', '"gate_mpa":9'))
    assert verdict_on(site)[:2] == ("differs", True)


def test_a_gauge_that_waits_for_a_recount_or_an_upgrade_is_not_called_wrong(site):
    fill(site)
    late = {"t0": T0 + PERIOD_S * SIZE + 86400, "fs": 1, "values": [0, 90]}
    site.send(late, late | {"t0": late["t0"] - 9000}, topic="strainwatch/s/a", settle=False)
    spoil(site, "b", gauges.c.counted_recipe, with_keys(method=1))
    code, output = run(site)
    assert code == 0 and "waits for a recount" in output and "An earlier release" in output
    spoil(site, "a", segments.c.data, other_reading)
    assert verdict_on(site)[:2] == ("differs", True)


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_wrong_point_of_history_is_found_and_a_rebuild_removes_it(site, monkeypatch, is_deleted):
    keep_raw(monkeypatch, 1)
    site.now_us -= 900 * 86400 * SECOND
    site.put("a")
    site.now_us += 900 * 86400 * SECOND
    fill(site, days_apart=400)
    retention.choose(site, delete_after_days=500 if is_deleted else "never")
    retention.apply(site)
    assert bool(site.gauge("a").deleted_until_us) == is_deleted
    with site.database.write() as connection:
        first_day = history.c.at_us < (T0 + 86400) * SECOND
        own = history.c.gauge_id == site.gauge("a").id
        connection.execute(update(history).where(own, first_day).values(miner_damage=0.5))
    state, doubts_archive, said = verdict_on(site)
    assert (state, doubts_archive) == ("differs", False) and "Its history is wrong" in said
    assert run_stopped(site, "--rebuild")[0] == 0
    assert max(point.miner_damage for point in site.history("a")) < 1e-3
    assert verdict_on(site)[0] == "agrees"


def test_a_quarantine_is_reported_and_a_rebuild_ends_it(site):
    spoil(fill(site), "a", status.c.figures, with_keys(miner_damage=0.5))
    site.restart()
    send(site, SIZE, SIZE + STEP)
    assert "It is quarantined" in verdict_on(site)[2]
    assert run_stopped(site, "--rebuild")[0] == 0
    site.settle()
    assert_exact(site, SIZE + STEP)
    assert [alert.condition for alert in site.alerts()] == [None]


def test_deleted_signal_is_verified_and_rebuilt_from_its_checkpoint(site, monkeypatch):
    keep_raw(monkeypatch, 4)
    site.now_us = T0 * SECOND
    for name in "ab":
        site.put(name)
    site.now_us += 900 * 86400 * SECOND
    fill(site, days_apart=400)
    retention.choose(site, delete_after_days=500)
    retention.apply(site)
    deleted_us = site.gauge("a").deleted_until_us
    state, _, said = verdict_on(site)
    assert state == "agrees" and "deleted its signal from before 2026-01-02" in said
    before = site.figures("a")
    spoil(site, "a", status.c.figures, lambda _: "")
    assert run_stopped(site, "--rebuild")[0] == 0
    assert site.figures("a") == before
    with site.database.write() as connection:
        base = update(checkpoints).where(checkpoints.c.position_us == deleted_us)
        connection.execute(base.values(chain=b""))
    assert verdict_on(site)[0] == "damaged"


def live_roughly(site, seed):
    """Send a compensated, adjusted gauge jittering and late messages, and check it all along."""
    chance, values = random.Random(seed), 5 * signal(3000, seed)
    site.put(unit="microstrain", temperature={"channel": "t", "microstrain_per_c": [5]})
    order = sorted(range(0, 3000, 100), key=lambda at: at + chance.uniform(0, 250))
    for number, at in enumerate(order):
        site.send(window(values, at, at + 100, fs=10, late=chance.uniform(-0.3, 0.3)))
        heat = {"times": [T0 + at / 10], "values": [20 + np.sin(at / 500)]}
        site.send(heat, topic="strainwatch/s/t", settle=number % 2)
        if number % 10 == 3:
            start_us = round((T0 + at / 10 + chance.uniform(-20, 20)) * SECOND)
            kind = chance.choice(["exclusion", "rezero"])
            period = {"start_us": start_us, "end_us": start_us + 7 * SECOND}
            corrections.adjust(site.live, ("s", "g"), "test", kind=kind, reason="", **period)
        if number % 5 == 4:
            yield verdict_on(site, "g")


@pytest.mark.parametrize("seed", range(2))
def test_a_healthy_thinned_record_never_differs_yet_a_slightly_wrong_figure_does(
    site, monkeypatch, seed
):
    keep_raw(monkeypatch, 200)
    assert {state for state, _, _ in live_roughly(site, seed)} <= {"agrees", "not verified"}
    site.settle()
    assert site.gauge().status.coarsest and verdict_on(site, "g")[0] == "agrees"
    spoil(site, "g", status.c.figures, with_keys(miner_damage=site.figures().miner_damage * 1.001))
    assert verdict_on(site, "g")[:2] == ("differs", False)


def test_only_an_inexact_record_has_a_tolerance():
    stored, near, far = ({"miner_damage": value} for value in (1.0, 1.005, 1.02))
    inexact = Precision(is_thinned=True, inexact_because="of an exclusion")
    assert Precision(is_thinned=True).differences(stored, near, stored)
    assert not inexact.differences(stored, near, stored)
    assert inexact.differences(stored, far, stored)


def test_a_rebuild_that_a_kill_interrupts_is_finished_by_the_service(site):
    spoil(fill(site), "a", status.c.figures, lambda _: "")
    site.restart()
    rebuilding.rebuild(site.live, ("s", "a"), "test")
    site.restart()
    site.settle()
    assert_exact(site)


def test_a_check_creates_and_migrates_nothing_and_names_what_is_missing(tmp_path):
    with pytest.raises(UserError, match="there is no site"):
        run(Site(tmp_path))
    assert list(tmp_path.iterdir()) == []
    with Site(tmp_path) as site:
        with pytest.raises(UserError, match="has no gauge 's/x'"):
            run(site, "s/x")
        with pytest.raises(UserError, match="names of the gauges"):
            run(site, "--rebuild", "--trust-archive")
        with site.database.write() as connection:
            connection.execute(text("UPDATE alembic_version SET version_num = '0007'"))
        with pytest.raises(UserError, match="earlier format 0007"):
            run(site, "--rebuild")


def test_a_record_thinned_too_coarsely_is_not_called_wrong_nor_rebuilt_unasked(site, monkeypatch):
    keep_raw(monkeypatch, 100)
    monkeypatch.setattr(thinning, "GATE_MARGIN", 0.04)
    site.put("a")
    values = signal(1000)
    site.send(
        *(window(values, at, at + 100) for at in range(0, 1000, 100)), topic="strainwatch/s/a"
    )
    state, _, said = verdict_on(site)
    assert state == "not verified" and "lacks detail" in said
    spoil(site, "a", checkpoints.c.chain, lambda _: b"")
    assert verdict_on(site)[:2] == ("differs", True)
