"""What every fault of a run works with: the service, its loggers, and the verdict so far."""

import time
from contextlib import ExitStack, contextmanager, suppress

from tests.chaos import probe
from tests.chaos.loggers import Loggers
from tests.chaos.plan import STRUCTURE
from tests.support.waiting import comes_true, wait_until

PATIENCE_S = 120
_RECOVERY_S = 90
_BACKLOG_S = 600


class Trial:
    """A service under way. A fault tallies itself in the verdict, and adds what went wrong."""

    def __init__(self, service, verdict):
        self.service, self.verdict = service, verdict
        self.loggers = Loggers(service.broker_url)
        self._probes = 0
        probe.register(service, STRUCTURE)

    @contextmanager
    def connected(self):
        """Wait until the service is ready, and connect the loggers for the length of a block."""

        def connects():
            with suppress(ConnectionRefusedError):  # the broker may be restarting just then
                stack.enter_context(self.loggers.connected())
                return True
            return False

        with ExitStack() as stack:
            wait_until(lambda: self.service.is_ready() and connects(), PATIENCE_S)
            yield

    def kill(self):
        service = self.service
        assert service.process.poll() is None, f"it ended by itself:\n{service.log()[-3000:]}"
        service.kill()
        self.verdict.facts["kills"] += 1

    def expect(self, condition, within_s, otherwise):
        """Return whether a condition comes true in time. If not, add a fault to the verdict."""
        if not (came := comes_true(condition, within_s)):
            self.verdict.faults.append(f"{otherwise} within {within_s} s")
        return came

    def catch_up(self):
        """Wait until the backlog is counted, so that it has no part in a time of recovery."""
        assert self._counts_a_new_sample(_BACKLOG_S), "the service did not work off its backlog"

    def _counts_a_new_sample(self, within_s):
        service = self.service
        self._probes += 1
        # The turn's other messages are kept for its kill.
        later, self.loggers.waiting = self.loggers.waiting, [probe.message(STRUCTURE, self._probes)]

        def is_counted_and_ready():
            time.sleep(0.1)
            is_counted = (
                self.loggers.deliver() and probe.samples(service, STRUCTURE) == self._probes
            )
            return is_counted and service.is_ready()

        came = comes_true(is_counted_and_ready, within_s)
        self.loggers.waiting += later
        return came

    def expect_recovery(self, fault, began=None):
        """Expect the running service to count a new sample and be ready, or else restart it."""
        began = began or time.monotonic()
        if not self._counts_a_new_sample(_RECOVERY_S):
            self.verdict.faults.append(
                f"{fault}: the service did not recover within {_RECOVERY_S} s"
            )
            self.service.kill()
            self.service.start()
        longest = f"{fault}: longest recovery, s"
        facts = self.verdict.facts
        facts[longest] = max(facts[longest], round(time.monotonic() - began))
