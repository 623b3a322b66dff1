"""The course of the demo: the past at speed, then the present in real time."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx
from rich.console import Console
from rich.progress import track

from strainwatch.admin.structure_changes import update_events_briefly
from strainwatch.config.alert_metrics import PEAK_STRESS
from strainwatch.demo import report
from strainwatch.demo.bridge import TRANSPORT_T
from strainwatch.demo.loggers import PAST_DAYS, Loggers, Message
from strainwatch.demo.receiver import Receiver
from strainwatch.errors import UserError
from strainwatch.pipeline.live_site import LiveSite
from strainwatch.server import Running
from strainwatch_ingest.mqtt import Publisher

# The broker resends what waits too long, so the loggers stay only a little ahead of the count.
_DAYS_AHEAD = 4
_TIMEOUT_S = 120.0
_CROSSING_S = 6.0
_MIDSPAN = "structures/bridge/gauges/midspan/damage"


class _StoppedError(Exception):
    """The user stopped the demo during a wait."""


def _search_for_events(site: LiveSite) -> bool:
    """Work on one structure's events for a moment. Return True if none was waiting for that."""
    queue = site.queue
    if waiting := [*queue.event_updates, *queue.events_pressing, *queue.events_due]:
        update_events_briefly(site, waiting[0])
    return not waiting


@dataclass(kw_only=True)
class Show:
    """Publishes the simulated data and prints what the service makes of it.

    `run` blocks, so it needs a thread beside the service's event loop.
    """

    console: Console
    service: Running
    loop: asyncio.AbstractEventLoop
    loggers: Loggers
    receiver: Receiver
    stop: threading.Event
    _sent_samples: int = 0
    _printed_alerts: int = 0

    def run(self, duration_s: float | None) -> None:
        with suppress(_StoppedError):
            self._wait_for(lambda: not self.service.parts.problems(), "become ready")
            with Publisher(self.service.broker) as publisher:
                self._fast_forward(publisher)
                self._wait_for_events()
                report.print_gauges(
                    self.console,
                    [
                        self._get(f"structures/{structure.name}/gauges/{gauge}/damage")
                        for structure in self.loggers.structures
                        for gauge in structure.gauges
                    ],
                )
                report.print_loads(
                    self.console,
                    self._get("structures/bridge/events/summary"),
                    self._get("structures/bridge/response?days=0"),
                    self._get("structures/crane/duty"),
                )
                report.print_invitation(self.console, self.service)
                self._catch_up()
                self._run_live(publisher, duration_s)
                self._catch_up()

    def _fast_forward(self, publisher: Publisher) -> None:
        self.console.print(f"Fast-forwarding through the last {PAST_DAYS} days over MQTT.")
        sent: deque[int] = deque(maxlen=_DAYS_AHEAD)
        for messages in track(
            self.loggers.past(),
            "Counting",
            total=PAST_DAYS + 1,
            console=self.console,
            disable=not self.console.is_terminal,
        ):
            self._send(publisher, messages)
            sent.append(self._sent_samples)
            self._wait_until_counted(sent[0])
        self._wait_until_counted(self._sent_samples)

    def _run_live(self, publisher: Publisher, duration_s: float | None) -> None:
        until = "until Ctrl-C" if duration_s is None else f"for {duration_s:g} s"
        self.console.print(
            f"\nLive {until}. A simulated {TRANSPORT_T} t transport is about to cross."
        )
        end = time.monotonic() + (float("inf") if duration_s is None else duration_s)
        before, crossed_at = self._get(_MIDSPAN), time.monotonic() + _CROSSING_S
        with self.console.status("") as status:
            while time.monotonic() < end and not self.stop.is_set():
                self._send(publisher, self.loggers.live(int(time.time())))
                self._print_new_alerts()
                if time.monotonic() > crossed_at:
                    self._catch_up()
                    report.print_transport(self.console, before, self._get(_MIDSPAN))
                    self._print_event_of_peak_alert()
                    crossed_at = float("inf")
                status.update(f"{self._counted_samples():,} simulated samples counted")
                self.stop.wait(0.2)

    def _print_event_of_peak_alert(self) -> None:
        self._wait_for_events()
        for alert in self._get("alerts")["items"]:
            if alert["metric"] == PEAK_STRESS and alert["event_id"]:
                event = self._get(f"structures/bridge/events/{alert['event_id']}")
                report.print_event(self.console, self.service, event)

    def _wait_for_events(self) -> None:
        """Have all that is counted searched for events now.

        Left alone, the service gives that a small share of its time, which suits data in real time.
        """

        def are_found() -> bool:
            work = self.service.parts.writer.call(_search_for_events)
            return asyncio.run_coroutine_threadsafe(work, self.loop).result()

        self._wait_for(are_found, "find the events")

    def _catch_up(self) -> None:
        """Print every alert that the data sent so far raises."""
        self._wait_until_counted(self._sent_samples)
        raised = len(self._get("alerts")["items"])
        self._wait_for(lambda: len(self.receiver.alerts) >= raised, "deliver its webhooks")
        self._print_new_alerts()

    def _print_new_alerts(self) -> None:
        for alert in list(self.receiver.alerts.values())[self._printed_alerts :]:
            report.print_alert(self.console, alert)
            self._printed_alerts += 1

    def _send(self, publisher: Publisher, messages: Iterable[Message]) -> None:
        for message in messages:
            publisher.publish(message.topic, message.payload)
            self._sent_samples += message.samples

    def _get(self, path: str) -> Any:
        answer = httpx.get(f"{self.service.url}/api/v1/{path}", timeout=60, trust_env=False)
        return answer.raise_for_status().json()

    def _counted_samples(self) -> int:
        return self.service.parts.writer.site.statistics.samples.new_samples

    def _wait_until_counted(self, samples: int) -> None:
        self._wait_for(lambda: self._counted_samples() >= samples, "count the samples")

    def _wait_for(self, condition: Callable[[], bool], task: str) -> None:
        deadline = time.monotonic() + _TIMEOUT_S
        while not self.stop.is_set():
            if condition():
                return
            if time.monotonic() > deadline:
                why = "; ".join(self.service.parts.problems()) or "is the machine overloaded?"
                raise UserError(f"the service did not {task} in {_TIMEOUT_S:g} s: {why}")
            self.stop.wait(0.01)
        raise _StoppedError
