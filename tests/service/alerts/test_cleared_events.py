"""An alert that clears is announced to the webhooks that ask for it, and to no others."""

import json

import pytest

from strainwatch.admin.site_file import apply_site
from strainwatch.config.site import SiteFile
from strainwatch.maintenance import periodic
from strainwatch.store import outbox
from strainwatch.times import END, HOUR, to_iso
from tests.support.exceedances import OVER_160, peak

BOTH = ["alert.raised", "alert.cleared"]


def declare(site, *webhooks):
    fixed = {"url": "http://127.0.0.1:9/", "secret": "whsec_" + "A" * 32}
    apply_site(site.live, SiteFile(webhooks=[fixed | webhook for webhook in webhooks]))


def sent(site, webhook_id):
    deliveries = site.read(outbox.newest_deliveries, webhook_id, before=END, limit=9)
    return [json.loads(delivery.body) for delivery in deliveries[::-1]]


def undo_an_exceedance(site):
    site.put(alerts=OVER_160)
    site.send(peak(0, 170))
    site.now_us += HOUR
    site.put(alerts=OVER_160, stress_factor=0.5)
    site.settle()


def test_only_a_webhook_that_asks_hears_of_a_cleared_alert(site):
    declare(site, {}, {"events": BOTH}, {"events": BOTH[1:]}, {"events": BOTH, "structures": ["x"]})
    undo_an_exceedance(site)
    kinds = [[event["type"] for event in sent(site, hook)] for hook in (1, 2, 3, 4)]
    assert kinds == [BOTH[:1], BOTH, BOTH[1:], []]
    raised, cleared = sent(site, 2)
    now = to_iso(site.now_us)
    assert cleared["timestamp"] == now
    assert cleared["data"] == raised["data"] | {"cleared_at": now, "acknowledged_at": None}


def test_a_chat_message_says_that_the_alert_has_cleared(site):
    declare(site, {"events": BOTH, "format": "slack"}, {"events": BOTH, "format": "teams"})
    undo_an_exceedance(site)
    assert sent(site, 1)[1]["text"] == (
        "Strainwatch critical cleared: `s/g` "
        "This no longer holds: The stress reached 170 MPa, at or above 160 MPa."
    )
    heading, *_ = sent(site, 2)[1]["attachments"][0]["content"]["body"]
    assert heading["inlines"][0]["text"] == "Strainwatch critical cleared"


def test_an_alert_that_is_no_exceedance_keeps_its_released_fields(site):
    declare(site, {})
    site.put(alerts=[{"metric": "miner_damage", "threshold": 1e-9}])
    site.send(peak(0, 100))
    [event] = sent(site, 1)
    assert " ".join(event["data"]) == (
        "id structure gauge metric threshold value severity raised_at last_sample_at"
    )


@pytest.mark.parametrize("cause", ["samples", "threshold", "recount"])
def test_the_sender_is_woken_for_a_cleared_alert(site, cause):
    declare(site, {"events": BOTH[1:]})
    site.put(alerts=OVER_160)
    site.send(peak(0, 170))
    since_us, site.now_us = site.now_us, site.now_us + 2 * HOUR
    periodic.run_checks(site.live, since_us)
    waiting_when_woken = []
    site.live.on_outbox = lambda: waiting_when_woken.append(len(sent(site, 1)))
    if cause == "samples":
        site.send(peak(10, 50))
    else:
        site.put(alerts=OVER_160 * (cause == "recount"), stress_factor=1 - (cause == "recount") / 2)
        site.settle()
    assert waiting_when_woken == [1]
