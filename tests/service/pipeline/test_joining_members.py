"""Joining members by time, however their samples come."""

import random

import numpy as np
import pytest

from strainwatch.api.figures import GaugeDamage
from strainwatch.maintenance import periodic
from strainwatch.times import SECOND
from tests.support.derived import (
    READINGS,
    SIZE,
    SUM,
    TENSOR,
    apart,
    assert_counted,
    put_members,
    put_rosette,
    send,
)
from tests.support.rosettes import NAMES
from tests.support.site import T0, keep_raw, miner_by_peer, window


@pytest.mark.parametrize("steps", [(100, 100, 100), (100, 37, 250)])
@pytest.mark.parametrize("seed", range(3))
def test_members_that_come_apart_late_and_twice_give_the_clean_pass(site, steps, seed):
    put_members(site)
    put_rosette(site)
    chance = random.Random(seed)
    messages = apart(steps=steps, indexed=seed == 1)
    messages += chance.sample(messages, 15)
    chance.shuffle(messages)
    send(site, messages, batch=15, restarts=seed == 2)
    assert_counted(site, TENSOR)
    assert site.gaps("r") == []


@pytest.mark.parametrize("seed", range(3))
def test_a_jitter_that_the_members_share_changes_nothing(site, seed):
    put_members(site)
    put_rosette(site)
    chance, messages = random.Random(seed), apart(indexed=True)
    for at in range(0, len(messages), 3):
        late_s = chance.choice([-0.03, -0.013, 0.0, 0.02])
        for _, payload in messages[at : at + 3]:
            payload["t0"] += late_s
    order = sorted(range(len(messages)), key=lambda at: at + chance.uniform(0, 9))
    send(site, [messages[at] for at in order])
    assert_counted(site, TENSOR)


def test_a_missing_member_is_a_gap_until_it_comes(site):
    put_members(site)
    put_rosette(site)
    messages = apart()
    lost = messages.pop(3 * 10 + 1)
    send(site, messages)
    assert_counted(site, np.delete(TENSOR, slice(1000, 1100), axis=1))
    assert site.gaps("r") == [((T0 + 10) * SECOND - 10_000, (T0 + 11) * SECOND)]
    send(site, [lost])
    assert_counted(site, TENSOR)
    assert site.gaps("r") == []


def test_waiting_for_a_member_ends_when_the_others_are_thinned(site, monkeypatch):
    keep_raw(monkeypatch, 100)
    put_members(site)
    put_rosette(site)
    messages = apart()
    send(site, [m for m in messages if m[0] != "c"], batch=60)
    assert site.gauge("a").status.raw_samples == 1000
    send(site, [m for m in messages if m[0] == "c"], batch=60)
    assert_counted(site, TENSOR[:, -1000:])


def test_a_member_that_stops_raises_the_silent_alert_and_holds_up_nobody(site):
    put_members(site)
    put_rosette(site)
    send(site, apart()[:30])
    site.now_us += 3601 * SECOND
    send(site, [m for m in apart()[30:] if m[0] != "b"])
    periodic.run_checks(site.live, 0)
    assert {(a.gauge, a.metric) for a in site.alerts()} == {("b", "silent"), ("r", "silent")}
    assert (site.figures("a").samples, site.figures("r").samples) == (SIZE, 1000)


@pytest.mark.parametrize(("slow", "fs", "late_s"), [("b", 100, 0.004), ("a", 20, 0), ("b", 20, 0)])
def test_a_member_on_other_times_is_interpolated_at_the_faster_rate(site, slow, fs, late_s):
    def stress(name, times):
        return {"a": 60, "b": 40}[name] * np.sin(2 * np.pi * times * (0.2 if name == slow else 9))

    put_members(site, stress_factor=1.0)
    site.put("r", unit="microstrain", combination=SUM)
    fast, times = "ab".replace(slow, ""), np.arange(SIZE) / 100
    coarse = stress(slow, np.arange(-fs, 31 * fs) / fs + late_s) / 0.21
    messages = apart({fast: stress(fast, times) / 0.21})
    messages += apart({slow: coarse}, [fs], fs=fs, late=late_s - 1)
    send(site, sorted(messages, key=lambda message: message[1]["t0"]))
    _, expected = miner_by_peer(1.67 * stress("a", times) - 0.67 * stress("b", times))
    assert site.figures("r").samples == SIZE
    assert site.figures("r").miner_damage == pytest.approx(expected, rel=2e-3)


def test_a_sentinel_is_not_interpolated_into_a_cycle(site):
    put_members(site)
    site.put("r", unit="microstrain", combination=SUM)
    flat = np.zeros(200)
    send(
        site,
        apart({"a": flat}) + apart({"b": np.where(np.arange(200) == 50, 7999, 0.0)}, late=0.003),
    )
    assert (site.figures("r").cycles, site.figures("r").invalid_samples) == (0, 2)


def test_readings_that_come_one_at_a_time_are_joined(site):
    put_members(site)
    put_rosette(site)
    single = [
        (name, {"times": [T0 + 0.5 * i], "values": [READINGS[name][i]]})
        for i in range(60)
        for name in NAMES
    ]
    send(site, single)
    assert_counted(site, TENSOR[:, :60])


def test_a_new_derived_gauge_starts_with_what_its_members_have_raw(site):
    put_members(site)
    messages = apart()
    lost = messages.pop(10)
    send(site, messages[:61])
    put_rosette(site)
    send(site, [*messages[61:], lost])
    assert_counted(site, TENSOR)


def test_sending_all_members_together_again_gives_a_new_gauge_their_thinned_past(site, monkeypatch):
    def send_frames(size):
        for first in range(0, SIZE, size):
            channels = {name: v[first : first + size].tolist() for name, v in READINGS.items()}
            site.send({"t0": T0 + first, "fs": 1, "channels": channels}, topic="strainwatch/s")

    def is_warned():
        return "import that period" in " ".join(GaugeDamage.stored(site.gauge("r")).warnings)

    keep_raw(monkeypatch, 400)
    put_members(site)
    send_frames(100)
    put_rosette(site)
    assert site.figures("r").samples <= 800
    assert is_warned()
    for size in (370, 1000):
        send_frames(size)
        assert_counted(site, TENSOR)
    assert (site.gaps("r"), is_warned()) == ([], False)


@pytest.mark.parametrize("size", [1, 100])
def test_a_faster_member_leads_also_if_it_gives_each_readings_time(site, size):
    put_members(site)
    site.put("r", unit="microstrain", combination=SUM)
    times = (np.arange(300) / 3).round(3)
    send(site, [("a", window(np.zeros(51), 0, 51, fs=0.5))])
    parts = [slice(0, 20), *(slice(at, at + size) for at in range(20, 300, size))]
    fast = READINGS["b"][:300]
    send(
        site,
        [("b", {"times": (T0 + times[p]).tolist(), "values": fast[p].tolist()}) for p in parts],
    )
    assert site.figures("r").samples == 300
    assert site.figures("r").miner_damage == pytest.approx(miner_by_peer(0.21 * 0.67 * fast)[1])
