"""Simulated loggers that send on change or on a trigger: their silence is no missing data."""

import random

import numpy as np
import pytest

from strainwatch.admin import gauge_changes, source_changes
from strainwatch.api.figures import GaugeDamage
from strainwatch.assessment.stored import forecast_for
from strainwatch.config.source import SourceSettings
from strainwatch.maintenance import forecasting, periodic
from strainwatch.state import replay
from strainwatch.times import DAY, HOUR, SECOND
from tests.support.derived import SUM, adjust
from tests.support.site import T0, keep_raw, miner_by_peer
from tests.support.trains import EdgeNode, changes, life_years, trains

STRESS = trains(7)
SOON = {"rule": "miner", "forecast": {"min_hours": 0}}


def add_source(site, **keys):
    settings = SourceSettings(structure="s", **keys)
    source_changes.put_source(site.live, "logger", settings, "test")


def add_node(site, *gauges, **keys):
    channels = {f"n/{name}": name for name in gauges or "g"}
    add_source(site, topic="spBv1.0/h/#", format="sparkplug", channels=channels, **keys)
    return EdgeNode(lambda topic, payload: site.send(payload, topic=topic, settle=False))


def forecast(site, name="g"):
    gauge = site.gauge(name)
    return site.read(forecast_for, gauge, site.read(replay.present_counter, gauge))


def missing_s(site, name="g"):
    return site.gauge(name).status.progress.missing_us / SECOND


def gaps_s(site, name="g"):
    return [(start / SECOND - T0, end / SECOND - T0) for start, end in site.gaps(name)]


def recount(site, name="g"):
    gauge_changes.recount(site.live, ("s", name), "test")
    site.settle()


def at(site, second, listening=True):
    site.now_us = round((T0 + second) * SECOND)
    periodic.run_checks(site.live, 0 if listening else None)


def burst(site, second):
    site.now_us = (T0 + second + 4) * SECOND
    site.send({"t0": T0 + second, "fs": 1, "values": [0, 50, 0, 50, 0]})


def standing(site):
    return [alert.metric for alert in site.alerts() if alert.cleared_us is None]


@pytest.mark.parametrize(
    "form", ["sparkplug", "source", "times", "bursts", "declared afterwards", "shuffled"]
)
def test_each_form_has_the_life_of_the_continuous_signal(site, monkeypatch, form):
    chance = random.Random(form)
    keep_raw(monkeypatch, 40)
    site.put(on_change=form in ("times", "bursts", "shuffled"), **SOON)
    sent = changes(STRESS)
    if form == "sparkplug":
        node = add_node(site)
        node.birth(0, g=0.0)
        for second, value in sent[1:]:
            node.data(second, g=value)
            if chance.random() < 0.01:
                site.settle()
                site.restart()
    elif form == "source":
        add_source(site, topic="log", format="json", time_field="t", on_change=True)
        site.send(*({"t": T0 + second, "g": value} for second, value in sent), topic="log")
    elif form == "times":
        while sent:
            size = chance.randint(1, 50)
            seconds, values = zip(*sent[:size], strict=True)
            site.send({"times": [T0 + second for second in seconds], "values": values})
            del sent[:size]
    else:
        starts = list(range(0, len(STRESS), 600))
        if form == "shuffled":
            chance.shuffle(starts)
        for start in starts:
            site.send({"t0": T0 + start, "fs": 1, "values": STRESS[start : start + 31].tolist()})
    if form == "declared afterwards":
        assert len(site.gaps()) == 7
        site.put(on_change=True, **SOON)
    for _ in range(2):
        site.settle()
        site.restart()
        assert site.gauge().status.coarsest > 0
        assert site.gaps() == []
        assert site.gauge().status.progress.availability_percent == 100
        assert forecast(site).remaining.years == pytest.approx(life_years(STRESS), rel=1e-3)
        assert GaugeDamage.stored(site.gauge()).warnings == []
        recount(site)


def test_deaths_lost_messages_and_invalid_readings_are_missing_also_once_thinned(site, monkeypatch):
    site.put()
    node = add_node(site)
    node.birth(0, g=0.0)
    node.data(1, g=10.0)
    site.now_us += 99 * SECOND
    node.death()
    node.birth(400, g=0.0)
    node.data(1000, g=10.0)
    node.seq += 1
    node.data(1200, g=0.0)
    node.data(2000, g=None)
    node.data(2050, g=10.0)
    node.birth(3000, g=0.0, reconnected=False)
    node.birth(3500, g=10.0)
    keep_raw(monkeypatch, 2)
    for second in range(3501, 3510):
        node.data(second, g=float(second % 2))
    for _ in range(2):
        assert gaps_s(site) == [(100, 400), (1000, 1200), (3000, 3500)]
        assert missing_s(site) == pytest.approx(300 + 200 + 50 + 500, abs=2)
        site.settle()
        site.restart()
        recount(site)
    assert site.gauge().status.raw_samples < 9


