"""What any earlier version stored must open whole. `write_fixture.py` adds a format."""

import json
from collections import Counter

import numpy as np
import pytest
from sqlalchemy import MetaData, NullPool, create_engine, select, text

from strainwatch.admin import gauge_changes
from strainwatch.alerts.alert import Alert
from strainwatch.api.figures import GaugeDamage
from strainwatch.config.webhook import WebhookSettings
from strainwatch.maintenance import scheduler
from strainwatch.store import audit, dead_letters, gauges, outbox, retention
from strainwatch.store.backups import restore
from strainwatch.store.database import SQLITE_FILE, locate
from strainwatch.times import END, SECOND
from strainwatch_core import Chain
from tests.compatibility.fixtures import FORMATS, formats, unpacked
from tests.compatibility.write_fixture import (
    AGED,
    LATER,
    RECORDS,
    TENSOR,
    ahead_of_the_clock,
    counted_parts,
    send_retained,
)
from tests.support import time_order
from tests.support.retention import stored
from tests.support.rosettes import microstrain
from tests.support.site import T0, Site, miner_by_peer, signal, window


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_figures(figures, pinned):
    assert {key: getattr(figures, key) for key in pinned} == pytest.approx(pinned, rel=1e-9, abs=0)


def counts_of(pinned):
    """Leave out the rule's figures. Before format 0007 they came from another order of cycles."""
    return {key: value for key, value in pinned.items() if key not in ("damage", "life_used")}


def damage_in_the_order_of_time(name, values):
    """Return Rege-Pavlou's D of a fixture's record, with none of Strainwatch's code."""
    charged = []
    for part in counted_parts(name, values):

        def weigh(i, j, part=part):
            return abs(part[i] - part[j]) / 2, 2e6 * (71 / abs(part[i] - part[j])) ** 3

        charged += time_order.charges(part.tolist(), 2.0, weigh)
    return time_order.power_rule_damage(charged, lambda amplitude, _: (amplitude / 510) ** -0.75)


def assert_recounted(site, folder, name, pinned, values):
    damage = damage_in_the_order_of_time(name, values)
    assert_figures(site.figures(name), counts_of(pinned) | {"damage": damage})
    if folder.name >= "0007":
        assert_figures(site.figures(name), pinned)


def test_the_present_format_has_a_fixture(tmp_path):
    with Site(tmp_path) as site:
        present = site.read(lambda c: c.scalar(text("SELECT version_num FROM alembic_version")))
    assert present in [folder.name for folder in FORMATS], "run write_fixture.py"


def test_every_row_survives_migration(folder, old_url, tmp_path):
    def rows(connection):
        return {t.name: Counter(connection.execute(select(t))) for t in old.sorted_tables}

    old = MetaData()
    with create_engine(locate(old_url, tmp_path), poolclass=NullPool).connect() as connection:
        old.reflect(connection, only=lambda name, _: name != "alembic_version")
        before = rows(connection)
    assert before["segments"].total() > 1000
    with Site(tmp_path, old_url) as site:
        after = site.read(rows)
        assert {name: before[name] - after[name] for name in before} == {n: {} for n in before}
        alerted = {"long", "irregular", "adjusted"} | (
            {"peaks"} if folder.name >= "0007" else set()
        )
        alerted |= {""} if folder.name >= "0008" else set()
        alerted |= {"a", "d"} if folder.name >= "0009" else set()
        assert {Alert.of(row).gauge for row in site.alerts()} == alerted
        kinds = ["undecodable", "unknown-gauge"]
        kinds += ["undecodable", "conflict", "clock"] if folder.name >= "0009" else []
        assert [letter.kind for letter in site.letters()] == kinds
        assert [round((gap.end_us - gap.start_us) / 1e6) for gap in site.gaps("long")] == [3601] * 2
        assert site.history("long")[-1].samples == 8400
        (hook,) = site.read(outbox.list_webhooks)
        assert WebhookSettings.model_validate_json(hook.settings).origin == "http://127.0.0.1:9"


def test_the_figures_stand_and_more_data_continues_the_count(folder, old_url, tmp_path, expected):
    with Site(tmp_path, old_url) as site:
        alerts = site.alerts()
        for name, pinned in expected["gauges"].items():
            assert_figures(site.figures(name), pinned["stored"])
            site.send(pinned["later"], topic=f"strainwatch/s/{name}", settle=False)
            assert_figures(site.figures(name), pinned["continued"])
        site.settle()
        for name, pinned in expected["gauges"].items():
            assert_recounted(site, folder, name, pinned["continued"], RECORDS[name])
        assert site.alerts() == alerts
        site.put("unregistered")
        site.settle()
        assert site.figures("unregistered").samples == 50


def test_a_recount_of_the_old_archive_gives_the_same_counts(folder, old_url, tmp_path, expected):
    with Site(tmp_path, old_url) as site:
        for name, pinned in expected["gauges"].items():
            settings = site.gauge(name).counting.settings
            for each in (settings.changed({"curve": "en1993:36"}), settings):
                gauge_changes.put_gauge(site.live, ("s", name), each, "test", accept_coarse=False)
                site.settle()
                assert site.gauge(name).counted.settings == each
            assert_recounted(site, folder, name, pinned["stored"], RECORDS[name][:-LATER])


