import psycopg
import pytest

from strainwatch.store.database import SQLITE_FILE
from tests.compatibility.fixtures import FORMATS, unpacked


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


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
