import os
import re
import shutil
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Event

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from tests.support.servers import program
from tests.support.site import Site, miner_by_peer, signal, window

VALUES = signal(20_000)


def run(command, file, data_dir, *more):
    arguments = [command, file, "--data-dir", data_dir, *more]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def samples_in(folder, url=None):
    """Check that the figures, and a recount of the archive, are those of the record's start."""
    with Site(folder, url) as site:
        samples = site.figures().samples
        for rule in ("rege-pavlou", "miner"):
            site.put(rule=rule)
            site.settle()
            found = site.figures().cycles, site.figures().miner_damage
            assert found == pytest.approx(miner_by_peer(VALUES[:samples]), rel=1e-9, abs=0)
    return samples


@pytest.fixture
def backup(tmp_path):
    """A backup of 1,000 samples, from a site that has gone on to 2,000."""
    with Site(tmp_path / "site") as site:
        site.put()
        site.send(window(VALUES, 0, 1000))
        run("backup", tmp_path / "backup.db", tmp_path / "site")
        site.send(window(VALUES, 1000, 2000))
    return tmp_path / "backup.db"


def test_a_backup_taken_while_samples_arrive_is_one_moment(tmp_path):
    done = Event()

    def feed():
        for first in range(100, len(VALUES), 20):
            if not done.is_set():
                site.send(window(VALUES, first, first + 20))

    with Site(tmp_path / "site") as site, ThreadPoolExecutor(1) as thread:
        site.put()
        site.send(window(VALUES, 0, 100))
        feeding = thread.submit(feed)
        for n in range(3):
            run("backup", tmp_path / f"{n}.db", tmp_path / "site")
        done.set()
        feeding.result()
    for n in range(3):
        run("restore", tmp_path / f"{n}.db", tmp_path / f"copy{n}")
        assert samples_in(tmp_path / f"copy{n}") >= 100
        for file in (f"{n}.db", f"copy{n}/strainwatch.db"):
            assert (tmp_path / file).stat().st_mode & 0o777 == 0o600
    assert not list(tmp_path.rglob("*.part*"))


def test_a_backup_replaces_nothing_unasked_and_never_the_database(backup, tmp_path):
    with pytest.raises(UserError, match="--force"):
        run("backup", backup, tmp_path / "site")
    with pytest.raises(UserError, match="the database itself"):
        run("backup", tmp_path / "site/strainwatch.db", tmp_path / "site", "--force")
    with pytest.raises(UserError, match="no database"):
        run("backup", backup, tmp_path / "nowhere", "--force")
    with pytest.raises(UserError, match="pg_dump"):
        run("backup", backup, tmp_path, "--database", "postgresql://127.0.0.1/db")


def test_a_restore_is_refused_while_the_database_is_in_use(backup, tmp_path):
    with Site(tmp_path / "site"), pytest.raises(UserError, match="Stop it first"):
        run("restore", backup, tmp_path / "site", "--force")
    assert samples_in(tmp_path / "site") == 2000


def test_a_forced_restore_keeps_the_old_database_with_its_log(backup, tmp_path):
    crashed = tmp_path / "crashed"
    with Site(tmp_path / "site") as site:
        site.send(window(VALUES, 2000, 3000))
        shutil.copytree(tmp_path / "site", crashed)
    assert (crashed / "strainwatch.db-wal").stat().st_size
    with pytest.raises(UserError, match=r"is in strainwatch\.db-wal"):
        run("restore", crashed / "strainwatch.db", tmp_path / "new")
    with pytest.raises(UserError, match="--force"):
        run("restore", backup, crashed)
    kept = re.search(r"kept as (.*)\.", run("restore", backup, crashed, "--force"))[1]
    assert samples_in(crashed) == 1000
    assert samples_in(crashed, f"sqlite:///{kept}") == 3000


def flip_a_reading(path):
    content = bytearray(path.read_bytes())
    content[content.index(VALUES[500:501].tobytes())] ^= 1
    path.write_bytes(content)


def edited(*statements):
    def edit(path):
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(";".join(["PRAGMA user_version = 0", *statements]))

    return edit


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (flip_a_reading, "damaged"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (lambda path: path.write_text("notes"), "not a Strainwatch backup"),
        (Path.unlink, "No such file"),
        (edited("DELETE FROM gauges"), "damaged"),
        (edited("DROP TABLE alembic_version"), "not a Strainwatch database"),
        (edited("UPDATE alembic_version SET version_num = '9999'"), "newer Strainwatch"),
    ],
)
def test_a_bad_backup_is_refused_and_the_site_is_untouched(backup, tmp_path, spoil, said):
    spoil(backup)
    with pytest.raises(UserError, match=said):
        run("restore", backup, tmp_path / "site", "--force")
    assert samples_in(tmp_path / "site") == 2000


def test_the_manuals_recipe_backs_up_and_restores_postgresql(postgres, tmp_path):
    manual = (Path(__file__).parents[3] / "docs/backup.md").read_text()
    dump, load = re.findall(r"^pg_(?:dump|restore) .*", manual, re.MULTILINE)
    old, new = postgres.new_database(), postgres.new_database()
    path = os.pathsep.join([str(Path(program("pg_dump")).parent), os.environ["PATH"]])
    env = {"PATH": path, "STRAINWATCH_DATABASE": old, "NEW_DATABASE": new}
    with Site(tmp_path, old) as site:
        site.put()
        site.send(window(VALUES, 0, 1000))
        subprocess.run(dump, shell=True, check=True, cwd=tmp_path, env=env, timeout=60)
    subprocess.run(load, shell=True, check=True, cwd=tmp_path, env=env, timeout=60)
    with Site(tmp_path, new) as site:
        site.put("another")
        site.send(window(VALUES, 1000, 2000))
    assert samples_in(tmp_path, new) == 2000
