"""Dead letters that are tried again after their cause is mended."""

import json
import struct

import pytest
from sqlalchemy import update

from strainwatch.admin import gauge_changes, letter_retries, source_changes
from strainwatch.admin.letter_retries import Retry
from strainwatch.cluster.division import shard_of
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.source import SourceSettings
from strainwatch.pipeline import message_path
from strainwatch.store import audit, dead_letters, gauges, schema, sources
from strainwatch.times import DAY, END, SECOND, now_us
from strainwatch_ingest.mqtt import Message
from strainwatch_ingest.payloads import decode
from tests.support.edge_node import T_MS, declared, payload
from tests.support.site import PLAIN, T0, keep_raw, miner_by_peer, signal, window
from tests.support.workers import two_workers

VALUES = signal(600)
SQUARE_WAVE = [0.0, 100.0] * 10


def put_source(site, **keys):
    source_changes.put_source(site.live, "logger", SourceSettings(structure="s", **keys), "test")


def carry_out(live, ids, **options):
    retry, attempts = Retry(ids, "anna", **options), []
    while retry.waiting:
        attempts += retry.step(live)
    return attempts


def retry_all(site, **options):
    attempts = carry_out(site.live, [letter.id for letter in site.letters()], **options)
    site.settle()
    return [attempt.outcome for attempt in attempts]


def retries_logged(site):
    logged = site.read(audit.newest, before=END, limit=100, structure=None, gauge=None)
    return [json.loads(row.details) for row in logged[::-1] if row.actor == "anna"]


def assert_counted(site, values, name="g"):
    figures = site.figures(name)
    assert figures.samples == len(values)
    assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(values), rel=1e-9)


def send_untimed(site):
    """Send readings, a second apart, to a source that looks for them in the wrong place."""
    site.put()
    put_source(site, topic="logger", format="json", records_field="rows")
    for value in SQUARE_WAVE:
        site.now_us += SECOND
        site.send({"g": value}, topic="logger")


def test_equal_readings_without_a_time_each_count_once_at_their_arrival(any_site, monkeypatch):
    monkeypatch.setattr(letter_retries, "_LETTERS_AT_A_TIME", 8)
    monkeypatch.setattr(letter_retries, "_SLICE_S", 1e6)
    first_us = any_site.now_us + SECOND
    send_untimed(any_site)
    ids = [letter.id for letter in any_site.letters()]
    any_site.now_us += DAY
    put_source(any_site, topic="logger", format="json")
    assert retry_all(any_site) == ["counted"] * 20
    assert (any_site.letters(), carry_out(any_site.live, ids)) == ([], [])
    assert_counted(any_site, SQUARE_WAVE)
    progress = any_site.gauge().status.progress
    assert (progress.first_us, progress.last_us) == (first_us, first_us + 19 * SECOND)
    assert [entry["outcomes"]["counted"] for entry in retries_logged(any_site)] == [8, 8, 4]


def test_old_letters_do_not_make_a_young_record_look_ahead_of_the_clock(site):
    send_untimed(site)
    site.now_us += DAY
    put_source(site, topic="logger", format="json")
    site.send({"g": 0}, topic="logger")
    assert (retry_all(site), site.letters()) == (["counted"] * 20, [])
    assert_counted(site, [*SQUARE_WAVE, 0])


def test_a_letter_that_fails_again_stays_with_its_new_reason(any_site):
    send_untimed(any_site)
    before = any_site.letters()
    put_source(any_site, topic="logger", format="json", time_field="stamp")
    assert set(retry_all(any_site)) == {"failed"}
    after = any_site.letters()
    assert [(x.id, x.received_us) for x in after] == [(x.id, x.received_us) for x in before]
    assert "rows" in before[0].reason and all("stamp" in letter.reason for letter in after)


def test_a_retained_reading_without_a_time_is_not_dated_by_its_arrival(site):
    site.put()
    put_source(site, topic="logger", format="json", records_field="rows")
    message_path.receive(site.live, [Message("logger", b'{"g": 5}', True, site.now_us)])
    put_source(site, topic="logger", format="json")
    assert (retry_all(site), site.figures().samples) == (["empty"], 0)


def test_a_letter_outlasts_a_retry_with_a_source_that_is_only_half_mended(site):
    site.put()
    source = {"topic": "logger", "format": "json"}
    put_source(site, **source, time_field="stamp", channels={"wrong": "g"})
    site.send({"t": T0, "v": 5}, topic="logger")
    put_source(site, **source, time_field="t", channels={"wrong": "g"})
    assert retry_all(site) == ["empty"]
    assert "no sample that feeds a gauge" in site.letters()[0].reason
    put_source(site, **source, time_field="t", channels={"v": "g"})
    assert (retry_all(site), site.figures().samples, site.letters()) == (["counted"], 1, [])


def test_a_letter_that_now_decodes_waits_for_a_gauge_that_is_missing(site):
    put_source(site, topic="logger", format="json", records_field="rows")
    site.send({"g": 5}, topic="logger")
    put_source(site, topic="logger", format="json")
    assert retry_all(site) == ["failed"]
    assert [letter.kind for letter in site.letters()] == ["unknown-gauge"]
    site.put()
    site.settle()
    assert (site.figures().samples, site.letters()) == (1, [])


def test_old_samples_enter_before_newer_ones_and_those_sent_again_count_once(site):
    site.put(unit="microstrain")
    for at in (0, 200):
        site.send(window(VALUES, at, at + 200) | {"units": {"g": "MPa"}})
    site.put(unit="mpa")
    site.send(window(VALUES, 200, 600))
    assert retry_all(site) == ["counted", "duplicate"]
    assert_counted(site, VALUES)


