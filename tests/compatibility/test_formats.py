"""What any earlier version stored must open whole. `write_fixture.py` adds a format."""

import gzip
import json
from collections import Counter
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import MetaData, NullPool, create_engine, select, text

from strainwatch.documents import Alert
from strainwatch.pipeline import changes
from strainwatch.store import outbox
from strainwatch.store.backups import restore
from strainwatch.store.database import SQLITE_FILE, locate
from strainwatch.webhooks.settings import WebhookSettings
from strainwatch_core import Chain
from tests.support.site import Site

FORMATS = sorted((Path(__file__).parent / "formats").iterdir())


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture(params=["sqlite", "postgresql"])
def old_url(request, folder, tmp_path):
    """Lay the database down as it was, not yet migrated."""
    if request.param == "sqlite":
        (tmp_path / SQLITE_FILE).write_bytes(unpacked(folder / "sqlite.db.gz"))
        return None
    url = request.getfixturevalue("postgres_url")
    with psycopg.connect(url) as connection:
        connection.execute(unpacked(folder / "postgresql.sql.gz"))
    return url


def unpacked(path):
    return gzip.decompress(path.read_bytes())


def assert_figures(figures, pinned):
    assert {key: getattr(figures, key) for key in pinned} == pytest.approx(pinned, rel=1e-9, abs=0)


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
        assert {Alert.of(row).gauge for row in site.alerts()} == alerted
        assert [letter.kind for letter in site.letters()] == ["undecodable", "unknown-gauge"]
        assert [round((gap.end_us - gap.start_us) / 1e6) for gap in site.gaps("long")] == [3601] * 2
        assert site.history("long")[-1].samples == 8400
        (hook,) = site.read(outbox.list_webhooks)
        assert WebhookSettings.model_validate_json(hook.settings).origin == "http://127.0.0.1:9"


def test_the_figures_stand_and_more_data_continues_the_count(old_url, tmp_path, expected):
    with Site(tmp_path, old_url) as site:
        alerts = site.alerts()
        for name, pinned in expected["gauges"].items():
            assert_figures(site.figures(name), pinned["stored"])
            site.send(pinned["later"], topic=f"strainwatch/s/{name}")
            assert_figures(site.figures(name), pinned["continued"])
        assert site.alerts() == alerts
        site.put("unregistered")
        site.settle()
        assert site.figures("unregistered").samples == 50


def test_a_recount_of_the_old_archive_gives_the_same_figures(old_url, tmp_path, expected):
    with Site(tmp_path, old_url) as site:
        for name, pinned in expected["gauges"].items():
            settings = site.gauge(name).recipe.settings
            for each in (settings.changed({"curve": "en1993:36"}), settings):
                changes.put_gauge(site.pipeline, ("s", name), each, "test", accept_coarse=False)
                site.settle()
                assert site.gauge(name).counted_recipe.settings == each
            assert_figures(site.figures(name), pinned["stored"])


@pytest.mark.parametrize(
    "folder", [each for each in FORMATS if each.name >= "0006"], ids=lambda folder: folder.name
)
@pytest.mark.parametrize("recount", [False, True])
def test_rosettes_resume_and_recount_exactly(old_url, tmp_path, expected, recount):
    pinned = expected["rosettes"]
    with Site(tmp_path, old_url) as site:
        for name, figures in pinned["stored"].items():
            settings = site.gauge(name).recipe.settings
            for each in (settings.changed({"curve": "en1993:36"}), settings) * recount:
                changes.put_gauge(site.pipeline, ("s", name), each, "test", accept_coarse=False)
                site.settle()
            assert site.gauge(name).status.coarsest
            assert not site.gauge(name).status.progress.coarse_samples
            assert_figures(site.figures(name), figures)
        site.send(pinned["later"], topic="strainwatch/s")
        for name, figures in pinned["continued"].items():
            assert_figures(site.figures(name), figures)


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
        chain.feed(pinned["later"]["values"])
        assert_figures(chain.figures(), pinned["continued"])
