"""Write the present format's fixture from simulated data. Run it once for each new migration:

python -m tests.compatibility.write_fixture

A folder that exists is never written again: it stands for the sites that hold that format.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sqlalchemy import func, select, text

from strainwatch.admin import corrections, source_changes
from strainwatch.archive import raw_limits
from strainwatch.config.source import SourceSettings
from strainwatch.config.webhook import WebhookSettings, new_secret
from strainwatch.maintenance import forecasting, recounting
from strainwatch.maintenance import retention as ageing
from strainwatch.pipeline import message_path
from strainwatch.store import access, alerts, outbox
from strainwatch.store.backups import back_up
from strainwatch.store.schema import metadata
from strainwatch.times import DAY, SECOND
from strainwatch_core import Chain, Settings
from strainwatch_ingest.mqtt import Message
from tests.compatibility import simulated_crane
from tests.support import retention
from tests.support.rosettes import NAMES, along, microstrain, rosette
from tests.support.servers import Postgres, program
from tests.support.site import PLAIN, T0, Site, miner_by_peer, signal, window

FORMATS = Path(__file__).parent / "formats"
LATER = 600
"""The samples at the end of each record that are left for a later version to count."""
LATER_T0 = T0 + 86400

RECORDS = {
    "long": signal(8400 + LATER, 1).round(2),
    "irregular": signal(900 + LATER, 2).round(2),
    "adjusted": signal(900 + LATER, 3).round(2),
}
TENSOR = np.array([signal(900 + LATER, seed) for seed in (5, 6, 7)])
AGED_DAYS = (0, 100, 400, 500, 501)
AGED = [signal(300, seed).round(2) for seed in range(10, 15)]
CRITERIA = {
    "normal": "critical-plane-normal",
    "findley": "critical-plane-findley",
    "signed": "signed-von-mises",
}


def frame(first, stop):
    channels = zip(NAMES, microstrain(TENSOR[:, first:stop]), strict=True)
    return {"t0": T0 + first, "fs": 1, "channels": {name: v.tolist() for name, v in channels}}


def fill_rosettes(site):
    for name in NAMES:
        site.put(name, unit="microstrain")
    for name, criterion in CRITERIA.items():
        site.put(name, unit="microstrain", rosette=rosette(criterion, planes=4))
    with patch.multiple(raw_limits, RAW_SAMPLES_KEPT=200, EVENTS_KEEP=1):
        for first in range(0, 900, 6):
            site.send(frame(first, first + 6), topic="strainwatch/s")
            site.settle()


def fill_aged(site):
    """Take a gauge through each step of retention, and leave another in the middle of a recount."""
    site.now_us -= 1000 * DAY
    for name in ("aged", "recounting"):
        site.put(name)
    site.now_us += 1000 * DAY
    with patch.multiple(raw_limits, RAW_SAMPLES_KEPT=100, EVENTS_KEEP=1):
        for day, values in zip(AGED_DAYS, AGED, strict=True):
            for name in ("aged", "recounting"):
                payload = window(values, 0, len(values), fs=1, t0=T0 + day * 86400)
                site.send(payload, topic=f"strainwatch/s/{name}")
    with site.live.transaction() as batch:
        live = batch.gauges.get("s", "recounting")
        doubled = live.gauge.counting.settings.replace(stress_factor=2)
        batch.set_counting(live, live.gauge.counting.replace(settings=doubled))
    with site.live.transaction() as batch:
        for _ in range(3):
            recounting.step(batch, live, deadline=0.0)
    retention.choose(site, delete_after_days=450)
    while ageing.run_slice(site.live, 1.0):
        pass
    retention.choose(site, delete_after_days="never")
    with site.database.write() as connection:
        alerts.add(
            connection, metric="session_lost", threshold=1, value=1, severity="warning",
            raised_us=site.now_us, message="The broker forgot the session (simulated).",
        )  # fmt: skip


def send_retained(site):
    message_path.receive(site.live, [Message("strainwatch/s/clocked", b"{", True, site.now_us)])


def ahead_of_the_clock(site, number):
    """Return one in a row of messages of ten samples, from a logger whose clock is an hour fast."""
    return {"t0": site.now_us // SECOND + 3600 + 10 * number, "fs": 1, "values": [0] * 10}


def fill_letters(site):
    """Leave a dead letter that is retained, one that contradicts the record, and a held one."""
    site.put("clocked")
    send_retained(site)
    stored, contradicting = ({"t0": T0, "fs": 1, "values": [mpa] * 10} for mpa in (0, 1))
    for payload in (stored, contradicting, ahead_of_the_clock(site, 0)):
        site.send(payload, topic="strainwatch/s/clocked")


def pin_rosettes(site):
    """The normal stress is counted by the `rainflow` package; the rest is as reported."""

    def pinned(size):
        keys = ("samples", "cycles", "miner_damage", "life_used", "critical_angle_deg")
        found = {name: {k: getattr(site.figures(name), k) for k in keys} for name in CRITERIA}
        del found["signed"]["critical_angle_deg"]  # from the stress path, which thinning moves
        planes = [miner_by_peer(along(*TENSOR[:, :size], angle)) for angle in (0, 45, 90, 135)]
        cycles, miner_damage = max(planes, key=lambda plane: plane[1])
        found["normal"] |= {"samples": size, "cycles": cycles, "miner_damage": miner_damage}
        return found

    stored, later = pinned(900), frame(900, 900 + LATER)
    site.send(later, topic="strainwatch/s")
    return {"stored": stored, "later": later, "continued": pinned(900 + LATER)}


def fill(site):
    with site.database.write() as connection:
        events = ("alert.raised", "alert.cleared")
        hook = WebhookSettings(
            url="http://127.0.0.1:9/never-called", events=events
        ).model_dump_json()
        outbox.add_webhook(connection, hook, new_secret(), site.now_us, declared=False)
        access.create_token(connection, site.now_us, "test", "viewer", "read")
        access.create_login(connection, site.now_us, "test", "logger", ["strainwatch/s/#"])
    source = SourceSettings(
        topic="cs/#", format="csijson", structure="s", channels={"SG(1)": "long"}
    )
    source_changes.put_source(site.live, "logger", source, "test")
    for name in RECORDS:
        site.put(name, alerts=[{"metric": "miner_damage", "threshold": 1e-6}])

    # So many messages that the older half is thinned. Each half has an hour's gap.
    long = RECORDS["long"]
    late_s = {first: 3600 * ((first >= 2000) + (first >= 7000)) for first in range(0, 8400, 4)}
    messages = [window(long, at, at + 4, fs=1, late=s, indexed=True) for at, s in late_s.items()]
    site.send(*messages, messages[-1], topic="strainwatch/s/long")

    times = T0 + np.cumsum(np.random.default_rng(4).uniform(0.8, 1.2, 900)).round(3)
    payload = {"times": times.tolist(), "values": RECORDS["irregular"][:900].tolist()}
    site.send(payload, topic="strainwatch/s/irregular")

    site.send(window(as_sent("adjusted"), 0, 900, fs=1), topic="strainwatch/s/adjusted")
    for kind, start_s, end_s, more in (
        ("exclusion", 120, 240, {}),
        ("rezero", 600, 600, {"zero": 100.0}),
    ):
        period = {"start_us": (T0 + start_s) * SECOND, "end_us": (T0 + end_s) * SECOND}
        corrections.adjust(
            site.live,
            ("s", "adjusted"),
            "test",
            kind=kind,
            reason="simulated",
            **period,
            **more,
        )

    site.send(b"{not json", topic="strainwatch/s/long")
    site.send(window(long, 0, 50), topic="strainwatch/s/unregistered")

    # Two exceedances, a day apart.
    site.put("peaks", alerts=[{"metric": "peak_stress_mpa", "threshold": 160}])
    for day, peak_mpa in enumerate((170, 260)):
        payload = {"t0": T0 + 86400 * day, "fs": 1, "values": [0, peak_mpa, 0]}
        site.send(payload, topic="strainwatch/s/peaks")

    site.put("warm", temperature={"channel": "t", "microstrain_per_c": [12]})
    site.send(window([18.5, 19.0], 0, 2, fs=0.01), topic="strainwatch/s/t")
    # A logger that sends on change, and is quiet for ten minutes.
    source = SourceSettings(
        topic="changes", format="json", structure="s", time_field="t", on_change=True
    )
    source_changes.put_source(site.live, "changes", source, "test")
    site.put("quiet")
    for second, stress in zip((0, 1, 2, 600, 601, 602), (0, 50, 0, 40, 0, 30), strict=True):
        site.send({"t": T0 + second, "quiet": stress}, topic="changes")
    fill_rosettes(site)
    fill_letters(site)
    simulated_crane.fill(site)
    forecasting.refresh(site.live, 60)
    # From here on, work is left unfinished.
    fill_aged(site)
    simulated_crane.hoist(site, [simulated_crane.LATE], settle=False)
    with site.database.read() as connection:
        for table in metadata.sorted_tables:
            rows = connection.scalar(select(func.count()).select_from(table))
            assert rows or table.name == "site", f"put a row in the table {table.name}"
        forms = {data[:1] for data in connection.scalars(text("SELECT data FROM segments"))}
        assert forms == {b"R", b"I", b"C", b"D", b"M"}, forms
        jobs = set(connection.scalars(text("SELECT job FROM structure_states")))
        assert jobs == {"events", "duty", "response", "response-progress"}, jobs
        return connection.scalar(text("SELECT version_num FROM alembic_version"))


def as_sent(name):
    """The gauge that is re-zeroed reads 100 too high from then on."""
    values = RECORDS[name]
    return values + 100.0 * (np.arange(len(values)) >= 600) if name == "adjusted" else values


def counted_parts(name, values):
    """An exclusion joins what is either side of it. A re-zero ends one count and begins another."""
    if name == "adjusted":
        return [np.delete(values[:600], slice(120, 240)), values[600:]]
    return [values]


def by_peer(name, values):
    parts = counted_parts(name, values)
    cycles, miner_damage = np.sum([miner_by_peer(part) for part in parts], axis=0).tolist()
    return {"samples": sum(map(len, parts)), "cycles": cycles, "miner_damage": miner_damage}


def expectation(name, figures):
    """Counts and Miner's sum are the `rainflow` package's; the rule's figures are as reported."""
    reported = {key: asdict(figures)[key] for key in ("damage", "life_used")}
    return {
        "stored": by_peer(name, RECORDS[name][:-LATER]) | reported,
        "later": {"t0": LATER_T0, "fs": 1, "values": as_sent(name)[-LATER:].round(2).tolist()},
        "continued": by_peer(name, RECORDS[name]),
    }


