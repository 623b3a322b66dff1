import json

import pytest

from strainwatch.config.webhook import WebhookSettings, new_secret
from strainwatch.store import outbox
from strainwatch.times import END
from tests.support.site import T0

TITLE = "<!channel> `x` & [click](http://127.0.0.1/)\n@all"


def bodies(site, **settings):
    """Return what a webhook with these settings is sent for a warning and a critical alert."""
    text = WebhookSettings(url="http://127.0.0.1:9/", **settings).model_dump_json()
    with site.database.write() as connection:
        hook = outbox.add_webhook(connection, text, new_secret(), 0, declared=False)
    site.put(title=TITLE, alerts=[{"metric": "peak_stress_mpa", "threshold": 100}])
    site.send({"t0": T0, "fs": 1, "values": [0, 600]})
    sent = site.read(outbox.newest_deliveries, hook.id, before=END, limit=9)
    return [json.loads(delivery.body) for delivery in sent[::-1]]


@pytest.mark.parametrize(
    ("settings", "metrics"),
    [
        ({"structures": ["other", "s"]}, ["peak_stress_mpa", "overload"]),
        ({"structures": ["other"]}, []),
        ({"min_severity": "warning"}, ["peak_stress_mpa", "overload"]),
        ({"min_severity": "critical"}, ["overload"]),
    ],
)
def test_a_webhook_gets_only_its_structures_and_severities(site, settings, metrics):
    assert [body["data"]["metric"] for body in bodies(site, **settings)] == metrics


def test_in_slack_a_title_is_escaped_and_stays_inside_one_code_span(site):
    assert bodies(site, format="slack")[0]["text"] == (
        "Strainwatch warning: `s/g (&lt;!channel&gt; 'x' &amp; [click](http://127.0.0.1/) @all)` "
        "The stress reached 600 MPa, at or above 100 MPa."
    )


def test_in_teams_a_title_is_a_text_run_of_an_adaptive_card(site):
    body = bodies(site, format="teams")[1]
    [attachment] = body["attachments"]
    assert (body["type"], attachment["contentType"]) == (
        "message",
        "application/vnd.microsoft.card.adaptive",
    )
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    assert [run["text"] for run in runs[:2]] == ["Strainwatch critical", f"s/g ({TITLE})"]