def test_a_sparkplug_source_can_be_declared_continuous(site):
    site.put()
    node = add_node(site, on_change=False)
    node.birth(0, g=0.0)
    for second in (1, 2, 600):
        node.data(second, g=float(second))
    assert gaps_s(site) == [(2, 600)]


@pytest.mark.parametrize(("next_s", "gaps"), [(5000, [(1000, 3000)]), (2000, [])])
def test_the_services_downtime_is_a_gap_unless_its_messages_were_kept(site, next_s, gaps):
    site.put(on_change=True)
    at(site, 0)
    burst(site, 0)
    at(site, 1000)
    site.restart()
    at(site, 3000)
    site.now_us = max(site.now_us, (T0 + next_s) * SECOND)
    site.send({"t0": T0 + next_s, "fs": 1, "values": [0, 50]})
    burst(site, 6000)
    recount(site)
    assert gaps_s(site) == gaps


def test_a_lost_broker_is_downtime_too(site):
    site.put(on_change=True)
    burst(site, 0)
    at(site, 100)
    at(site, 101, listening=False)
    at(site, 700)
    burst(site, 900)
    assert gaps_s(site) == [(100, 700)]


def test_too_long_a_silence_and_an_exclusion_are_gaps(site):
    site.put(on_change=True, max_quiet_s=1000)
    for second in (0, 600, 2000, 2600, 3200):
        burst(site, second)
    adjust(site, "g", "exclusion", 2700, 3100)
    adjust(site, "g", "rezero", 300, 300, zero=0.0)
    assert gaps_s(site) == [(604, 2000), (2604, 3200)]


def test_a_quiet_node_is_not_silent_until_it_dies(site):
    site.put()
    node = add_node(site)
    at(site, 0)
    node.birth(0, g=0.0)
    for hour in range(1, 6):
        at(site, 3600 * hour)
    assert standing(site) == []
    at(site, 19_000)
    node.death()
    at(site, 19_000 + 3599)
    assert standing(site) == []
    at(site, 19_000 + 3600)
    assert standing(site) == ["silent"]
    node.birth(30_000, g=1.0)
    assert standing(site) == []


def test_a_triggered_logger_is_silent_after_its_longest_quiet_time(site):
    site.put(on_change=True)
    burst(site, 0)
    at(site, 7 * DAY // SECOND)
    assert standing(site) == []
    at(site, (7 * DAY + HOUR) // SECOND)
    assert standing(site) == ["silent"]


@pytest.mark.parametrize(("step_s", "alerts"), [(60, []), (1, ["flat_line"])])
def test_a_repeated_value_is_a_flat_line_only_at_the_loggers_full_rate(site, step_s, alerts):
    site.put(on_change=True, signal={"flat_after_s": 2000})
    site.send({"t0": T0, "fs": 1, "values": [0, 10, 25, 40, 50, 45, 30, 20, 5, 0]})
    site.now_us += 2 * DAY
    seconds = np.arange(60, 70_000, step_s)[:2100]
    site.send({"times": (T0 + seconds).tolist(), "values": [0] * len(seconds)})
    forecasting.refresh(site.live, 1.0)
    assert standing(site) == alerts
    assert GaugeDamage.stored(site.gauge()).warnings == []


def test_a_logger_that_never_sends_fast_is_still_too_slow(site):
    site.put(on_change=True)
    site.send(*({"times": [T0 + 600 * i], "values": [i % 7]} for i in range(30)))
    assert "one reading every 10 minutes" in GaugeDamage.stored(site.gauge()).warnings[0]


@pytest.mark.parametrize("is_derived_later", [False, True])
def test_members_that_change_at_other_times_hold_their_values(site, is_derived_later):
    chance = np.random.default_rng(4)
    for name in "ab":
        site.put(name)
    if not is_derived_later:
        site.put("r", combination=SUM)
    node = add_node(site, "a", "b")
    node.birth(0, a=0.0, b=0.0)
    node.data(1, a=0.0, b=0.0)
    held, stress = {"a": 0.0, "b": 0.0}, [0.0]
    for second in range(10, 600, 10):
        name = "ab"[chance.integers(2)]
        held[name] = float(chance.integers(-50, 50))
        node.data(second, **{name: held[name]})
        stress.append(1.67 * held["a"] - 0.67 * held["b"])
    node.death(700)
    node.birth(900, **held)
    if is_derived_later:
        site.put("r", combination=SUM)
    site.settle()
    assert site.figures("r").miner_damage == pytest.approx(miner_by_peer(stress)[1], rel=1e-9)
    assert gaps_s(site, "r") == [(700, 900)]