def test_other_values_for_a_stored_time_stay_aside_even_after_thinning(site, monkeypatch):
    site.put()
    site.send(window(VALUES, 0, 200), window(-VALUES, 50, 53))
    assert retry_all(site) == ["failed"]
    keep_raw(monkeypatch, 50)
    site.send(window(VALUES, 200, 600))
    assert retry_all(site) == ["failed"]
    assert [letter.kind for letter in site.letters()] == ["conflict"]
    assert_counted(site, VALUES)


def test_a_contradiction_beside_a_stray_time_holds_no_second_copy_of_the_stray(site):
    site.put()
    site.send(window(VALUES, 0, 200, fs=1))
    site.send({"times": [0, T0 + 50, T0 + 51, T0 + 52], "values": [9, 301, 302, 303]})
    kept = {
        letter.kind: decode(letter.topic, site.read(dead_letters.payload, letter.id))[0].samples
        for letter in site.letters()
    }
    assert (list(kept["clock"].values), list(kept["conflict"].values)) == ([9], [301, 302, 303])


def test_times_that_were_in_the_future_count_only_if_they_are_trusted(site):
    site.put()
    site.now_us = T0 * SECOND - 30 * DAY
    site.send(window(VALUES, 0, 600))
    site.now_us += 31 * DAY
    assert retry_all(site) == ["failed"]
    assert retry_all(site, trust_times=True) == ["counted"]
    assert_counted(site, VALUES)


def test_a_truncated_payload_says_so_and_counts_nothing(site):
    site.put()
    put_source(site, topic="g", format="json", records_field="rows")
    site.send(b"125", topic="g")
    with site.database.write() as connection:
        connection.execute(update(schema.dead_letters).values(payload=b"12"))
    site.send(json.dumps(window(VALUES, 0, 9)).encode()[:-30])
    put_source(site, topic="g", format="number")
    assert (retry_all(site), site.figures().samples) == (["failed"] * 2, 0)
    in_the_store, by_the_logger = site.letters()
    assert in_the_store.reason == "the payload is truncated: 2 of 3 bytes are stored"
    assert "it is truncated" in by_the_logger.reason


def test_a_fault_that_one_letter_brings_out_holds_up_no_other(site, monkeypatch):
    send_untimed(site)
    put_source(site, topic="logger", format="json")
    count, bad_us = message_path.place_and_count, site.letters()[10].received_us

    def failing(batch, channels, received_us, receipt):
        if received_us == bad_us:
            raise ZeroDivisionError("ours")
        return count(batch, channels, received_us, receipt)

    with monkeypatch.context() as patch:
        patch.setattr(message_path, "place_and_count", failing)
        assert retry_all(site) == ["counted"] * 10 + ["failed"] + ["counted"] * 9
    assert [letter.reason for letter in site.letters()] == ["ZeroDivisionError: ours"]
    assert retry_all(site) == ["counted"]
    assert_counted(site, SQUARE_WAVE)


EDGE = {"topic": "spBv1.0/h/#", "format": "sparkplug", "channels": {"n/a": "a", "n/b": "b"}}


def birth(site, first, second):
    metrics = declared(first, 1, "Int16Array"), declared(second, 2, "Int16Array")
    site.now_us += SECOND
    site.send(payload(0, *metrics), topic="spBv1.0/h/NBIRTH/n")


def array(site, seq):
    metric = {"alias": 1, "timestamp": T_MS + 20 * seq, "bytes_value": struct.pack("<2h", 0, 100)}
    site.now_us += SECOND
    site.send(payload(seq, metric), topic="spBv1.0/h/NDATA/n")


@pytest.fixture
def edge(site):
    """A Sparkplug source whose first two arrays were set aside, for want of a sample rate."""
    site.put("a")
    site.put("b")
    put_source(site, **EDGE)
    birth(site, "a", "b")
    array(site, 1)
    array(site, 2)
    put_source(site, **EDGE, fs=100)
    return site


def test_old_sparkplug_messages_count_and_leave_the_live_session_alone(edge):
    array(edge, 3)
    replies, memory = [], edge.read(sources.get, "logger").memory
    edge.live.on_reply = replies.append
    assert retry_all(edge) == ["counted"] * 2
    assert edge.read(sources.get, "logger").memory == memory
    array(edge, 4)
    assert (edge.letters(), replies) == ([], [])
    assert_counted(edge, [0, 100] * 4, "a")


def test_an_old_alias_is_not_read_by_a_later_birth(edge):
    birth(edge, "b", "a")
    assert retry_all(edge) == ["failed"] * 2
    assert (edge.figures("a").samples, edge.figures("b").samples) == (0, 0)
    assert "no longer known" in edge.letters()[0].reason


def test_a_worker_retries_a_letter_of_a_shard_that_another_holds(postgres_url, tmp_path):
    with two_workers(postgres_url, tmp_path) as (owner, other):

        def read_by(**keys):
            settings = SourceSettings(topic="logger", format="json", structure="s", **keys)
            source_changes.put_source(owner.site, "logger", settings, "test")

        def receive(second):
            sent = json.dumps({"t": T0 + second, "g": 100 * second}).encode()
            owner.receive_shard([Message("logger", sent, False, now_us())], shard_of("s", 12))

        settings = GaugeSettings(**PLAIN)
        gauge_changes.put_gauge(owner.site, ("s", "g"), settings, "test", accept_coarse=False)
        read_by(time_field="wrong")
        receive(0)
        read_by(time_field="t")
        with other.site.database.read() as connection:
            ids = dead_letters.ids_after(connection, 0, "undecodable", 10)
        assert [attempt.outcome for attempt in carry_out(other.site, ids)] == ["counted"]
        receive(1)
        with other.site.database.read() as connection:
            figures = gauges.get(connection, "s", "g").status.figures
        assert (figures.samples, figures.max_range_mpa) == (2, 100)
