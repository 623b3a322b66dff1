"""Temperature compensation and the spike filter, through the archive."""

import json
import random

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import ConflictError
from tests.support.site import PLAIN, T0, keep_raw, miner_by_peer, signal, window

COMPENSATED = {"temperature": {"channel": "t", "microstrain_per_c": [12]}}
STRESS = signal(6000)
# A reading every ten minutes; between them the temperature changes evenly.
CELSIUS = 15 + 10 * np.sin(np.arange(11))
READINGS = STRESS + 0.21 * 12 * (np.interp(np.arange(6000), 600 * np.arange(11), CELSIUS) - 20)


@pytest.fixture(autouse=True)
def early_thinning(monkeypatch):
    keep_raw(monkeypatch, 1000)


def counted(site):
    return site.figures().cycles, site.figures().miner_damage


def messages(size):
    """Return (time, channel, payload)."""
    strain = [(at, "g", window(READINGS, at, at + size, fs=1)) for at in range(0, 6000, size)]
    slow = [(600 * at, "t", window(CELSIUS, at, at + 1, fs=1 / 600)) for at in range(11)]
    return strain + slow


@pytest.mark.parametrize("size", [37, 500])
def test_a_slow_temperature_channel_compensates_in_any_order_and_across_restarts(any_site, size):
    site, chance = any_site, random.Random(size)
    site.put(**COMPENSATED)
    for _, channel, payload in sorted(messages(size), key=lambda m: m[0] + chance.uniform(0, 300)):
        site.send(payload, payload, topic=f"strainwatch/s/{channel}")
        if chance.random() < 0.1:
            site.restart()
    site.put(**COMPENSATED, rule="miner")
    site.settle()
    assert site.gauge().status.coarsest > 0
    assert counted(site) == pytest.approx(miner_by_peer(STRESS), rel=1e-9)
    assert (site.figures().samples, site.letters()) == (6000, [])


def test_temperatures_from_before_the_gauge_named_them_are_used(site):
    for _, channel, payload in messages(2000):
        site.send(payload, topic=f"strainwatch/s/{channel}")
    site.put(**COMPENSATED)
    site.settle()
    assert counted(site) == pytest.approx(miner_by_peer(STRESS), rel=1e-9)
    assert site.letters() == []


def test_without_any_temperature_the_samples_wait_as_invalid(site):
    site.put(**COMPENSATED)
    site.send(window(STRESS, 0, 100))
    assert (site.figures().samples, site.figures().invalid_samples) == (0, 100)
    site.send(window([20], 0, 1), topic="strainwatch/s/t")
    assert counted(site) == pytest.approx(miner_by_peer(STRESS[:100]), rel=1e-9)


@pytest.mark.parametrize("more", [["--verify"], ["--report", "report.html"]])
def test_a_file_is_compensated_by_its_own_column(tmp_path, monkeypatch, more):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{T0 + at},{value!r},{CELSIUS[at // 600] if at % 600 == 0 else ''}"
        for at, value in enumerate([*READINGS.tolist(), float("nan")])
    ]
    (tmp_path / "r.csv").write_text("\n".join(["Time,g,t (°C)", *rows, ""]), "utf-8")
    (tmp_path / "s.json").write_text(json.dumps(PLAIN | COMPENSATED))
    arguments = ["analyze", "r.csv", "--column", "g", "--settings", "s.json", "--json", *more]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    [damage] = json.loads(result.stdout)["gauges"]
    assert result.exit_code == 0
    if "--report" in more:
        assert "channel = t, microstrain_per_c" in (tmp_path / "report.html").read_text("utf-8")
    assert (damage["cycles"], damage["miner_damage"]) == pytest.approx(miner_by_peer(STRESS))


@pytest.mark.parametrize("afterwards", [False, True])
def test_the_spike_filter_is_exact_through_thinning_also_when_turned_on_afterwards(
    site, afterwards
):
    places = [249, 1000, 1001, 2500, 2999, 3000, 3001, 5990]
    spiked = STRESS.copy()
    spiked[places] += 250
    spikes = {"spike_filter": {"jump_mpa": 100, "max_samples": 3}}
    site.put(**{} if afterwards else spikes)
    for at in range(0, 6000, 250):
        site.send(window(spiked, at, at + 250))
        site.restart()
    site.put(**spikes, rule="miner")
    site.settle()
    assert counted(site) == pytest.approx(miner_by_peer(np.delete(STRESS, places)), rel=1e-9)
    assert (site.figures().spike_samples, site.figures().samples) == (8, 5992)
    with pytest.raises(ConflictError, match="spikes this small"):
        site.put(spike_filter={"jump_mpa": 20})