@formats("0006")
@pytest.mark.parametrize("recount", [False, True])
def test_rosettes_resume_and_recount_exactly(folder, old_url, tmp_path, expected, recount):
    pinned = expected["rosettes"]
    with Site(tmp_path, old_url) as site:
        for name, figures in pinned["stored"].items():
            settings = site.gauge(name).counting.settings
            for each in (settings.changed({"curve": "en1993:36"}), settings) * recount:
                gauge_changes.put_gauge(site.live, ("s", name), each, "test", accept_coarse=False)
                site.settle()
            assert site.gauge(name).status.coarsest
            assert not site.gauge(name).status.progress.coarse_samples
            was_recounted = recount and folder.name < "0007"
            assert_figures(site.figures(name), counts_of(figures) if was_recounted else figures)
        site.send(pinned["later"], topic="strainwatch/s")
        for name, figures in pinned["continued"].items():
            if folder.name < "0007":
                clean = site.gauge(name).counting.new_chain()
                clean.feed(np.array(microstrain(TENSOR)).T, np.arange(TENSOR.shape[1]), [None] * 3)
                figures = figures | {"life_used": clean.figures().life_used}
            assert_figures(site.figures(name), figures)


@formats("0006", "0006")
def test_the_upgrade_recounts_one_gauge_at_a_time_and_once_through_restarts(old_url, tmp_path):
    with Site(tmp_path, old_url) as site:
        before = {gauge.name: gauge for gauge in site.read(gauges.of_structure, "s")}
        alerts = site.alerts()
        reasons = {GaugeDamage.stored(gauge).recomputing.reason for gauge in before.values()}
        assert reasons == {"upgrade"}
        turns = 0
        while scheduler.run_slice(site.live, slice_s=0 if turns < 200 else 0.02):
            assert len(site.read(gauges.stale)) <= 1
            if (turns := turns + 1) in (3, 40):
                site.restart()
        assert turns > 40
        site.restart()
        site.settle()
        entries = site.read(audit.newest, before=END, limit=999, structure="s", gauge=None)
        recounts = [entry for entry in entries if entry.action == "gauge.recounted"]
        assert sorted(entry.gauge for entry in recounts) == sorted(before)
        for entry in recounts:
            old, new = before[entry.gauge].status.figures, site.gauge(entry.gauge)
            assert json.loads(entry.details)["figures"]["life_used"] == old.life_used
            assert GaugeDamage.stored(new).recomputing is None
            assert_figures(new.status.figures, {"miner_damage": old.miner_damage})
        assert site.alerts() == alerts


@formats("0007")
def test_stored_quiet_time_is_still_no_gap_in_a_recount(old_url, tmp_path):
    with Site(tmp_path, old_url) as site:
        gauge_changes.recount(site.live, ("s", "quiet"), "test")
        site.settle()
        assert site.figures("quiet").samples == 6
        assert site.gaps("quiet") == []


@formats("0008")
def test_aged_signal_takes_late_data_and_a_saved_recount_ends_right(old_url, tmp_path):
    late = signal(300, 20)
    with Site(tmp_path, old_url) as site:
        resolutions = [s.thinning.resolution for s in stored(site, "aged") if s.thinning]
        assert resolutions == pytest.approx([2, 1, 0.5, 0.5], rel=1e-5)
        assert site.gauge("recounting").recount_progress > 0
        site.send(window(late, 0, 300, fs=1, t0=T0 + 50 * 86400), topic="strainwatch/s/aged")
        for name, values in (
            ("aged", np.concatenate([AGED[0], late, *AGED[1:]])),
            ("recounting", 2 * np.concatenate(AGED)),
        ):
            cycles, miner_damage = miner_by_peer(values)
            assert_figures(site.figures(name), {"cycles": cycles, "miner_damage": miner_damage})


@formats("0009")
def test_dead_letters_keep_their_state_and_a_held_one_still_counts(old_url, tmp_path):
    with Site(tmp_path, old_url) as site:
        before = site.letters()
        letters = [site.read(dead_letters.find, row.id)[0] for row in before[2:]]
        assert [(e.retained, e.contradicts_record, e.held_after_us) for e in letters] == [
            (True, False, None),
            (False, True, None),
            (False, False, (T0 + 9) * SECOND),
        ]
        send_retained(site)
        site.send(*(ahead_of_the_clock(site, n) for n in (1, 2)), topic="strainwatch/s/clocked")
        assert site.figures("clocked").samples == 40
        assert site.letters() == before[:-1]


def test_a_site_from_before_retention_keeps_everything(folder, old_url, tmp_path):
    with Site(tmp_path, old_url) as site:
        ages = set(dict(site.read(retention.get)).values())
    assert ages == ({"never"} if folder.name < "0008" else {30, 300, "never"})


def test_an_old_backup_can_be_restored(folder, tmp_path, expected):
    (backup := tmp_path / "backup").write_bytes(unpacked(folder / "sqlite.db.gz"))
    restore(backup, tmp_path / SQLITE_FILE, 0, force=False)
    with Site(tmp_path) as site:
        assert_figures(site.figures("long"), expected["gauges"]["long"]["stored"])


def test_a_saved_core_state_resumes(folder, expected):
    assert expected["states"]
    for name, pinned in expected["states"].items():
        chain = Chain.restore((folder / name).read_bytes())
        assert_figures(chain.figures(), pinned["stored"])
        before = chain.figures()
        chain = Chain.restore(chain.save())
        assert chain.figures() == before
        chain.feed(pinned["later"]["values"])
        assert chain.figures().life_used > before.life_used
        assert_figures(chain.figures(), pinned["continued"])
