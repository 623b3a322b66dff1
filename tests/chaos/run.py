"""One run: a plan, streamed through faults, and the verdict on it."""

import random

from tests.chaos import faults, plan, verdict
from tests.chaos.stacks import STACKS
from tests.support.receiver import Receiver

_WINDOWS = (20, 400)
"""The fewest and most messages in a record. More would only slow each restart down."""


def run(stack_name, folder, *, seed, kills, withhold=False, quick=False, say=lambda _: None):
    """Stream a plan through faults on one stack, and return the verdict.

    The seed fixes the messages and the faults; where each kill lands also depends on timing.
    `quick` leaves out or shortens the faults that take half a minute, and looks for events only
    on the structure that rests between its loads.
    """
    windows = min(max(4 * kills, _WINDOWS[0]), _WINDOWS[1])
    planned = plan.make(seed, windows, withhold=withhold)
    # The receiver takes a moment, so that kills also fall between a delivery and its record.
    with Receiver(delay=0.02) as receiver, STACKS[stack_name](folder, quick) as stack:
        result = verdict.Verdict(untried=stack.untried)
        stack.service.http.post("/api/v1/webhooks", json={"url": receiver.url}).raise_for_status()
        if quick:
            off = {"events": {"enabled": False}}
            stack.service.http.put(
                f"/api/v1/structures/{plan.STRUCTURE}", json=off
            ).raise_for_status()
        faults.stream(planned, stack, result, kills, random.Random(seed), say)
        verdict.wait_for_rest(stack.service, planned)
        verdict.judge(result, planned, stack, receiver)
    return result
