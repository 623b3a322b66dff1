"""Choosing a site's retention, through the API or in site.toml."""

import pytest

from strainwatch.admin.site_file import apply_site
from strainwatch.config.site import read_site
from strainwatch.errors import UserError
from strainwatch.store import retention
from tests.support.retention import choose


def test_a_key_that_a_change_leaves_out_stays(site):
    choose(site, half_gate_after_days="never", gate_after_days="never")
    choose(site, delete_after_days=1000)
    assert list(dict(site.read(retention.get)).values()) == ["never", "never", 1000]


def declare(site, tmp_path, lines):
    (tmp_path / "site.toml").write_text(lines)
    apply_site(site.live, read_site(tmp_path / "site.toml"))
    return dict(site.read(retention.get))


def test_site_toml_sets_the_retention_only_when_its_table_changes(site, tmp_path):
    default = {"half_gate_after_days": 30, "gate_after_days": 300, "delete_after_days": "never"}
    assert declare(site, tmp_path, "") == default
    table = '[retention]\ngate_after_days = "never"'
    assert declare(site, tmp_path, table) == default | {"gate_after_days": "never"}
    choose(site, gate_after_days=100)
    assert declare(site, tmp_path, table)["gate_after_days"] == 100
    assert declare(site, tmp_path, "")["gate_after_days"] == 100
    assert declare(site, tmp_path, "[retention]") == default


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("gate_after_days = 0", "retention.gate_after_days: give whole days"),
        ("gate_after_days = 1.5", "retention.gate_after_days: give whole days"),
        ("delete_after_days = false", "retention.delete_after_days: give whole days"),
        ("delete_after_days = 30", "delete_after_days must be 90 or more"),
        ("delete_after = 400", "retention.delete_after: unknown key"),
    ],
)
def test_a_bad_retention_names_its_key(site, tmp_path, line, error):
    with pytest.raises(UserError, match=error):
        declare(site, tmp_path, f"[retention]\n{line}")
