"""`strainwatch demo` as a process of its own, with its output redirected."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from datetime import datetime

import httpx
import numpy as np
import psutil
import pytest

from strainwatch.demo.bridge import bridge, heavy_transport_mpa
from strainwatch.demo.crane import crane
from strainwatch.demo.simulation import DAY_S
from strainwatch.times import SECOND, to_iso
from tests.support import commands
from tests.support.report import Page
from tests.support.waiting import wait_until

PAST_DAYS = 45


class Demo:
    def __init__(self, folder, cold):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self._log = folder / "output"
        env = {k: v for k, v in os.environ.items() if not k.startswith(("STRAINWATCH_", "PYTHONU"))}
        env |= {"TMPDIR": str(self.temporary), "STRAINWATCH_MQTT_PORT": "0"}
        with self._log.open("wb") as log:
            self.process = commands.start(
                "demo", "--port", "0", stdout=log, stderr=log, env=env, cold=cold
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.output or self.process.poll() is not None, timeout=240)
        assert text in self.output

    def get(self, path):
        return json.loads(self.text(path))

    def text(self, path):
        url = re.search(r"(http://\S+)/docs", self.output)[1]
        return (
            httpx.get(f"{url}/api/v1/{path}", trust_env=False, timeout=30).raise_for_status().text
        )

    def assert_stops_cleanly(self, number):
        children = psutil.Process(self.process.pid).children(recursive=True)
        self.process.send_signal(number)
        assert self.process.wait(60) == 0
        assert not [child for child in children if child.is_running()]
        assert not list(self.temporary.iterdir())
        assert not re.search("Traceback|WARNING|ERROR", self.output)


@contextmanager
def running_demo(folder, *, cold=False):
    demo = Demo(folder, cold)
    try:
        yield demo
    finally:
        demo.process.kill()
        demo.process.wait()
        print(demo.output)


def seconds(time):
    return int(datetime.fromisoformat(time).timestamp())


def planted(demo, make):
    """Return the simulation of the demo's day, and its weights by slot for the whole past days."""
    first_day = demo.get("structures/bridge/events/summary")["by_day"][0]["day"]
    start_s = seconds(f"{first_day}T00:00:00Z")
    structure = make(today_s := start_s + PAST_DAYS * DAY_S)
    slots = np.arange(start_s // structure.slot_s, today_s // structure.slot_s)
    return structure, start_s, structure.timetable(slots)[1].reshape(PAST_DAYS, -1)


def found_and_planted_tonnes(demo, make, days):
    """Check each past day's count of events, and return the loads of the last days in pairs."""
    structure, start_s, tonnes = planted(demo, make)
    path, today = f"structures/{structure.name}", to_iso((start_s + PAST_DAYS * DAY_S) * SECOND)
    by_day = demo.get(f"{path}/events/summary?end={today}")["by_day"]
    assert [day["events"] for day in by_day] == [n for n in (tonnes > 0).sum(axis=1) if n]
    from_s = start_s + (PAST_DAYS - days) * DAY_S
    listed = demo.text(f"{path}/export/events.csv?start={to_iso(from_s * SECOND)}&end={today}")
    rows = list(csv.DictReader(listed.splitlines()))
    slots = [(seconds(row["start"]) - from_s) // structure.slot_s for row in rows]
    return np.array([float(row["load_tonnes"]) for row in rows]), tonnes[-days:].ravel()[slots]


def by_the_test_truck(structure, stress_mpa):
    """Return the tonnes that the four girders' peaks stand for, without noise."""
    [test_truck] = structure.special.values()
    return 40 * stress_mpa[:4].max(axis=1).sum() / test_truck.stress_mpa[:4].max(axis=1).sum()


def check_the_past_is_counted_with_one_outage_and_only_the_planned_alerts(demo):
    assert "All data is simulated" in demo.output
    past, live = demo.output.split("Live until Ctrl-C")
    assert sorted(re.findall(r"ALERT (.*) is", past)) == [
        "critical crane/hoist-lug: lift_overload",
        "warning bridge/cover-plate: life_used",
        "warning bridge/girder-3: response_change",
        "warning crane/hoist-lug: duty_used",
    ]
    assert re.findall(r"ALERT (.*) is", live) == ["critical bridge/midspan: peak_stress_mpa"]
    # Without its sequence effect, it would cost about an hour's traffic.
    assert float(re.search(r"as much as (\S+) days", live)[1]) > 1

    paths = {
        gauge: f"structures/{structure}/gauges/{gauge}"
        for structure, gauge in re.findall(r"^ *(bridge|crane)/(\S+)", past, re.MULTILINE)
    }
    gaps = {gauge: demo.get(f"{path}/gaps")["items"] for gauge, path in paths.items()}
    (outage,) = gaps.pop("cross-girder")
    assert (seconds(outage["end"]) - seconds(outage["start"])) // DAY_S == 4
    assert list(gaps.values()) == [[]] * 7
    damages = {gauge: demo.get(f"{path}/damage") for gauge, path in paths.items()}
    assert [damage["warnings"] for damage in damages.values()] == [[]] * 8
    girder = damages["girder"]
    assert (girder["rule"], girder["settings"]["mean_stress"]) == ("rege-pavlou", "goodman")
    assert PAST_DAYS * 24 <= girder["measured_hours"] < (PAST_DAYS + 2) * 24


def check_every_truck_is_found_and_weighed_against_the_test_truck(demo):
    found, true = found_and_planted_tonnes(demo, bridge, days=4)
    # By the influence line, the trucks' lengths give 0.97 to 1.18. Their bounce adds its own error.
    assert 0.8 < min(found / true) < max(found / true) < 1.5
    assert np.median(found / true) == pytest.approx(1, abs=0.1)
    structure, start_s, _ = planted(demo, bridge)
    slots = np.arange((PAST_DAYS - 4) * DAY_S, PAST_DAYS * DAY_S, structure.slot_s) + start_s
    loads, tonnes = structure.timetable(slots // structure.slot_s)
    factors = np.array(
        [by_the_test_truck(structure, each.stress_mpa) / each.tonnes for each in structure.usual]
    )
    assert found == pytest.approx((factors[loads] * tonnes)[tonnes > 0], rel=0.04, abs=1.5)
    known = demo.get("structures/bridge")["weighing"]["known_load"]
    since = to_iso((seconds(known["at"]) - 5) * SECOND)
    [event] = demo.get(f"structures/bridge/events?start={since}&limit=1")["items"]
    assert event["load_tonnes"] == 40


def check_every_lift_is_weighed_and_the_duty_follows(demo):
    found, true = found_and_planted_tonnes(demo, crane, days=21)
    # The past has single readings, each with 0.027 t of noise, which is over 3% of the lightest.
    assert found == pytest.approx(true, rel=0.03, abs=6 * 2**0.5 * 0.027)
    duty, tonnes = demo.get("structures/crane/duty"), planted(demo, crane)[2]
    cycles = ((tonnes / 32) ** 3).sum()
    assert duty["spectrum_factor"] == pytest.approx(cycles / (tonnes > 0).sum(), rel=0.01)
    period = duty["working_period"]
    assert period["share_used"] == pytest.approx((1.2 * 664e3 * 0.25 + cycles) / 250e3, abs=5e-4)
    years = (1 - period["share_used"]) / (cycles / 250e3 * 365.25 / PAST_DAYS)
    left_s = seconds(period["runs_out_at"]) - seconds(duty["last_sample_at"])
    assert left_s / DAY_S / 365.25 == pytest.approx(years, rel=0.05)
    assert [lift["tonnes"] for lift in duty["overloads"]["latest"]] == [pytest.approx(38, rel=0.01)]
    assert 1.02 < duty["dynamic_factor"]["mean"] < 1.2
    assert duty["warnings"] == []


def check_the_transports_alert_links_to_its_event_with_full_rate_waveforms(demo):
    [alert] = [each for each in demo.get("alerts")["items"] if each["metric"] == "peak_stress_mpa"]
    assert f"links to event {alert['event_id']}:" in demo.output
    path = f"structures/bridge/events/{alert['event_id']}"
    tonnes = by_the_test_truck(planted(demo, bridge)[0], heavy_transport_mpa(np.arange(0, 4, 0.02)))
    assert demo.get(path)["load_tonnes"] == pytest.approx(tonnes, rel=0.03)
    waveforms = {each["gauge"]: each for each in demo.get(f"{path}/waveform")["gauges"]}
    assert [each["resolution"] for each in waveforms.values()] == ["full-rate"] * 6
    assert max(waveforms["midspan"]["stress_mpa"]) == pytest.approx(alert["value"], abs=0.01)


def check_the_cracked_girder_shows_in_the_response_and_in_the_report(demo):
    gauges = demo.get("structures/bridge/response")["gauges"]
    [changed] = [gauge for gauge in gauges if gauge["state"] == "changed"]
    # It has lost 20%, and its neighbours have gained that.
    assert changed["gauge"] == "girder-3"
    assert 0.72 < changed["ratio"] < 0.85
    page = Page(demo.text("structures/bridge/report?gauge=girder-3"))
    assert f"Alert on girder-3 (at {changed['ratio']:.0%} of its reference)" in page.text
    assert "Alert, warning. The response to like loads has changed by -" in page.text


def check_the_printed_commands_work(demo):
    commands = re.findall(r"curl .*", demo.output)
    assert commands
    for command in commands if shutil.which("curl") else ():
        answer = subprocess.check_output(f"{command} -sS --fail --noproxy '*'", shell=True)
        document = json.loads(answer)
        lists = [document.get(key) for key in ("items", "gauges", "logbook")]
        assert any(lists) or document["life_used"] > 0.49


def test_the_demo_finds_what_its_simulation_planted_and_then_alerts_live(tmp_path):
    """A run takes long, so all checks share one."""
    with running_demo(tmp_path) as demo:
        demo.wait_for("/waveform")
        check_the_past_is_counted_with_one_outage_and_only_the_planned_alerts(demo)
        check_every_truck_is_found_and_weighed_against_the_test_truck(demo)
        check_every_lift_is_weighed_and_the_duty_follows(demo)
        check_the_transports_alert_links_to_its_event_with_full_rate_waveforms(demo)
        check_the_cracked_girder_shows_in_the_response_and_in_the_report(demo)
        check_the_printed_commands_work(demo)
        demo.assert_stops_cleanly(signal.SIGINT)


@pytest.mark.parametrize("stage", ["Starting", "Fast-forwarding"])
def test_sigterm_before_the_live_part_leaves_nothing_behind(tmp_path, stage):
    with running_demo(tmp_path, cold=stage == "Starting") as demo:
        demo.wait_for(stage)
        demo.assert_stops_cleanly(signal.SIGTERM)