def main():
    files, expected = {}, {"gauges": {}, "states": {}}
    with tempfile.TemporaryDirectory() as scratch, Site(Path(scratch)) as site:
        folder = FORMATS / fill(site)
        if folder.exists():
            sys.exit(f"{folder} exists, and a fixture is never written again")
        back_up(site.database.file, backup := Path(scratch, "backup"), force=False)
        files["sqlite.db.gz"] = gzip.compress(backup.read_bytes())
        expected["gauges"] = {name: expectation(name, site.figures(name)) for name in RECORDS}
        expected["rosettes"] = pin_rosettes(site)
    with Postgres() as server, Site(Path(), url := server.new_database()) as site:
        fill(site)
        command = [program("pg_dump"), "--no-owner", "--rows-per-insert=1000", url]
        lines = subprocess.run(command, check=True, capture_output=True).stdout.splitlines(True)
        # Without psql's own commands, any client can load it.
        plain = b"".join(line for line in lines if not line.startswith(b"\\"))
        files["postgresql.sql.gz"] = gzip.compress(plain)
    for rule in ("miner", "rege-pavlou", "manson-halford"):
        chain = Chain(Settings(**PLAIN, rule=rule))
        chain.feed(RECORDS["irregular"][:-LATER])
        files[f"{rule}.state"] = chain.save()
        expected["states"][f"{rule}.state"] = expectation("irregular", chain.figures())
    files["expected.json"] = json.dumps(expected).encode() + b"\n"
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    print(f"wrote {folder}")


if __name__ == "__main__":
    main()
