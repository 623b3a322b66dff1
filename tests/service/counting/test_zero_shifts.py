"""A simulated logger that comes back from an outage, with its old zero or with another."""

import json
import re
from html import unescape

import numpy as np
import pytest
from sqlalchemy import select, update

from strainwatch.api.adjustments import Rezero
from strainwatch.archive import raw_limits
from strainwatch.report.page import render
from strainwatch.report.stored import structure_report
from strainwatch.store.schema import checkpoints, status
from strainwatch.times import BEGINNING, END, SECOND, to_us
from tests.support.derived import SUM, adjust
from tests.support.rosettes import rosette
from tests.support.signal_warnings import analyze, damage, send
from tests.support.site import PLAIN, T0, keep_raw, miner_by_peer

MPA_PER_MICROSTRAIN = 0.21
STEEL = {"unit": "microstrain"}


def traffic(seconds, seed=0):
    """Microstrain at 10 Hz: noise, and a lorry of 250 microstrain in the middle of each 20 s."""
    time_s = np.arange(10 * seconds) / 10
    noise = np.random.default_rng(seed).normal(0, 0.3, len(time_s))
    return 250 * np.exp(-((time_s % 20 - 10) ** 2)) + noise


BEFORE, AFTER = traffic(200), traffic(400, 1)


def send_with_outage(site, after, *, outage="gap", before=BEFORE, gauge="g"):
    """The outage lasts from 200 s to 510 s, which is 00:08:30."""
    send(site, before, gauge=gauge)
    if outage != "gap":
        send(site, np.full(3100, outage), at=200, gauge=gauge)
    send(site, after, at=510, gauge=gauge)


def take_offer(site, gauge="g"):
    """Place the re-zero as the warning's own words give it."""
    offer = damage(site, gauge).suggested_rezeros[0]
    pattern = rf"`POST /api/v1/structures/s/gauges/{gauge}/rezeros (.*)`"
    body = json.loads(re.search(pattern, offer.warning)[1])
    assert body == offer.request
    at_s = to_us(Rezero(**body).at) / SECOND - T0
    adjust(site, gauge, "rezero", at_s, at_s, zero=body["zero"])


@pytest.mark.parametrize("thinned", [False, True])
@pytest.mark.parametrize("outage", ["gap", np.nan, -1e6])
@pytest.mark.parametrize("shift", [1200, -1200])
def test_a_shift_is_warned_of_until_the_offered_rezero_takes_it_out_of_the_count(
    site, monkeypatch, thinned, outage, shift
):
    if thinned:
        keep_raw(monkeypatch, 500)
        monkeypatch.setattr(raw_limits, "RAW_SEGMENTS_KEPT", 1)
    site.put(**STEEL)
    send_with_outage(site, AFTER + shift, outage=outage)
    assert bool(site.gauge().status.coarsest) == thinned
    [offer] = damage(site).suggested_rezeros
    assert offer.warning in damage(site).warnings
    assert "2026-01-01T00:08:30Z" in offer.warning
    assert f"1,200 microstrain (252 MPa) {'higher' if shift > 0 else 'lower'}" in offer.warning
    assert offer.request["zero"] == pytest.approx(shift, abs=2)
    assert site.figures().max_range_mpa == pytest.approx(304.5, abs=1)
    site.restart()
    site.put(**STEEL, rule="miner")
    site.settle()
    assert damage(site).suggested_rezeros == [offer]
    take_offer(site)
    assert not [each for each in damage(site).warnings if "outage" in each]
    assert site.figures().max_range_mpa == pytest.approx(52.5, abs=1)
    assert site.figures().peak_stress_mpa == pytest.approx(52.5, abs=1)
    if not thinned:
        parts = [miner_by_peer(MPA_PER_MICROSTRAIN * part)[1] for part in (BEFORE, AFTER)]
        assert site.figures().miner_damage == pytest.approx(sum(parts), rel=1e-9)


def test_a_lorry_as_the_logger_returns_is_not_taken_into_the_new_zero(site):
    site.put(**STEEL)
    send_with_outage(site, AFTER[100:] + 1200)
    assert damage(site).suggested_rezeros[0].request["zero"] == pytest.approx(1200, abs=2)


def test_each_of_two_shifts_has_its_own_offer_and_they_outlast_a_long_quiet_time(site):
    site.put(**STEEL, zero=100)
    send_with_outage(site, AFTER + 1300, before=BEFORE + 100)
    send(site, AFTER + 700, at=1000)
    send(site, np.full(30_000, 700), at=1400, fs=1, size=5000)
    site.restart()
    send(site, AFTER + 700, at=40_000)
    zeros = [offer.request["zero"] for offer in damage(site).suggested_rezeros]
    assert zeros == pytest.approx([1300, 700], abs=3)
    take_offer(site)
    take_offer(site)
    assert damage(site).warnings == []
    assert site.figures().peak_stress_mpa == pytest.approx(52.5, abs=1)


def test_a_link_that_flaps_after_the_shift_does_not_hide_it(site):
    site.put(**STEEL)
    send(site, BEFORE)
    for at in range(510, 600, 5):
        send(site, AFTER[:20] + 1200, at=at)
    assert [each.request["at"] for each in damage(site).suggested_rezeros] == [
        "2026-01-01T00:08:30Z"
    ]


def test_an_overload_earlier_in_the_day_hides_a_shift_for_no_more_than_an_hour(site):
    site.put(**STEEL)
    send(site, [0, 800, 1500, 800, *np.zeros(8000)], fs=1)
    send(site, np.full(3700, 1200), at=9000, fs=1)
    assert len(damage(site).suggested_rezeros) == 1


