"""Several simulated sensors that feed one gauge, and loads that only look like that."""

import numpy as np
import pytest

from strainwatch.archive import raw_limits
from tests.support.derived import SUM, adjust
from tests.support.jumps import about_jumps, count
from tests.support.service import Service
from tests.support.signal_warnings import analyze, damage, send
from tests.support.site import PLAIN, T0, keep_raw, signal
from tests.support.waiting import wait_until

RANDOM = np.random.default_rng(3)
NOISE = RANDOM.normal(0, 0.3, 4000)


def mixed(levels, order, seed=0):
    """Each reading is the next one of the sensor that `order` names."""
    values = np.empty(len(order))
    for sensor, level in enumerate(levels):
        values[order == sensor] = level + signal((order == sensor).sum(), seed + sensor, scale=2)
    return values


@pytest.mark.parametrize("seed", range(40))
def test_two_sensors_in_any_order_and_any_pieces_are_warned_of(seed):
    random = np.random.default_rng(seed)
    orders = [[0, 1], [0, 0, 0, 1], [0, 0, 1, 1], random.integers(0, 2, 200)]
    levels = random.uniform(-200, 0) + np.array([0, random.uniform(40, 300)])
    values = mixed(levels, np.resize(orders[seed % 4], 200), seed)
    _, [warning] = count(values)
    assert "alternates between 2 levels" in warning
    assert count(values, size=int(random.integers(1, 20)))[1] == [warning]


@pytest.mark.parametrize("levels", [[0, 90, 200], [0, 200, -80, 90], [0, 150, 60, -90, 220, 100]])
def test_more_sensors_in_turn_are_warned_of(levels):
    _, [warning] = count(mixed(levels, np.arange(300) % len(levels)))
    assert f"alternates between {len(levels)} levels" in warning


def test_a_short_long_table_without_its_sensor_column_is_warned_of(tmp_path):
    columns = {"time": np.arange(24), "g": mixed([-50, 75], np.arange(24) % 2)}
    [warning] = about_jumps(analyze(tmp_path, columns, PLAIN)[0])
    assert "`--sensor-column`" in warning


def sine(cycles_per_sample):
    return 50 * np.sin(2 * np.pi * cycles_per_sample * np.arange(4000) + 0.3) + NOISE


LOADS = {
    "constant amplitude": [0, 100] * 1000,
    "blocks": [0, 100] * 21 + [0, 110] * 20 + [-50, 200] * 30,
    "a repeated programme": [0, 100, 20, 70] * 200,
    "random turning points": RANDOM.rayleigh(40, 4000) * np.resize([1, -1], 4000),
    "white noise": 100 * NOISE,
    "a square wave": 100 * (np.arange(4000) // 20 % 2) + NOISE,
    **{f"a vibration at {f}": sine(f) for f in (0.1, 0.125, 0.2, 0.25, 0.3, 0.37, 0.43, 0.47)},
}


@pytest.mark.parametrize("name", LOADS)
def test_test_signals_and_vibrations_get_no_warning(name):
    assert count(LOADS[name])[1] == []


def test_a_second_device_on_a_busy_gauge_is_found_however_long_the_record():
    busy = signal(50_000, scale=60)
    _, [warning] = count([*busy, *mixed([0, 200], np.arange(400) % 2), *busy])
    assert warning.startswith("From 5,00")


@pytest.mark.parametrize("gauge", ["b", "r"])
def test_the_warning_outlasts_a_restart_and_a_thinned_recount_until_the_period_is_excluded(
    site, monkeypatch, gauge
):
    keep_raw(monkeypatch, 500)
    monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 1)
    settings = {"a": {}, "b": {}} | ({"r": {"combination": SUM}} if gauge == "r" else {})
    for name, keys in settings.items():
        site.put(name, **keys)
    send(site, NOISE, gauge="a")
    send(site, [*mixed([0, 40], np.arange(600) % 2), *NOISE[600:]], gauge="b")
    [warning] = damage(site, gauge).warnings
    assert ("of the member b alternates" in warning) == (gauge == "r")
    assert site.gauge(gauge).status.coarsest
    site.restart()
    site.put(gauge, **settings[gauge], rule="miner")
    site.settle()
    assert damage(site, gauge).warnings == [warning]
    adjust(site, "b", "exclusion", 0, 60)
    assert about_jumps(damage(site, gauge).warnings) == []


def test_two_thingsboard_devices_on_one_topic_are_warned_of_through_a_broker(tmp_path):
    """On `even` the readings vary. On `fixed` they do not, but their times are uneven."""
    topic, order = "v1/devices/me/telemetry", np.arange(20) % 2
    varying = mixed([20, 105], order)
    with Service(tmp_path) as service:
        for name in ("even", "fixed"):
            service.http.put(f"/api/v1/structures/s/gauges/{name}", json=PLAIN).raise_for_status()
        source = {"structure": "s", "topic": topic, "format": "thingsboard"}
        service.http.put("/api/v1/sources/tb", json=source).raise_for_status()
        for i, device in enumerate(order.tolist()):
            second_ms = 1000 * (T0 + i // 2)
            even = {"ts": second_ms + 500 * device, "values": {"even": varying.item(i)}}
            fixed = {"ts": second_ms + 200 * device, "values": {"fixed": 20 + 85 * device}}
            service.publish(topic, even)
            service.publish(topic, fixed)

        def counted():
            paths = [f"/api/v1/structures/s/gauges/{name}/damage" for name in ("even", "fixed")]
            found = [service.http.get(path).json() for path in paths]
            return (
                all(each["samples"] == 20 and not each["recomputing"] for each in found) and found
            )

        for found in wait_until(counted):
            [warning] = found["warnings"]
            assert "alternates between 2 levels" in warning
            assert "its own topic" in warning
