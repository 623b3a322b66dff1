"""Streaming a plan through a stack while its parts are killed."""

import time
from collections import Counter
from contextlib import suppress
from itertools import cycle

import httpx

from tests.chaos.loggers import Loggers
from tests.support.waiting import wait_until

_PATIENCE_S = 120


def stream(plan, stack, kills, chance, say):
    """Publish a plan while killing parts of the stack, and return a tally of those faults.

    When it returns, the broker has every message and the service runs.
    """
    service, loggers, tally = stack.service, Loggers(stack.service.broker_url), Counter()
    outages = cycle(stack.outages)
    outage_count = max(len(stack.outages), kills // 8)
    outage_turns = Counter(number * kills // outage_count for number in range(outage_count))
    puts, per_turn = list(plan.puts), -(-len(plan.messages) // kills)
    for turn in range(kills):
        _put_due(service, puts, turn / kills)
        loggers.waiting += plan.messages[turn * per_turn : (turn + 1) * per_turn]
        for _ in range(outage_turns[turn]):
            with _connected(service, loggers):
                loggers.send(per_turn // 4, chance.uniform(0.02, 0.2))
                stack.outages[outage := next(outages)]()
            tally[outage] += 1
        with _connected(service, loggers):
            loggers.send(len(loggers.waiting) * 2 // 3, chance.uniform(0.0, 0.6))
            loggers.send(len(loggers.waiting))
            time.sleep(chance.uniform(0.0, 0.05))
            tally["kills with messages in hand"] += service.metric("waiting_messages") > 0
            time.sleep(chance.uniform(0.0, 0.01))
            _kill(service, tally)
        if chance.random() < 0.1:
            service.start(wait=False)
            time.sleep(chance.uniform(0.0, 2.0))
            _kill(service, tally)
        service.start()
        say(f"{tally['kills']} kills")
    _put_due(service, puts, 1.0)
    with loggers.connected():
        loggers.send(len(loggers.waiting))
        wait_until(loggers.all_acknowledged, _PATIENCE_S)
    return tally


def _kill(service, tally):
    assert service.process.poll() is None, f"the service ended by itself:\n{service.log()[-3000:]}"
    service.kill()
    tally["kills"] += 1


def _connected(service, loggers):
    wait_until(lambda: service.is_ready() and loggers.can_connect(), _PATIENCE_S)
    return loggers.connected()


def _put_due(service, puts, progress):
    """Send the changes of settings that are due at this fraction of the run."""

    def is_stored():
        _, gauge, settings = puts[0]
        with suppress(httpx.TransportError):
            answer = service.http.put(gauge.path, json=settings)
            return answer.status_code != 503 and answer.raise_for_status()

    while puts and puts[0][0] <= progress:
        wait_until(is_stored, _PATIENCE_S)
        del puts[0]
