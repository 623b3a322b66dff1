"""The relative response from signals to its alert, through restarts, late data and the API."""

import shutil

import httpx
import numpy as np
import orjson
import pytest

from benchmarks.girders import Bridge, weakened
from strainwatch.admin import response_reference
from strainwatch.alerts.alert import Alert
from strainwatch.alerts.chat import Note
from strainwatch.api.app import create_app
from strainwatch.api.context import Parts
from strainwatch.api.hosts import Hosts
from strainwatch.api.keyring import Keyring
from strainwatch.assessment.response.summary import response_of
from strainwatch.assessment.response.tracker import Tracker
from strainwatch.maintenance.events import turns
from strainwatch.pipeline.writer import Writer
from strainwatch.store import audit, structures
from strainwatch.times import END
from tests.support.loads import configure, send, truck
from tests.support.site import T0, Site

NAMES, FS, CRACKED_FROM = "abcde", 2, 9
DAY_S = 86_400


def send_days(site, numbers, names=NAMES):
    """Send 40 trucks at noon of each day. From `CRACKED_FROM` on, b sheds 15% to a and c."""
    for number in numbers:
        peaks = Bridge(seed=5).day(0, most=600)[np.random.default_rng(number).permutation(160)[:40]]
        peaks = weakened(2 * peaks, 1, 0.15 * (number >= CRACKED_FROM), girders=5)
        t = np.arange(440 * FS) / FS
        stress = np.array([truck(t, 10 + 10 * i, 1.0) for i in range(40)]).T @ peaks
        records = {name: stress[:, NAMES.index(name)].round(2) for name in names}
        send(site, records, FS, seconds=440, t0=T0 + (number + 0.5) * DAY_S)
    site.find_events()


def states(site):
    return [each.state for each in site.read(response_of, "s").gauges]


@pytest.fixture(scope="module")
def _cracked_file(tmp_path_factory, _migrated_file):
    shutil.copy(_migrated_file, folder := tmp_path_factory.mktemp("cracked"))
    with Site(folder) as site:
        for name in NAMES:
            site.put(name)
        send_days(site, range(4))
        assert states(site) == ["learning"] * 5
        site.restart()
        send_days(site, range(4, 15))
        return site.database.file


@pytest.fixture
def cracked(tmp_path, _cracked_file):
    """A site with a reference from a week, two sound days, and five finished ones with a crack."""
    shutil.copy(_cracked_file, tmp_path)
    with Site(tmp_path) as site:
        yield site


def test_a_cracked_girder_raises_one_alert_that_says_what_it_can_mean(cracked, monkeypatch):
    taken, add_day = [], Tracker.add_day
    monkeypatch.setattr(Tracker, "add_day", lambda *a: taken.append(a[1]) or add_day(*a))
    send_days(cracked, [15])
    cracked.restart()
    cracked.find_events()
    assert taken == [T0 // DAY_S + 14]
    [alert] = map(Alert.of, cracked.alerts())
    assert (alert.gauge, alert.metric, alert.stands) == ("b", "response_change", True)
    assert -0.25 < alert.value < -0.14
    assert "sheds load" in (sentence := Note.of(alert, "").sentence) and "debonded" in sentence
    assert states(cracked) == ["watching", "changed", "watching", "watching", "watching"]


def test_new_settings_of_a_gauge_change_neither_the_ratios_nor_the_alert(cracked):
    before = cracked.read(response_of, "s").gauges
    cracked.put("b", stress_factor=1.25)
    cracked.find_events()
    for now, was in zip(cracked.read(response_of, "s").gauges, before, strict=True):
        assert now.ratio == pytest.approx(was.ratio, abs=0.02)
        assert (now.state, now.reference_until) == (was.state, was.reference_until)
    assert [alert.cleared_us for alert in cracked.alerts()] == [None]


@pytest.mark.parametrize("any_site", ["postgresql"], indirect=True)
def test_files_that_come_gauge_by_gauge_give_the_same_alert(any_site):
    site = any_site
    for name in NAMES:
        site.put(name)
    send_days(site, range(15), "ab")
    assert site.read(response_of, "s").gauges[1].ratio is None
    send_days(site, range(15), "cde")
    assert [alert.gauge for alert in site.alerts()] == ["b"]
    assert str(site.read(response_of, "s").gauges[1].reference_from) == "2026-01-01"


def test_the_setting_turns_the_alert_off_and_on(cracked):
    for change, standing in ((0, 0), (0.12, 1), (0.5, 0)):
        configure(cracked, response={"alert_change": change})
        cracked.find_events()
        assert sum(alert.cleared_us is None for alert in cracked.alerts()) == standing


@pytest.mark.parametrize("job", ["response", "response-progress"])
def test_a_damaged_state_is_made_again_and_the_alert_stays(cracked, job):
    with cracked.live.transaction() as batch:
        structures.put_state(batch.connection, "s", job, b"damaged")
    assert states(cracked)[1] == "changed"
    send_days(cracked, [15])
    assert -0.25 < cracked.read(response_of, "s").gauges[1].ratio - 1 < -0.14
    assert [alert.cleared_us for alert in cracked.alerts()] == [None]


def test_a_reference_that_is_accepted_during_a_day_s_work_is_not_overwritten(cracked, monkeypatch):
    def pause(*_):
        paused.append(True)
        yield

    paused = []
    monkeypatch.setattr(Tracker, "add_day", pause)
    send(cracked, {"a": np.zeros(60)}, FS, t0=T0 + 15.5 * DAY_S)
    while not paused:
        assert turns.run_due(cracked.live, 0.0)
    response_reference.accept(cracked.live, "s", None, "", "test")
    cracked.find_events()
    assert states(cracked) == ["learning"] * 5


def test_two_gauges_are_too_few(site):
    for name in "ab":
        site.put(name)
    send_days(site, range(2), "ab")
    assert (found := site.read(response_of, "s")).state == "too-few"
    assert "3 gauges" in found.message and [each.ratio for each in found.gauges] == [None, None]


@pytest.mark.anyio
async def test_the_owner_accepts_the_new_state_which_clears_the_alert_for_good(cracked):
    keyring = Keyring(cracked.database, admin_token=None, run_token="")
    parts = Parts(cracked.database, writer := Writer(cracked.live), None, None)
    transport = httpx.ASGITransport(create_app(parts, keyring, Hosts("127.0.0.1", [])))
    url = "http://127.0.0.1/api/v1/structures"
    async with httpx.AsyncClient(transport=transport, base_url=url) as http:
        shown = (await http.get("/s/response?days=7")).json()
        assert (shown["state"], shown["days"][0]) == ("changed", "2026-01-08")
        assert [r < 0.87 for r in shown["gauges"][1]["daily_ratios"]] == [False] * 2 + [True] * 5
        assert (await http.get("/other/response")).status_code == 404
        assert (await http.post("/s/response/reference", json={"gauges": ["z"]})).status_code == 404
        assert (await http.post("/s/response/reference")).json()["state"] == "learning"
    writer.close()
    [entry] = cracked.read(audit.newest, before=END, limit=1, structure="s", gauge=None)
    assert entry.action == "response.reference_accepted"
    assert orjson.loads(entry.details)["ratios"]["b"] == shown["gauges"][1]["ratio"]
    send_days(cracked, range(15, 28))
    assert [alert.cleared_us is None for alert in cracked.alerts()] == [False]
    assert cracked.read(response_of, "s").gauges[1].ratio == pytest.approx(1, abs=0.02)
