"""Schemathesis against the running service. For a longer run, with other requests:

STRAINWATCH_FUZZ_EXAMPLES=200 STRAINWATCH_FUZZ_SEED=7 pytest tests/service/test_schema_fuzzing.py
"""

import os
from collections import Counter

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from hypothesis.provisional import urls
from pydantic import ValidationError
from schemathesis import GenerationMode

from strainwatch.config.webhook import WebhookSettings
from tests.support.receiver import Receiver
from tests.support.service import Service
from tests.support.site import PLAIN, T0, signal

EXAMPLES = int(os.environ.get("STRAINWATCH_FUZZ_EXAMPLES", "5"))
SEED = int(os.environ.get("STRAINWATCH_FUZZ_SEED", "1"))
TOKEN = "a-token-for-these-tests-only-0123456789"
GAUGE = "/api/v1/structures/s/gauges/g"
FILE = f"time,g\n{T0},1\n{T0 + 1},50\n{T0 + 2},-20\n".encode()

pytestmark = pytest.mark.filterwarnings("ignore::hypothesis.errors.HypothesisWarning")


def furnish(http, receiver):
    """Make sure of a gauge with data, an alert and a webhook, and return their path parameters."""

    def newest(path):
        return next(iter(http.get(f"/api/v1/{path}").json()["items"]), {}).get("id")

    if not newest("webhooks"):
        http.post("/api/v1/webhooks", json={"url": receiver.url}).raise_for_status()
    alerts = [{"metric": "miner_damage", "threshold": 1e-9}]
    http.put(f"{GAUGE}?accept_coarse=true", json=PLAIN | {"alerts": alerts}).raise_for_status()
    payload = {"t0": T0, "fs": 100, "channels": {"g": signal(200).tolist()}}
    http.post("/api/v1/structures/s/samples", json=payload).raise_for_status()
    webhook = newest("webhooks")
    real = {
        "structure": "s",
        "gauge": "g",
        "webhook_id": webhook,
        "alert_id": newest("alerts"),
        "event_id": newest("structures/s/events"),
        "delivery_id": newest(f"webhooks/{webhook}/deliveries"),
        "adjustment_id": newest("structures/s/gauges/g/adjustments"),
    }
    return {name: value for name, value in real.items() if value is not None}


def fuzz(operation, real, statuses):
    @seed(SEED)
    @settings(
        max_examples=EXAMPLES,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
    def send(case):
        # Once as generated, and once at what exists, since a made-up name ends at 404.
        for at_real in (False, True):
            if at_real:
                names = case.path_parameters or {}
                case.path_parameters = {name: real.get(name, names[name]) for name in names}
                if isinstance(case.body, dict) and isinstance(case.body.get("channels"), dict):
                    case.body["channels"] = dict(
                        zip("g", case.body["channels"].values(), strict=False)
                    )
                if operation.path.endswith("/import"):
                    case.body = FILE
            answer = case.call(headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60)
            statuses[answer.status_code] += 1
            assert answer.status_code < 500, f"{case.as_curl_command()}\n{answer.text}"

    send()


def test_no_generated_request_brings_a_server_error(tmp_path):
    statuses = Counter()
    env = {"STRAINWATCH_ADMIN_TOKEN": TOKEN}
    with Receiver() as receiver, Service(tmp_path, env=env) as service:
        document = service.http.get("/openapi.json").json()
        for methods in document["paths"].values():
            for described in methods.values():
                described.pop("security", None)  # or many requests would end at a spoilt token
        schema = schemathesis.openapi.from_dict(document)
        schema.config.update(base_url=service.url)
        # The service would call a generated URL, so that body is fuzzed in-process, below.
        chosen = schema.exclude(method="POST", path="/api/v1/webhooks")
        operations = [result.ok() for result in chosen.get_all_operations()]
        assert not [each.label for each in operations if each.label == "POST /api/v1/webhooks"]
        for operation in operations:
            fuzz(operation, furnish(service.http, receiver), statuses)
        assert "Traceback" not in service.log()
    print(f"{len(operations)} operations, {statuses.total()} requests: {dict(statuses)}")
    assert statuses[200] > len(operations) and statuses[422] > len(operations)


@seed(SEED)
@settings(max_examples=20 * EXAMPLES, database=None, deadline=None)
@given(
    urls() | st.text() | st.text().map("http://{}".format) | st.text().map("https://[{}]".format)
)
def test_any_webhook_url_is_accepted_or_refused_cleanly(url):
    try:
        origin = WebhookSettings(url=url).origin
    except ValidationError as refusal:
        assert refusal.errors()[0]["loc"] == ("url",)
    else:
        assert origin.startswith(("http://", "https://"))
