import json

import pytest

from strainwatch.config.webhook import new_secret
from strainwatch.maintenance import periodic
from strainwatch.store import outbox
from strainwatch.times import END, HOUR, SECOND
from tests.support.site import T0

WEAK = {"measure": "range", "points": [[100, 100], [100_000, 10]]}
"""Each cycle of 100 MPa uses a hundredth of the life."""


def cycles(site, count, *, at=0, peak=100):
    site.send({"t0": T0 + at, "fs": 2, "values": [0, peak] * count})


def raised(site):
    return [(alert.metric, alert.threshold, alert.severity) for alert in site.alerts()]


def test_each_default_threshold_fires_once_also_across_restarts(any_site):
    any_site.put(curve=WEAK)
    cycles(any_site, 45)
    assert raised(any_site) == []
    cycles(any_site, 10, at=45)
    any_site.restart()
    cycles(any_site, 10, at=55)
    assert raised(any_site) == [("life_used", 0.5, "warning")]
    cycles(any_site, 50, at=65)
    assert raised(any_site) == [("life_used", 0.5, "warning"), ("life_used", 0.8, "critical")]
    assert any_site.alerts()[0].value == pytest.approx(0.545)


def test_the_default_alert_follows_miners_sum_where_that_comes_first(site):
    site.put(curve=WEAK, rule="manson-halford")
    site.send({"t0": T0, "fs": 2, "values": [0, 20] * 6500})  # 0.52 of the life at that level
    assert [alert.metric for alert in site.alerts()] == ["life_used"]
    site.put("other", curve=WEAK, rule={"name": "miner", "allowable_sum": 2})
    site.send({"t0": T0, "fs": 2, "values": [0, 20] * 6500}, topic="strainwatch/s/other")
    assert site.figures("other").life_used < 0.5
    assert site.alerts()[1].metric == "miner_damage"


@pytest.mark.parametrize(
    ("metric", "threshold"),
    # After 29.5 cycles of 100: Rege-Pavlou's D is 0.295^((50/510)^-0.75) = 9.4e-4.
    [("life_used", 0.29), ("miner_damage", 0.29), ("damage", 9e-4), ("peak_stress_mpa", 100)],
)
def test_each_metric_fires_at_its_threshold_and_not_below(site, metric, threshold):
    site.put(
        curve=WEAK,
        alerts=[
            {"metric": metric, "threshold": threshold, "severity": "info"},
            {"metric": metric, "threshold": threshold * 1.06},
        ],
    )
    cycles(site, 30)
    assert raised(site) == [(metric, threshold, "info")]


def test_an_overload_is_critical_even_while_its_cycle_is_open(site):
    site.put(alerts=[])
    site.send({"t0": T0, "fs": 1, "values": [0, 520]})
    assert [(a.metric, a.threshold, a.value, a.severity) for a in site.alerts()] == [
        ("overload", 510, 520, "critical")
    ]


def test_a_gauge_that_falls_silent_alerts_once_per_silence(any_site):
    site, since = any_site, any_site.now_us
    site.put(silent_after_s=3600)
    cycles(site, 1)
    for minutes, expected in ((59, 0), (2, 1), (600, 1)):
        site.now_us += minutes * 60 * SECOND
        periodic.run_checks(site.live, since)
        assert len(site.alerts()) == expected
    cycles(site, 1, at=1)
    assert site.alerts()[0].cleared_us == site.now_us
    site.now_us += 2 * HOUR
    periodic.run_checks(site.live, since)
    assert [alert.metric for alert in site.alerts()] == ["silent", "silent"]


def test_the_services_own_outage_does_not_make_a_gauge_silent(site):
    site.put(silent_after_s=3600)
    site.now_us += 5 * HOUR
    periodic.run_checks(site.live, None)
    periodic.run_checks(site.live, back := site.now_us)
    assert site.alerts() == []
    site.now_us += 301 * SECOND
    periodic.run_checks(site.live, back)
    assert len(site.alerts()) == 1


def test_a_correction_that_undoes_a_crossing_lets_the_real_one_fire(site):
    site.put(curve=WEAK, stress_factor=2)
    cycles(site, 7)
    site.put(curve=WEAK)
    assert [alert.cleared_us for alert in site.alerts()] == [site.now_us]
    cycles(site, 50, at=7)
    assert raised(site) == [("life_used", 0.5, "warning")] * 2


def test_damage_alert_and_webhook_are_committed_together_or_not_at_all(any_site, monkeypatch):
    site = any_site
    site.put(curve=WEAK)
    with site.database.write() as connection:
        hook = outbox.add_webhook(
            connection, '{"url": "http://127.0.0.1:9/"}', new_secret(), 0, declared=False
        )

    def fail(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("strainwatch.store.gauges.save_status", fail)  # the last write of a batch
        with pytest.raises(KeyboardInterrupt):
            cycles(site, 60)
    assert (site.figures().samples, site.alerts()) == (0, [])
    assert site.read(outbox.newest_deliveries, hook.id, before=END, limit=9) == []
    cycles(site, 60)
    [delivery] = site.read(outbox.newest_deliveries, hook.id, before=END, limit=9)
    assert json.loads(delivery.body)["data"]["value"] == pytest.approx(0.595)
    assert site.figures().samples == 120
