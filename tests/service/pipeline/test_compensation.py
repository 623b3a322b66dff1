"""A temperature in its turn corrects its gauges from memory, to what one clean pass gives."""

import numpy as np
import pytest
from sqlalchemy import Engine, event

from strainwatch.admin import corrections
from strainwatch.checking.verdict import check_gauge
from strainwatch.errors import UserError
from strainwatch.maintenance import forecasting
from strainwatch.pipeline import message_path
from strainwatch.state import thermometers
from strainwatch.store import forecasts
from strainwatch.store.read_only import ReadOnlyDatabase
from strainwatch.times import SECOND
from strainwatch_ingest.samples import Channel, Samples
from tests.support.exceedances import OVER_160, peak, reported
from tests.support.site import T0, clean_pass, keep_raw, miner_by_peer, signal, window

RATE, SECONDS = 4, 1200
STRESS = signal(RATE * SECONDS)
MPA_PER_C = 0.21 * 12


def compensated(channel="t"):
    return {"temperature": {"channel": channel, "microstrain_per_c": [12]}}


def celsius_at(second):
    return 15 + 10 * np.sin(second / 170)


def readings(every_s, stress=STRESS):
    """Add the apparent strain of a temperature that changes evenly between its kept readings."""
    kept_s = np.arange(0, SECONDS + 1, max(every_s, 10))
    celsius = np.interp(np.arange(len(stress)) / RATE, kept_s, celsius_at(kept_s))
    return stress + MPA_PER_C * (celsius - 20)


def temperature(second, channel="t"):
    return {"times": [T0 + second], "channels": {channel: [celsius_at(second)]}}


def strain(values, second, length_s, **more):
    part = slice(RATE * second, RATE * (second + length_s))
    channels = {name: list(each[part]) for name, each in values.items()}
    return {"t0": T0 + second, "fs": RATE, "channels": channels | more}


def stream(every_s, way="apart", length_s=5, until_s=SECONDS, values=None):
    """Return a logger's payloads in their order, up to and with the temperature at the end."""
    values, payloads = values or {"g": readings(every_s)}, []
    for second in range(0, until_s, length_s):
        due = [at for at in range(second, second + length_s) if at % every_s == 0]
        if way == "in the frame" and due:
            column = [None] * RATE * length_s
            for at in due:
                column[RATE * (at - second)] = celsius_at(at)
            payloads.append(strain(values, second, length_s, t=column))
        elif way == "ahead" or not second:
            payloads += [*map(temperature, due), strain(values, second, length_s)]
        else:
            payloads += [strain(values, second, length_s), *map(temperature, due)]
    return [*payloads, temperature(until_s)]


def send(site, payloads, batch=8, settle=False):
    for first in range(0, len(payloads), batch):
        site.send(*payloads[first : first + batch], topic="strainwatch/s", settle=settle)


def counted(site, name="g"):
    return site.figures(name).cycles, site.figures(name).miner_damage


def assert_final(site, name="g"):
    """Assert that no recount waits, and that figures, history and checkpoints equal one."""
    assert site.gauge(name).stale_from_us is None
    verdict = check_gauge(ReadOnlyDatabase(site.database.url), ("s", name))
    assert verdict.state == "agrees", verdict.statements
    assert verdict.statements[-1].endswith("gives the stored figures.")


@pytest.fixture
def queries():
    """The queries that read samples, temperatures or checkpoints."""
    found = []

    def note(_connection, _cursor, sql, *_):
        tables = ("segments", "temperatures", "checkpoints")
        if sql.startswith("SELECT") and any(f"FROM {table}" in sql for table in tables):
            found.append(sql)

    event.listen(Engine, "before_cursor_execute", note)
    yield found
    event.remove(Engine, "before_cursor_execute", note)


@pytest.mark.parametrize("way", ["in the frame", "apart", "ahead"])
@pytest.mark.parametrize("every_s", [1, 60, 600])
def test_a_temperature_in_its_turn_needs_no_query_and_no_recount(site, queries, every_s, way):
    length_s, until_s = {1: (1, 70), 60: (5, 240), 600: (4, 600)}[every_s]
    site.put(**compensated())
    assert queries
    payloads = stream(every_s, way, length_s, until_s)
    send(site, payloads[:2])
    queries.clear()
    send(site, payloads[2:])
    assert queries == []
    stress = STRESS[: RATE * until_s]
    assert counted(site) == pytest.approx(miner_by_peer(stress), rel=1e-9)
    for point in site.history():
        _, damage = miner_by_peer(stress[: point.samples])
        assert point.miner_damage == pytest.approx(damage, rel=1e-9)
    assert_final(site)


def test_the_corrected_checkpoints_carry_a_restart(any_site):
    site, payloads = any_site, stream(600, length_s=4)
    site.put(**compensated(), rule="double-damage-curve")
    send(site, payloads[:200], batch=50)
    site.restart()
    send(site, payloads[200:], batch=50)
    expected = clean_pass(STRESS, rule="double-damage-curve")
    assert site.figures().life_used == pytest.approx(expected.life_used, rel=1e-9)
    assert_final(site)


def test_a_restart_past_a_provisional_checkpoint_costs_one_recount(site):
    site.put(**compensated())
    payloads, recounts = stream(300, length_s=2), 0
    send(site, payloads[:140], batch=70)
    site.restart()
    for first in range(140, len(payloads), 50):
        send(site, payloads[first : first + 50], batch=50)
        recounts += site.gauge().stale_from_us is not None
        site.settle()
    assert recounts == 1
    assert counted(site) == pytest.approx(miner_by_peer(STRESS), rel=1e-9)


