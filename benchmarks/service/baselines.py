"""What the service is measured against. Each returns messages a second from a backlog."""

import asyncio
import json
import sqlite3
import time
from contextlib import closing

import aiomqtt
import fatpack
import numpy as np
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.service.fleet import Message
from benchmarks.service.rig import TIMEOUT_S, Rig, fresh_rig

_TOPICS = "strainwatch/#"
_CLIENT_ID = "baseline"


def _session(rig: Rig) -> aiomqtt.Client:
    return aiomqtt.Client("127.0.0.1", rig.port, identifier=_CLIENT_ID, clean_session=False)


def _queue(rig: Rig, backlog: list[Message]) -> None:
    async def subscribe() -> None:
        async with _session(rig) as client:
            await client.subscribe(_TOPICS, qos=1)

    asyncio.run(subscribe())
    rig.publish(backlog)


def acknowledge_only(backlog: list[Message]) -> float:
    """Return the message rate of a client that only acknowledges."""

    async def receive(rig: Rig) -> float:
        async with asyncio.timeout(TIMEOUT_S), _session(rig) as client:
            await anext(client.messages)
            began = time.perf_counter()
            for _ in backlog[1:]:
                await anext(client.messages)
            return (len(backlog) - 1) / (time.perf_counter() - began)

    with fresh_rig() as rig:
        _queue(rig, backlog)
        return asyncio.run(receive(rig))


def plain_script(backlog: list[Message]) -> float:
    """Return the message rate of a simple script that does the same job.

    It uses paho, json, fatpack, Miner's sum, and a SQLite (WAL) commit for each message.
    """
    committed_at: list[float] = []
    residues: dict[str, np.typing.NDArray[np.float64]] = {}

    def count(_client: Client, _userdata: object, message: MQTTMessage) -> None:
        stress_mpa = 0.21 * np.array(json.loads(message.payload)["values"])
        signal = np.concatenate([residues.get(message.topic, []), stress_mpa])
        reversals, _ = fatpack.find_reversals(signal)
        cycles, residues[message.topic] = fatpack.find_rainflow_cycles(reversals)
        damage = float(np.sum((np.abs(np.diff(cycles)) / 71) ** 3) / 2e6)
        database.execute(
            "INSERT INTO damage VALUES (?, ?) "
            "ON CONFLICT (gauge) DO UPDATE SET miner = miner + excluded.miner",
            (message.topic, damage),
        )
        database.commit()
        committed_at.append(time.perf_counter())

    with fresh_rig() as rig, closing(sqlite3.connect(rig.folder / "plain.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("CREATE TABLE damage (gauge TEXT PRIMARY KEY, miner REAL)")
        _queue(rig, backlog)
        client = Client(CallbackAPIVersion.VERSION2, _CLIENT_ID, clean_session=False)
        client.on_message = count
        client.connect("127.0.0.1", rig.port)
        deadline = time.monotonic() + TIMEOUT_S
        while len(committed_at) < len(backlog):
            if client.loop(0.1) or time.monotonic() > deadline:
                raise RuntimeError(f"the plain script stopped at {len(committed_at):,} messages")
        client.disconnect()
    return (len(committed_at) - 1) / (committed_at[-1] - committed_at[0])
