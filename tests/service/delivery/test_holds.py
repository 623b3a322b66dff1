"""What a receiver's answer does to all the deliveries that wait for it."""

import json
from datetime import datetime
from itertools import pairwise

import pytest

from strainwatch.delivery.retries import Failure, failure_of, hold_after
from strainwatch.store import outbox
from strainwatch.times import DAY, SECOND
from tests.support.receiver import Receiver
from tests.support.service import Service
from tests.support.waiting import wait_until

NOW_US = (784111777 - 90) * SECOND  # 90 s before the date in RFC 9110's examples


@pytest.mark.parametrize(
    ("status", "header", "wait_s"),
    [
        (429, "120", 120),
        (503, "Sun, 06 Nov 1994 08:49:37 GMT", 90),
        (503, "Sunday, 06-Nov-94 08:49:37 GMT", 90),
        (503, "Sun Nov  6 08:49:37 1994", 90),
        (429, "9" * 5000, 3600),
        (429, "Sat, 05 Nov 1994 08:49:37 GMT", 0),
        *((429, unusable, 0) for unusable in ("", "soon", "-5", "0", "nan")),
        (500, "120", 0),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_read_as_seconds_or_a_date_up_to_an_hour(status, header, wait_s):
    assert failure_of(status, header, NOW_US).wait_us == wait_s * SECOND


def test_a_failing_receiver_is_probed_by_one_delivery_at_a_time(any_site):
    probes = []
    with any_site.database.write() as connection:
        hook = outbox.add_webhook(connection, "{}", "", 0, declared=False).id
        for number in range(30):
            outbox.enqueue(connection, hook, str(number), 0)
        for second in range(150):
            while row := outbox.next_due(connection, hook, second * SECOND):
                probes.append((second, row.body))
                outbox.record_attempt(connection, row.id, second * SECOND, "down", 0)
                before = outbox.get_hold(connection, hook)
                hold = hold_after(Failure("down"), before, second * SECOND)
                outbox.put_hold(connection, hook, hold)
    assert probes == list(zip([0, 1, 3, 8, 23, 83, 143], "0123456", strict=True))


def test_deliveries_outlast_a_stop_of_any_length(any_site):
    with any_site.database.write() as connection:
        hook = outbox.add_webhook(connection, "{}", "", 0, declared=False).id
        outbox.enqueue(connection, hook, "{}", 1)
        outbox.put_hold(connection, hook, hold_after(failure_of(410, "", 1), None, 1))
        assert outbox.webhooks_due(connection, 400 * DAY) == []
        outbox.resume(connection, hook, 400 * DAY)
        assert outbox.next_due(connection, hook, 400 * DAY).give_up_us == 405 * DAY


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("holds")) as service:
        yield service.http


def queue_three(http, receiver, **settings):
    """Create a webhook with three deliveries, and return its path and their message ids."""
    hook = http.post("/api/v1/webhooks", json={"url": receiver.url, **settings}).json()
    path = f"/api/v1/webhooks/{hook['id']}"
    return path, [http.post(f"{path}/test").json()["message_id"] for _ in range(3)]


def newest_webhook(http):
    return http.get("/api/v1/webhooks").json()["items"][-1]


def delivered(http, path):
    items = http.get(f"{path}/deliveries").json()["items"]
    return all(each["state"] == "delivered" for each in items) and items[::-1]


@pytest.mark.parametrize(("status", "state"), [(429, "failing"), (410, "stopped")])
def test_one_answer_holds_back_all_deliveries_until_they_are_resumed(http, status, state):
    with Receiver(status=status, headers={"Retry-After": "120"}) as receiver:
        path, ids = queue_three(http, receiver)
        wait_until(lambda: newest_webhook(http)["state"] == state)
        hook, late = newest_webhook(http), http.post(f"{path}/test").json()
        assert str(status) in hook["last_error"]
        assert (late["state"], late["next_attempt_at"]) == ("pending", hook["held_until"])
        assert (hook["held_until"] is None) == (status == 410)
        receiver.status = 200
        assert http.post(f"{path}/resume").json()["state"] == "active"
        wait_until(lambda: delivered(http, path))
        sent = [request.headers["webhook-id"] for request in receiver.requests]
        assert sent == [ids[0], *ids, late["message_id"]]


def test_chat_messages_are_at_least_a_second_apart(http):
    with Receiver() as receiver:
        path, _ = queue_three(http, receiver, format="slack")
        items = wait_until(lambda: delivered(http, path))
    times = [datetime.fromisoformat(each["delivered_at"]).timestamp() for each in items]
    assert min(later - earlier for earlier, later in pairwise(times)) >= 1
    assert all("text" in json.loads(request.body) for request in receiver.requests)
