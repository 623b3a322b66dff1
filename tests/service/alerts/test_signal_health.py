import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.alerts.signal_faults import clipping_level_mpa, invalid_share
from strainwatch.api.overview import GaugeSummary
from strainwatch.assessment.plausibility import warnings_for
from strainwatch.cli import app
from strainwatch.demo.bridge import bridge
from strainwatch.demo.crane import crane
from strainwatch.maintenance import forecasting
from strainwatch.store import forecasts
from strainwatch.times import SECOND
from strainwatch_core import Chain, Settings
from strainwatch_ingest.files import ReadOptions, open_record
from tests.support.site import T0, signal

FIELD = Path(__file__).parents[4] / "shared" / "field-data"
TIME = np.arange(12_000)
NOISE = np.random.default_rng(1).normal(size=len(TIME))
LIFTS = np.clip(200 * np.sin(TIME / 150) - 100, 0, 80)


def turn(site):
    site.now_us += 11 * SECOND
    forecasting.refresh(site.live, 60)
    return [(alert.metric, alert.cleared_us is None) for alert in site.alerts()]


def send(site, values, *, at=0, fs=1, size=5000):
    values = [None if np.isnan(value) else float(value) for value in values]
    starts = range(0, len(values), size)
    site.send(*({"t0": T0 + at + i / fs, "fs": fs, "values": values[i : i + size]} for i in starts))
    return turn(site)


FAULTS = {
    "flat_line": np.full(22_000, 12.5),
    "clipped": np.minimum(signal(22_000), 40),
    "mostly_invalid": np.where(np.arange(22_000) % 4, np.nan, signal(22_000)),
}


@pytest.mark.parametrize("size", [70, 22_000])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_alerts_once_through_restart_and_recount_until_it_ends(site, fault, size):
    site.put()
    assert send(site, FAULTS[fault], size=size) == [(fault, True)]
    [row] = site.read(forecasts.overview, None)
    assert GaugeSummary.of(row, site.now_us).state == "warning"
    site.restart()
    site.put(gate_mpa=3)
    site.settle()
    assert send(site, FAULTS[fault][:2000], at=22_000) == [(fault, True)]
    assert send(site, signal(11_000), at=24_000) == [(fault, False)]


@pytest.mark.parametrize("fault", FAULTS)
def test_turning_an_alert_off_clears_it(site, fault):
    site.put()
    send(site, FAULTS[fault])
    site.put(signal={"flat_after_s": 0, "clipped_peaks": 0, "invalid_share": 0})
    assert turn(site) == [(fault, False)]


def test_a_flat_line_is_timed_through_thinned_samples_but_not_through_gaps(any_site):
    any_site.put(signal={"flat_after_s": 3000})
    assert send(any_site, [*NOISE, *np.ones(290_000)], fs=100) == []
    assert send(any_site, np.ones(9_000), fs=100, at=9000) == []
    assert send(any_site, np.ones(1_000), fs=100, at=9090) == [("flat_line", True)]


def test_a_lull_does_not_clear_clipping_until_a_day_has_passed(site):
    site.put()
    send(site, FAULTS["clipped"])
    assert site.alerts()[0].value == 40
    assert send(site, NOISE, at=22_000) == [("clipped", True)]
    assert send(site, NOISE, at=110_000) == [("clipped", False)]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_short_record_is_not_judged(site, fault):
    site.put(signal={"flat_after_s": 1})
    assert send(site, FAULTS[fault][:999]) == []


SOUND = {
    "two levels": np.tile([0, 100], 6000),
    "square": np.tile(np.repeat([-100, 100], 20), 300),
    "trapezoid": np.clip(np.abs(TIME % 200 - 100) * 4 - 200, -120, 120),
    "rounded sine": np.round(100.49 * np.sin(TIME / 90)),
    "coarse and quiet": 40 + 2 * np.round(0.15 * NOISE),
    "crane at rest": 60 + 0.1 * NOISE,
    "coarse crane": np.round(LIFTS + 0.1 * NOISE) - 30,
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_signal_raises_nothing(site, name):
    site.put()
    assert send(site, np.tile(SOUND[name], 2)) == []


def test_clipped_valleys_are_found_in_a_rounded_signal():
    assert clipping_level_mpa(np.maximum(signal(10_000).round(1), -45), 0, 3) == -45


def assert_sound_throughout(settings, readings):
    chain = Chain(settings)
    chain.feed(readings)
    stress = chain.to_stress(readings)
    assert len(stress) > 1000
    for stop in range(1000, len(stress), 500):
        newest = stress[max(stop - 10_000, 0) : stop]
        assert clipping_level_mpa(newest, settings.static_stress_mpa, 3) is None
        assert invalid_share(newest) < 0.5
        assert np.nanmax(newest[-1000:]) > np.nanmin(newest[-1000:])
    assert warnings_for(settings, chain.figures()) == []


@pytest.mark.parametrize("make", [bridge, crane])
def test_the_demos_gauges_look_sound(make):
    structure, start_s = make(T0), T0 + 8 * 3600
    for record in (structure.live(start_s, start_s + 900), structure.past(T0, T0 + 3 * 86400)):
        for name, gauge in structure.gauges.items():
            keys = {k: v for k, v in gauge.settings.items() if k in Settings.model_fields}
            assert_sound_throughout(Settings(**keys), record[name].values)


@pytest.mark.skipif(not FIELD.is_dir(), reason="the measured records are not here")
def test_measured_records_look_sound():
    for case in json.loads((FIELD / "expected.json").read_text()):
        record = open_record([FIELD / case["file"]], ReadOptions(columns=[case["column"]]))
        readings = np.concatenate([chunk.samples[0].values for chunk in record.chunks()])
        assert_sound_throughout(Settings(**case["settings"]), readings)


@pytest.mark.parametrize(
    ("readings", "settings", "words"),
    [
        (signal(500) * 5e-6, {}, "plain strain"),
        ((signal(500) / 2).round(), {"unit": "strain"}, "may be microstrain"),
        (signal(500) + 1500, {}, "set `zero`"),
        (signal(500) + 1500, {"zero": "first"}, None),
        (signal(500), {"static_stress_mpa": 300}, None),
        (signal(500) * 5e-6, {"unit": "strain"}, None),
    ],
)
def test_analyze_and_its_report_name_the_setting_in_doubt(tmp_path, readings, settings, words):
    record, keys, report = (tmp_path / name for name in ("g.csv", "s.json", "r.html"))
    np.savetxt(record, readings, header="g", comments="")
    keys.write_text(json.dumps({"curve": "en1993:71", **settings}))
    arguments = ["analyze", record, "--settings", keys, "--json", "--report", report]
    result = CliRunner().invoke(app, list(map(str, arguments)))
    warnings = json.loads(result.stdout)["gauges"][0]["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else [])
    if words:
        assert words in result.stderr
        assert words.replace("`", "") in report.read_text()
