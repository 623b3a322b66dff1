"""Dead letters from before format 0009, which kept their state in the reason and the digest."""

import hashlib
import json

import pytest
from alembic import command
from sqlalchemy import MetaData, NullPool, Table, create_engine, insert

from strainwatch.admin.letter_retries import Retry
from strainwatch.pipeline import message_path
from strainwatch.store import dead_letters
from strainwatch.store.database import locate
from strainwatch.times import BEGINNING, SECOND
from strainwatch_ingest.mqtt import Message
from strainwatch_migrations import _config
from tests.support.site import T0, Site, keep_raw, signal, window

VALUES = signal(600)
JUMPS = (
    "the time 2026-01-01T01:03:20Z jumps ahead of the service's clock and of the gauge's other "
    "samples{}. It counts if the next messages go on from there; otherwise check the logger's clock"
)
CONTRADICTS = (
    "3 samples from 2026-01-01T00:00:50Z on have the time of stored samples but other values; the "
    "stored ones stand. Is a second logger sending to this gauge, or was the clock set back?"
)


def old_row(kind, reason, payload, second=0, *, prefix="", gauge="g"):
    sent, topic = json.dumps(payload).encode(), "strainwatch/s/g"
    return {
        "digest": prefix + hashlib.sha256(f"{kind} {topic} ".encode() + sent).hexdigest(),
        "received_us": (T0 + second) * SECOND,
        "kind": kind,
        "reason": reason,
        "topic": topic,
        "structure": gauge and "s",
        "gauge": gauge,
        "size": len(sent),
        "payload": sent,
    }


def upgraded(folder, url, revision, *rows):
    """Return a site whose database had an earlier format and some letters."""
    with create_engine(locate(url, folder), poolclass=NullPool).begin() as connection:
        command.upgrade(_config(connection), revision)
        table = Table("dead_letters", MetaData(), autoload_with=connection)
        connection.execute(insert(table), rows)
    return Site(folder, url)


def hundred(number, late_s=0):
    return window(VALUES, 100 * number, 100 * number + 100, fs=1, late=late_s)


@pytest.mark.parametrize("on_postgres", [False, True])
def test_held_and_retained_letters_of_format_0008_go_on_as_they_were(
    on_postgres, request, tmp_path
):
    url = request.getfixturevalue("postgres_url") if on_postgres else None
    held = JUMPS.format(", which end at 2026-01-01T00:03:19Z")
    rows = [
        old_row("undecodable", "no samples", {}, prefix="retained:", gauge=None),
        old_row("clock", JUMPS.format(""), hundred(0, 20_000)),
        old_row("clock", "the time is before 2001", hundred(0, -T0)),
        old_row("conflict", CONTRADICTS, hundred(0)),
        *(old_row("clock", held, hundred(n, 3600), 100 * n + 100) for n in (2, 3)),
    ]
    with upgraded(tmp_path, url, "0008", *rows) as site:
        site.put()
        for number, late_s in ((0, 0), (1, 0), (4, 3600)):
            site.now_us = (T0 + 100 * number + 100) * SECOND
            site.send(hundred(number, late_s))
        assert site.figures().samples == 500
        message_path.receive(site.live, [Message("strainwatch/s/g", b"{}", True, site.now_us)])
        left = [site.read(dead_letters.find, row.id)[0] for row in site.letters()]
        assert [(each.retained, each.held_after_us, each.contradicts_record) for each in left] == [
            (True, None, False),
            (False, BEGINNING, False),
            (False, None, False),
            (False, None, True),
        ]


def test_a_contradiction_of_format_0006_stays_aside_once_thinning_hides_it(tmp_path, monkeypatch):
    keep_raw(monkeypatch, 50)
    rows = [
        old_row("conflict", CONTRADICTS, window(-VALUES, 50, 53)),
        old_row("conflict", "'g' is in kN", window(VALUES, 60, 63)),
    ]
    with upgraded(tmp_path, None, "0006", *rows) as site:
        site.put()
        site.send(window(VALUES, 0, 200), window(VALUES, 200, 600))
        retry, attempts = Retry([row.id for row in site.letters()], "test"), []
        while retry.waiting:
            attempts += retry.step(site.live)
        assert [attempt.outcome for attempt in attempts] == ["failed", "duplicate"]
        assert [row.reason for row in site.letters()] == [CONTRADICTS]
