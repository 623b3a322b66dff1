import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from strainwatch.errors import UserError
from strainwatch.store.database import Database, locate
from strainwatch.store.schema import metadata


def test_the_migrations_give_the_schema_that_the_code_uses(any_site):
    assert any_site.read(lambda c: compare_metadata(MigrationContext.configure(c), metadata)) == []


def test_a_database_from_a_newer_release_is_refused_untouched(any_site):
    with any_site.database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(UserError, match="newer Strainwatch"):
        Database(any_site.database.url, exclusive=False).__enter__()


def test_a_second_service_on_one_database_is_refused(any_site):
    with pytest.raises(UserError, match="another Strainwatch service"):
        Database(any_site.database.url, exclusive=True).__enter__()


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "strainwatch.db").write_text("notes " * 100)
    with pytest.raises(UserError, match="not a database"):
        Database(locate(None, tmp_path), exclusive=True).__enter__()


def test_a_wrong_url_is_refused_without_repeating_its_password(tmp_path):
    with pytest.raises(UserError, match="--database must be") as refusal:
        locate("mysql://user:hunter2@127.0.0.1/db", tmp_path)
    assert "hunter2" not in str(refusal.value)
