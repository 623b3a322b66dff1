from pathlib import Path

import pytest

from strainwatch.admin import structure_changes
from strainwatch.admin.site_file import apply_site
from strainwatch.config.site import read_site
from strainwatch.config.structure import StructureEntry
from strainwatch.errors import ConflictError, UserError
from strainwatch.store import audit, gauges, outbox, structures
from strainwatch.times import END
from tests.support.site import T0

GAUGE = '[structures.s.gauges.g]\ncurve = "en1993:71"\nunit = "mpa"\n'
WEBHOOK = '[[webhooks]]\nurl = "http://127.0.0.1:9/hook"\nsecret_env = "HOOK_SECRET"\n'
WEIGHING = '[structures.s.weighing]\ngauges = ["g"]\nmpa_per_tonne = 2\n'
SECRET = "whsec_" + "A" * 32


@pytest.fixture
def declare(site, tmp_path):
    def apply(text, encoding="utf-8"):
        (path := tmp_path / "site.toml").write_text(text, encoding)
        site.restart()
        apply_site(site.live, read_site(path))
        site.settle()

    return apply


def test_the_example_declares_its_gauges_with_shared_defaults(site, declare):
    declare((Path(__file__).parents[3] / "deploy" / "site.example.toml").read_text())
    found = site.read(gauges.of_structure, "river-bridge")
    assert [(g.name, g.counting.settings.curve, g.counting.settings.zero) for g in found] == [
        ("midspan", "en1993:71", "first"),
        ("stiffener", "en1993:80", "first"),
    ]
    assert found[0].status.figures.life_used == 0.35


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_is_read(site, declare, encoding):
    declare(GAUGE + 'title = "Brücke"\r\n', encoding)
    assert site.gauge().counting.settings.title == "Brücke"


def test_a_changed_entry_recounts_and_a_removed_one_keeps_its_damage(site, declare):
    declare(GAUGE)
    site.send({"t0": T0, "fs": 1, "values": [0, 80, 0]})
    declare(GAUGE.replace("71", "80"))
    declare("")
    assert site.figures().miner_damage == pytest.approx(1 / 2e6)


def test_a_change_through_the_api_stands_until_the_entry_changes(site, declare):
    declare(GAUGE)
    site.put(gate_mpa=5)
    declare(GAUGE)
    assert site.gauge().counting.settings.gate_mpa == 5
    declare(GAUGE + "gate_mpa = 3")
    assert site.gauge().counting.settings.gate_mpa == 3


def test_a_declared_webhook_is_kept_once_and_goes_with_its_entry(site, declare, monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", SECRET)
    declare(WEBHOOK)
    declare(WEBHOOK)
    assert [(row.id, row.secret) for row in site.read(outbox.list_webhooks)] == [(1, SECRET)]
    declare("")
    assert site.read(outbox.list_webhooks) == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (GAUGE + "gate = 1", "structures.s.gauges.g.gate: unknown key"),
        (GAUGE + "gate_mpa = 1,5", "line 4"),
        ("[structure.s]", "structure: unknown key"),
        (WEBHOOK, "webhooks.0: the variable that secret_env names is not set"),
        (WEBHOOK.replace("secret_env", "secret"), "webhooks.0.secret: must be whsec_"),
    ],
)
def test_a_fault_is_named_with_its_place(declare, text, said):
    with pytest.raises(UserError, match=said):
        declare(text)


def put_structure(site, **keys):
    structure_changes.put_structure(site.live, "s", StructureEntry(**keys), "test")


@pytest.mark.parametrize("declared", ["", WEIGHING])
def test_a_known_load_from_the_api_stands_until_the_weighing_table_changes(site, declare, declared):
    declare(GAUGE + declared)
    known = {"at": "2026-01-01T10:00:00Z", "tonnes": 32}
    put_structure(site, weighing={"gauges": ["g"], "known_load": known})
    for edit in ("", "[structures.s.events]\nquiet_s = 5\n"):
        declare(GAUGE + declared + edit)
        assert site.read(structures.settings, "s").weighing.known_load.tonnes == 32
    assert site.read(structures.settings, "s").events.quiet_s == 5
    declare(GAUGE + WEIGHING.replace("2", "3"))
    settings = site.read(structures.settings, "s")
    assert (settings.weighing.mpa_per_tonne, settings.events.quiet_s) == (3, 3)
    declare(GAUGE)
    assert site.read(structures.settings, "s").weighing is None


def test_a_new_table_is_applied_and_logged_once_even_if_it_states_the_default(site, declare):
    put_structure(site, events={"threshold_mpa": 4})
    for _ in range(2):
        declare("[structures.s.events]\nthreshold_mpa = 10\n")
    assert site.read(structures.settings, "s").events.threshold_mpa == 10
    entries = site.read(audit.newest, before=END, limit=9, structure="s", gauge=None)
    assert [entry.actor for entry in entries] == ["site.toml", "test"]


def test_an_unknown_weighing_gauge_is_named_and_nothing_is_applied(site, declare):
    with pytest.raises(UserError, match=r"structures\.s\.weighing\.gauges: there is no gauge 'h'"):
        declare(GAUGE + WEIGHING.replace('"g"', '"h"'))
    assert site.read(gauges.structure_names) == []


def test_a_weighing_gauge_cannot_become_a_rosette(site, declare):
    declare(GAUGE + WEIGHING)
    with pytest.raises(ConflictError, match="'g' cannot be made a rosette"):
        site.put(rosette={"gauges": ["a", "b", "c"], "angles_deg": [0, 45, 90]})