def test_strain_past_the_newest_temperature_shows_at_once_with_that_temperature(site):
    site.put(**compensated())
    send(site, stream(600, until_s=100)[:-1])
    held = readings(600)[: RATE * 100]
    assert counted(site) == pytest.approx(miner_by_peer(held), rel=1e-9)


@pytest.mark.parametrize(("celsius", "after"), [(20, 170), (30, None), (10, 195.2)])
def test_a_peak_alerts_at_once_and_the_next_temperature_corrects_its_alert(site, celsius, after):
    site.put(**compensated(), alerts=OVER_160)
    site.send(window([20], 0, 1), topic="strainwatch/s/t")
    site.send(peak(50, 0), peak(599, 170), settle=False)
    assert reported(site) == [(599, 170)]
    site.send(window([celsius], 0, 1, t0=T0 + 599), topic="strainwatch/s/t", settle=False)
    assert reported(site) == ([(599, after)] if after else [])
    assert len(site.alerts()) == 1
    assert_final(site)


def test_a_peak_that_only_the_next_temperature_shows_alerts_then(site):
    site.put(**compensated(), alerts=OVER_160)
    site.send(window([20], 0, 1), topic="strainwatch/s/t")
    site.send(peak(599, 140), settle=False)
    site.send(window([10], 0, 1, t0=T0 + 599), topic="strainwatch/s/t", settle=False)
    assert reported(site) == [(599, 165.2)]


def test_gaps_invalid_readings_and_an_exclusion_are_counted_again_alike(site):
    stress = STRESS.copy()
    stress[[100, 101, 2000]] = np.nan
    payloads = stream(600, values={"g": readings(600, stress)})
    site.put(**compensated())
    period = {"start_us": (T0 + 302) * SECOND, "end_us": (T0 + 333) * SECOND}
    corrections.adjust(site.live, ("s", "g"), "test", kind="exclusion", reason="x", **period)
    send(site, [each for each in payloads if each.get("t0") != T0 + 700])
    stress[RATE * 302 : RATE * 333] = stress[RATE * 700 : RATE * 705] = np.nan
    assert counted(site) == pytest.approx(miner_by_peer(stress[~np.isnan(stress)]), rel=1e-9)
    assert (len(site.gaps()), site.figures().invalid_samples) == (2, 3)
    assert_final(site)


def test_a_derived_gauge_follows_the_temperatures_of_each_member(site):
    other = signal(RATE * SECONDS, 1)
    site.put("a", **compensated("t"))
    site.put("b", **compensated("u"))
    site.put("g", combination={"gauges": ["a", "b"], "weights": [1, -1]})
    payloads = []
    for payload in stream(60, values={"a": readings(60), "b": readings(600, other)}, length_s=20):
        payloads.append(payload)
        if (second := payload.get("times", [0])[0] - T0) in (0, 600, 1200):
            payloads.append(temperature(second, "u"))
    send(site, payloads[:3], settle=True)
    send(site, payloads[3:])
    assert counted(site) == pytest.approx(miner_by_peer(STRESS - other), rel=1e-9)
    assert_final(site)


def test_a_derived_gauge_gets_the_first_zero_that_a_temperature_corrects(site):
    site.put("a", **compensated(), zero="first")
    site.put("b", **compensated())
    site.put("g", combination={"gauges": ["a", "b"], "weights": [1, 1]})
    frame = strain({"a": readings(60), "b": readings(60)}, 30, 20)
    send(site, [temperature(0), frame, temperature(60)], batch=1, settle=True)
    assert site.gauge().counted.first_zeros[0] == pytest.approx(STRESS[RATE * 30])


@pytest.mark.parametrize("cause", ["late", "no room", "thinned"])
def test_what_memory_cannot_correct_is_recounted(site, monkeypatch, cause):
    payloads = stream(300, length_s=20)
    site.put(**compensated())
    if cause == "late":
        payloads.remove(temperature(300))
        payloads.append(temperature(300))
    elif cause == "no room":
        monkeypatch.setattr(thermometers, "_PROVISIONAL_BYTES", 5000)
    else:
        keep_raw(monkeypatch, 200)
    send(site, payloads[:-1], settle=True)
    send(site, payloads[-1:])
    assert site.gauge().stale_from_us is not None
    site.settle()
    exact = pytest.approx(miner_by_peer(STRESS)[1], rel=1e-2 if cause == "thinned" else 1e-9)
    assert site.figures().miner_damage == exact


def test_a_temperature_of_a_failed_transaction_is_forgotten(site):
    site.put(**compensated())
    payloads = stream(60, until_s=60)
    send(site, payloads[:-1])
    wrong = Samples(np.array([90.0]), (T0 + 60) * SECOND, 0.0)
    with pytest.raises(UserError):
        message_path.ingest(site.live, [Channel("s", "t", wrong), Channel("s", "unknown", wrong)])
    send(site, payloads[-1:])
    assert counted(site) == pytest.approx(miner_by_peer(STRESS[: RATE * 60]), rel=1e-9)


def test_a_forecast_is_renewed_when_only_the_temperature_comes(site):
    site.put(**compensated())
    payloads = stream(60, until_s=60)
    send(site, payloads[:-1])
    site.now_us += 60 * SECOND
    forecasting.refresh(site.live, 10.0)
    site.now_us += 60 * SECOND
    assert not site.read(forecasts.outdated, site.now_us, 10)
    send(site, payloads[-1:])
    assert list(site.read(forecasts.outdated, site.now_us, 10)) == [("s", "g")]
