"""A temperature channel that stops, and a gauge that would take its name."""

import pytest

from strainwatch.errors import ConflictError
from strainwatch.maintenance import forecasting
from strainwatch.times import MINUTE
from tests.support.derived import SUM
from tests.support.site import T0

COMPENSATED = {"unit": "microstrain", "temperature": {"channel": "t", "microstrain_per_c": [11.5]}}


def run(site, minutes, celsius=None, gauges="g"):
    """Send a reading at each of some minutes, and return the gauges whose alert then stands."""
    channels = {name: [minute % 5 for minute in minutes] for name in gauges}
    if celsius is not None:
        channels["t"] = [celsius] * len(minutes)
    times = [T0 + 60 * minute for minute in minutes]
    site.send({"times": times, "channels": channels}, topic="strainwatch/s")
    site.now_us += MINUTE
    forecasting.refresh(site.live, 60.0)
    return {a.gauge for a in site.alerts() if a.condition == "no_temperature"}


@pytest.mark.parametrize("broken", [None, -999])
def test_the_alert_stands_while_strain_goes_on_without_a_valid_temperature(site, broken):
    site.put(**COMPENSATED)
    site.put("plain")
    site.put("r", combination=SUM | {"gauges": ["g", "plain"]})
    both = ["g", "plain"]
    assert run(site, range(10), 20, both) == set()
    assert run(site, range(10, 39), broken, both) == set()
    assert run(site, range(39, 50), broken, both) == {"g", "r"}
    site.restart()
    assert run(site, range(50, 55), 21, both) == set()
    assert len(site.alerts()) == 2


def test_an_hourly_temperature_may_be_two_readings_late(site):
    site.put(**COMPENSATED)
    run(site, range(0, 181, 60), 20)
    assert run(site, range(181, 355)) == set()
    assert run(site, range(355, 365)) == {"g"}


@pytest.mark.parametrize(("after_s", "alerted"), [(600, {"g"}), (0, set())])
def test_a_temperature_that_never_came_alerts_unless_that_is_off(site, after_s, alerted):
    site.put(**COMPENSATED, signal={"no_temperature_after_s": after_s})
    assert run(site, range(15)) == alerted


def test_a_gauge_cannot_take_a_temperature_channels_name(site):
    site.put(**COMPENSATED)
    with pytest.raises(ConflictError, match="'t' is the temperature channel of g"):
        site.put("t")
    site.put(unit="microstrain")
    site.put("t")
    assert site.figures("t").samples == 0
