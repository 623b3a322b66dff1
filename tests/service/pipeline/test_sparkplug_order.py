"""Sparkplug messages that arrive out of order."""

import random

import pytest

from strainwatch.admin.source_changes import put_source
from strainwatch.config.source import SourceSettings
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.mqtt.inbox import REMINDER
from strainwatch_ingest.payloads.sparkplug_order import Reordering
from tests.support.edge_node import T_MS, declared, payload


def sent(number, kind="NDATA", seq=None):
    metric = {"alias": 1, "double_value": number}
    metric = declared("sg", 1) | {"is_null": False, **metric} if kind == "NBIRTH" else metric
    seq = number % 256 if seq is None else seq
    return f"spBv1.0/g/{kind}/n", payload(seq, metric, timestamp=T_MS + 1000 * number)


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_and_repeated_messages_come_out_as_sent_over_wraps_births_and_restarts(seed):
    chance = random.Random(seed)
    stream = [sent(0, "NBIRTH"), *map(sent, range(1, 301))]
    stream += [sent(301, "NBIRTH", 0), *(sent(301 + i, seq=i) for i in range(1, 20))]
    # Only the first of the new session may overtake its birth, and none of the old falls behind it.
    places = {i: i + chance.uniform(0, 6) for i in range(1, 301)}
    places |= {0: 0, 301: 311, 302: 310} | {i: i + 10 for i in range(303, len(stream))}
    arrivals = sorted(places, key=places.get)
    arrivals.insert(50, arrivals[45])
    memory, out = {}, []
    for at, i in enumerate(arrivals):
        out += Reordering(memory).put(Message(*stream[i], False, T_MS * 1000 + at))
    assert list(dict.fromkeys((m.topic, m.payload) for m in out)) == stream
    assert len(out) <= len(stream) + 1


@pytest.fixture
def node(site):
    site.put("n_sg")
    source = SourceSettings(topic="spBv1.0/g/#", format="sparkplug", structure="s")
    put_source(site.live, "edge", source, "test")

    def send(*messages):
        for topic, content in messages:
            site.send(content, topic=topic)

    send(sent(0, "NBIRTH"), sent(1), sent(2))
    return send


def test_a_held_message_outlasts_a_crash_however_long_the_service_is_down(site, node):
    node(sent(4))
    site.restart()
    site.now_us += 3600 * 10**6
    node((REMINDER, b""), sent(3), sent(5))
    assert (site.figures("n_sg").samples, site.letters()) == (6, [])


def test_a_lost_message_brings_a_rebirth_request_only_after_the_timeout(site, node):
    replies = []
    site.live.on_reply = replies.append
    node(sent(4), (REMINDER, b""))
    assert (replies, site.letters()) == ([], [])
    site.now_us += 2 * 10**6
    node((REMINDER, b""))
    [letter] = site.letters()
    assert (letter.topic, "from 2 to 4" in letter.reason) == (sent(4)[0], True)
    assert [reply.topic for reply in replies] == ["spBv1.0/g/NCMD/n"]
    assert not site.live.may_hold_messages()


def test_a_session_whose_birth_was_lost_does_not_pass_for_the_old_one(site, node):
    node(*(sent(10 + seq, seq=seq) for seq in (1, 2, 3)))
    assert (site.figures("n_sg").samples, len(site.letters())) == (3, 3)


def test_a_death_waits_for_the_messages_before_it(site, node):
    node(sent(4), ("spBv1.0/g/NDEATH/n", payload(None)), sent(3))
    assert (site.figures("n_sg").samples, site.letters()) == (5, [])