@pytest.mark.parametrize(
    ("kind", "start_s", "end_s", "remains_at"),
    [
        ("rezero", 300, 300, None),
        ("exclusion", 500, 1000, None),
        ("rezero", 512, 512, "08:30"),
        ("rezero", 100, 100, "08:30"),
        ("exclusion", 500, 600, "10:00"),
    ],
)
def test_the_warning_stays_exactly_while_the_step_is_counted(
    site, kind, start_s, end_s, remains_at
):
    site.put(**STEEL)
    send_with_outage(site, AFTER + 1200)
    adjust(site, "g", kind, start_s, end_s)
    times = [offer.request["at"] for offer in damage(site).suggested_rezeros]
    assert times == ([f"2026-01-01T00:{remains_at}Z"] if remains_at else [])
    assert (site.figures().max_range_mpa > 250) == bool(remains_at)


LIFT = np.concatenate([np.full(3000, 900), np.linspace(900, 0, 50), np.zeros(500)])
SOUND = {
    "a lorry at the return": (BEFORE, 300, 2 * AFTER[100:]),
    "a lorry as it fails": (BEFORE[:1900], 300, AFTER),
    "a usual lift at the return": (np.concatenate([LIFT[::-1], LIFT]), 300, LIFT),
    "a lift as it fails": (LIFT[::-1], 300, np.zeros(3000)),
    "5 K in half an hour": (BEFORE, 1800, AFTER + 60),
    "20 K in a day": (BEFORE, 86_400, AFTER - 240),
    "40 K in half a year": (BEFORE, 180 * 86_400, AFTER + 480),
}


@pytest.mark.parametrize("name", SOUND)
def test_loads_and_thermal_drift_are_at_no_moment_taken_for_a_shift(site, name):
    before, outage_s, after = SOUND[name]
    site.put(**STEEL)
    send(site, before)
    for first in range(0, len(after), 50):
        send(site, after[first : first + 50], at=(len(before) + first) / 10 + outage_s)
        assert damage(site).warnings == []


def test_a_first_ever_lift_at_the_return_is_no_shift_once_it_is_set_down(site):
    site.put(**STEEL)
    send_with_outage(site, LIFT)
    assert damage(site).warnings == []


def test_late_data_that_shows_a_real_change_of_load_ends_the_warning(site):
    site.put(**STEEL)
    send_with_outage(site, AFTER + 1200)
    assert damage(site).suggested_rezeros
    send(site, np.linspace(0, 1200, 3100), at=200)
    assert damage(site).warnings == []


@pytest.mark.parametrize("mended", ["r", "b"])
@pytest.mark.parametrize(
    "derivation", [{"combination": SUM}, {"rosette": rosette("critical-plane-normal", planes=6)}]
)
def test_a_derived_gauge_names_the_member_that_shifted(site, derivation, mended):
    [members] = [each["gauges"] for each in derivation.values()]
    for name in members:
        site.put(name, **STEEL)
    site.put("r", **STEEL, **derivation)
    for name in members:
        send_with_outage(site, AFTER + 1200 * (name == "b"), gauge=name)
    [offer] = damage(site, "r").suggested_rezeros
    assert "the member b are about 252 MPa higher" in offer.warning
    assert site.figures("r").max_range_mpa > 150
    take_offer(site, mended)
    assert damage(site, "r").suggested_rezeros == []
    assert site.figures("r").max_range_mpa < 80


def test_the_report_gives_the_request_unless_its_period_ends_before_the_outage(site):
    site.put(**STEEL)
    send_with_outage(site, AFTER + 1200)
    pages = [
        unescape(render(site.read(structure_report, "s", (BEGINNING, end_us), [], site.now_us)))
        for end_us in (END, (T0 + 180) * SECOND)
    ]
    request = 'POST /api/v1/structures/s/gauges/g/rezeros {"at": "2026-01-01T00:08:30Z"'
    assert [request in page for page in pages] == [True, False]


@pytest.mark.parametrize("reports", [False, True])
@pytest.mark.parametrize(("start_s", "when"), [(0, "510.000 s"), (T0, "2026-01-01T00:08:30Z")])
def test_analyze_and_its_report_give_the_time_by_the_files_clock(tmp_path, reports, start_s, when):
    time_s = start_s + np.concatenate([np.arange(2000), 5100 + np.arange(4000)]) / 10
    columns = {"time": time_s, "g": np.concatenate([BEFORE, AFTER + 1200])}
    report = tmp_path / "report.html"
    options = ["--report", report] if reports else []
    [warning], printed = analyze(tmp_path, columns, PLAIN | STEEL, *options)
    assert f"ended at {when}, the readings are about 1,200 microstrain" in warning
    assert warning in printed
    assert not reports or warning.replace("`", "") in report.read_text()


def test_progress_stored_without_the_checks_loads_and_the_checks_begin_there(site):
    site.put(**STEEL)
    send(site, BEFORE, size=10)
    with site.live.transaction() as batch:
        for table in (status, checkpoints):
            [text] = batch.connection.scalars(select(table.c.progress))
            old = {k: v for k, v in json.loads(text).items() if k not in ("signal", "monitor")}
            batch.connection.execute(update(table).values(progress=json.dumps(old)))
    site.restart()
    assert damage(site).warnings == []
    send(site, AFTER + 1200, at=510)
    assert len(damage(site).suggested_rezeros) == 1
