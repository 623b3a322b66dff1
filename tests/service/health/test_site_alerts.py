"""Which faults of the site raise an alert, when it clears, and who is told."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import update

from strainwatch.admin import gauge_changes
from strainwatch.broker.certificate import Certificate
from strainwatch.broker.certificate_dates import validity_us
from strainwatch.delivery.retries import failure_of, hold_after
from strainwatch.health import faults
from strainwatch.store import alerts, forecasts, outbox
from strainwatch.store.schema import segments
from strainwatch.times import DAY, END, HOUR, MINUTE, to_us
from tests.support.certificates import Authority
from tests.support.site import signal, window
from tests.support.watching import watching

pytestmark = pytest.mark.anyio


async def test_short_outages_of_the_broker_never_add_up_to_an_alert(watched):
    for _ in range(6):
        watched.link.problem = "refused"
        await watched.wait(50)
        assert watched.warned() == []
        watched.link.problem = None
        await watched.wait(30)
    assert watched.alerts() == []


async def test_a_lost_broker_is_one_alert_through_reconnections_and_restarts(any_site, tmp_path):
    async with watching(any_site.live, tmp_path) as watched:
        hook = watched.add_webhook()
        for problem, seconds in [("refused", 40), (None, 10)] * 4 + [(None, 40), ("refused", 90)]:
            watched.link.problem = problem
            await watched.wait(seconds)
    async with watching(any_site.live, tmp_path) as watched:
        await watched.wait(50)
        assert (watched.states(), watched.warned()) == ([("broker_lost", False)], [])
        await watched.wait(30)
        raised, cleared = watched.bodies(hook)
    assert (raised["type"], cleared["type"]) == ("alert.raised", "alert.cleared")
    expected = {"id": 1, "structure": "", "gauge": "", "metric": "broker_lost", "threshold": 1}
    expected |= {"value": 1, "severity": "critical", "last_sample_at": None}
    expected["message"] = "No messages are being received: refused."
    assert expected.items() <= raised["data"].items() <= cleared["data"].items()


async def test_webhooks_filter_site_alerts_and_chat_shows_a_topic_as_text(site, watched):
    grave = watched.add_webhook(min_severity="critical")
    limited = watched.add_webhook(structures=["s"])
    chat = watched.add_webhook(format="slack")
    site.put()
    site.send(b"{", topic="strainwatch/s/<!channel>`")
    watched.link.problem = "refused"
    await watched.wait(70)
    for hook in (grave, limited):
        assert [body["data"]["metric"] for body in watched.bodies(hook)] == ["broker_lost"]
    broker, letters = (body["text"] for body in watched.bodies(chat))
    assert broker.startswith("Strainwatch critical: `No messages are being received: refused.`")
    assert "strainwatch/s/&lt;!channel&gt;'" in letters
    assert letters.count("`") == 2
    assert site.read(alerts.newest, before=END, limit=9, structure="s") == []
    assert [row.open_alerts or 0 for row in site.read(forecasts.overview, None)] == [0]


async def test_dead_letters_alert_once_until_a_day_has_passed_without_one(site, watched):
    site.put()
    for hour in (0, 20, 20):
        site.now_us += hour * HOUR
        site.send(b"{%d" % site.now_us)
        await watched.wait(80)
    assert (watched.states(), watched.warned()) == ([("dead_letters", False)], ["dead_letters"])
    site.now_us += DAY
    await watched.wait(80)
    assert (watched.states(), watched.warned()) == ([("dead_letters", True)], [])


async def test_a_new_channel_alerts_only_if_nobody_adopts_it_soon(site, watched):
    site.send(window(signal(9), 0, 9))
    await watched.wait(800, step_s=100)
    assert (watched.states(), watched.warned()) == ([], [])
    await watched.wait(200, step_s=100)
    assert watched.states() == [("dead_letters", False)]
    site.put()
    site.settle()
    await watched.wait(80)
    assert watched.states() == [("dead_letters", True)]


@pytest.mark.parametrize(("status", "is_at_once"), [(500, False), (410, True)])
async def test_the_other_receivers_hear_of_one_that_fails(site, watched, status, is_at_once):
    failing, other = watched.add_webhook(), watched.add_webhook()
    with site.database.write() as connection:
        outbox.put_hold(connection, failing, hold_after(failure_of(status, "", 1), None, 1))
    await watched.wait(800, step_s=100)
    assert (len(watched.alerts()), watched.warned()) == (is_at_once, ["receiver_failing"])
    await watched.wait(200, step_s=100)
    with site.database.write() as connection:
        outbox.resume(connection, failing, 2)
    await watched.wait(80)
    raised, cleared = watched.bodies(other)
    assert (cleared["type"], watched.bodies(failing)) == ("alert.cleared", [])
    assert f"webhook 1 at http://127.0.0.1:9: the receiver answered {status}" in str(raised)


async def test_a_forgotten_session_is_an_event_that_stays_until_acknowledged(site, watched):
    for minutes in (1, 10):
        site.now_us += minutes * MINUTE
        watched.link.lost_session_us = site.now_us
        await watched.wait(100)
    assert (watched.states(), watched.warned()) == ([("session_lost", False)], ["session_lost"])
    with site.database.write() as connection:
        alerts.acknowledge(connection, 1, site.now_us)
    await watched.wait(10)
    assert (len(watched.alerts()), watched.warned()) == (1, [])
    watched.link.lost_session_us = site.now_us = site.now_us + MINUTE
    await watched.wait(10)
    assert len(watched.alerts()) == 2


async def test_a_quarantine_and_suspended_maintenance_are_warnings(site, watched):
    for name in ("g", "stuck"):
        site.put(name)
    site.send(window(signal(200), 0, 200))
    with site.database.write() as connection:
        connection.execute(update(segments).values(data=b"?"))
    site.restart()
    gauge_changes.recount(site.live, ("s", "g"), "test")
    site.settle()
    watched.live.queue.failed |= {("s", "g"), ("s", "stuck"), ("s", "deleted")}
    await watched.wait(10)
    assert [(each.metric, each.message) for each in watched.watch.warnings] == [
        ("damaged_record", "Nothing is counted for s/g, in quarantine."),
        ("maintenance_suspended", "Recounting and thinning are suspended for s/stuck."),
    ]
    assert watched.states() == [("damaged_record", False), ("maintenance_suspended", False)]


async def test_a_certificate_warns_two_weeks_before_it_expires(site, tmp_path):
    # X.509 writes a year before 2050 with two digits, and a later one with four.
    start, end = datetime(1999, 5, 6, 7, 8, 9, tzinfo=UTC), datetime(2051, 3, 4, tzinfo=UTC)
    files = Authority(tmp_path).issue("localhost", not_before=start, not_after=end)
    certificate = Certificate.read(*files)
    assert validity_us(certificate.chain[0]) == (to_us(start), to_us(end))
    async with watching(site.live, tmp_path, certificate=certificate) as watched:
        for days, severities in ((15, []), (13, ["warning"]), (-1, ["warning", "critical"])):
            site.now_us = to_us(end) - days * DAY
            await watched.wait(80)
            assert [alert.severity for alert in watched.alerts()] == severities
        assert watched.states() == [("certificate", False)] * 2
        assert "expired on 2051-03-04" in watched.alerts()[1].message


@pytest.mark.parametrize(
    ("days_left", "room_mb", "standing", "severities"),
    [
        (31, 900, [], []),
        (29, 900, [], ["warning"]),
        (40, 900, ["disk_filling/warning"], ["warning"]),
        (46, 900, ["disk_filling/warning"], []),
        (2, 900, [], ["warning", "critical"]),
        (None, 150, [], ["critical"]),
    ],
)
async def test_the_disk_alerts_a_month_ahead_and_clears_only_well_beyond(
    days_left, room_mb, standing, severities
):
    found = faults.of_disk(days_left, (room_mb * 10**6, 8 * 10**9), standing)
    assert [fault.severity for fault in found] == severities
