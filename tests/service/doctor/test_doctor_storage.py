"""`strainwatch doctor`: faults of the disk and the database, which it leaves unchanged."""

import os
import shutil

import psycopg
import pytest
from sqlalchemy import text

from strainwatch.doctor import storage
from strainwatch.maintenance import periodic
from strainwatch.store import alerts
from strainwatch.times import DAY
from tests.support.doctor import NOW_US, assert_one, said
from tests.support.servers import free_port
from tests.support.site import Site


def execute(site, statement):
    with site.database.write() as connection:
        connection.execute(text(statement))


def test_a_sound_site_has_no_problem_and_its_files_stay_as_they_are(site, tmp_path):
    site.__exit__()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert said(tmp_path) == []
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_no_database_is_created_or_migrated(site, tmp_path, postgres_url):
    assert "There is no site" in said(tmp_path / "new", level="note")[0]
    assert not (tmp_path / "new").exists()
    assert "There is no site" in said(tmp_path, level="note", database=postgres_url)[0]
    with psycopg.connect(postgres_url) as connection:
        tables = connection.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'")
        assert tables.fetchall() == []
    execute(site, "UPDATE alembic_version SET version_num = '0007'")
    for _ in range(2):
        assert "earlier format 0007" in said(tmp_path, level="note")[0]


def test_an_empty_database_file_is_a_problem_and_its_log_is_kept(tmp_path):
    (tmp_path / "strainwatch.db").touch()
    (log := tmp_path / "strainwatch.db-wal").write_bytes(b"newest data")
    assert_one(said(tmp_path), "holds no site", "Restore a backup")
    assert log.read_bytes() == b"newest data"


def test_backups_on_a_drive_that_is_not_mounted(tmp_path):
    assert_one(said(tmp_path, backup_dir=tmp_path / "drive" / "b"), "drive does not exist")
    within = {"backup_dir": tmp_path / "new" / "b"}
    assert said(tmp_path / "new", **within) == []
    assert "same disk as the data" in said(tmp_path / "new", level="note", **within)[0]


def test_a_disk_that_is_full_or_cannot_be_written(site, tmp_path, monkeypatch):
    assert "is not a folder" in said(site.database.file / "data")[0]
    assert_one(said(tmp_path, backup_dir=site.database.file), "is not a folder")
    with monkeypatch.context() as patch:
        usage = shutil.disk_usage(tmp_path)._replace(free=3_000_000)
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        assert_one(said(tmp_path), "Only 3 MB are free", "Delete other files", "never shrinks")
        usage = usage._replace(total=42_000_000, free=40_000_000)
        assert said(tmp_path) == [] and "Only 40 MB" in said(tmp_path, level="note")[0]
    monkeypatch.setattr(os, "access", lambda _, mode: not mode & os.W_OK)  # root writes anywhere
    folder, file = said(tmp_path)
    assert "disk: This user cannot write" in folder and "database: This user cannot write" in file


def test_a_file_with_a_damaged_page_or_that_is_no_database(site, tmp_path, monkeypatch):
    page = site.read(
        lambda c: c.scalar(text("SELECT rootpage FROM sqlite_master WHERE name='gaps'"))
    )
    site.__exit__()
    with site.database.file.open("r+b") as file:
        file.seek((page - 1) * 8192)
        file.write(b"\xff" * 100)
    assert_one(said(tmp_path), "database: ", "damaged")
    site.database.file.write_bytes(b"no database" * 100)
    assert_one(said(tmp_path), "file is not a database")


def test_a_file_too_large_to_check_in_time_is_no_problem(site, tmp_path, monkeypatch):
    execute(site, "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n LIMIT 999) "
            "INSERT INTO site SELECT i, '' FROM n")  # fmt: skip
    monkeypatch.setattr(storage, "_FILE_CHECK_S", -1.0)
    assert said(tmp_path) == [] and "too large" in said(tmp_path, level="note")[0]


def test_faults_of_postgresql(postgres, postgres_url, tmp_path):
    closed = f"postgresql://anna:hidden@127.0.0.1:{free_port()}/site"
    assert_one(texts := said(tmp_path, database=closed), "Connection refused")
    assert "hidden" not in texts[0]
    assert_one(said(tmp_path, database=postgres_url, backup_dir=tmp_path), "is for SQLite")
    with Site(tmp_path, postgres_url):
        assert said(tmp_path, database=postgres_url) == []
        assert "another process uses" in " ".join(
            said(tmp_path, level="note", database=postgres_url)
        )
    name = postgres_url.rpartition("/")[2]
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        connection.execute(f"CREATE DATABASE {name}_1 ENCODING LATIN1 TEMPLATE template0")
    assert_one(said(tmp_path, database=postgres_url), "read-only")
    assert_one(said(tmp_path, database=f"{postgres_url}_1"), "LATIN1")


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "from a newer Strainwatch"),
        ("UPDATE status SET figures = '{'", "damaged for s/g. Run `strainwatch check`"),
        ("UPDATE gauges SET recipe = '{'", "damaged for s/g"),
    ],
)
def test_faults_in_what_is_stored(site, tmp_path, statement, expected):
    execute(site, statement)
    assert_one(said(tmp_path), expected)


def test_what_the_service_has_noted(site, tmp_path):
    site.send(b"{}")
    assert_one(said(tmp_path), "1 were set aside as undecodable", "retry?kind=undecodable")
    site.now_us += 2 * DAY
    periodic.run_checks(site.live, NOW_US)
    assert_one(said(tmp_path, site.now_us), "No samples arrive for s/g")
    with site.database.write() as connection:
        breach = {"metric": "m", "threshold": 1, "value": 1, "severity": "warning", "raised_us": 0}
        alerts.add(connection, condition="backup_failed", message="The backup failed", **breach)
    assert 'the service reported: "The backup failed"' in said(tmp_path, site.now_us)[-1]
