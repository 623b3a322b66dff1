"""One run: a plan, streamed through faults, and the verdict on it."""

import random

from tests.chaos import faults, plan, verdict
from tests.chaos.stacks import STACKS
from tests.support.receiver import Receiver


def run(stack_name, folder, *, seed, kills, withhold=False, say=lambda _: None):
    """Stream a plan through faults on one stack, and return the verdict.

    The seed fixes the messages and the faults; where each kill lands also depends on timing.
    """
    planned = plan.make(seed, windows=max(4 * kills, 20), withhold=withhold)
    # The receiver takes a moment, so that kills also fall between a delivery and its record.
    with Receiver(delay=0.02) as receiver, STACKS[stack_name](folder) as stack:
        stack.service.http.post("/api/v1/webhooks", json={"url": receiver.url}).raise_for_status()
        tally = faults.stream(planned, stack, kills, random.Random(seed), say)
        verdict.wait_for_rest(stack.service, planned)
        result = verdict.judge(planned, stack, receiver)
    result.facts.update({"gauges": len(planned.gauges), "messages": len(planned.messages), **tally})
    return result
