"""Comparing what the service ends with against the clean pass."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

from strainwatch.store import gauges
from tests.chaos import checkpoints, events, strays
from tests.chaos.plan import FIRST_STRESS_FACTOR, PEAK_THRESHOLD_MPA, THRESHOLDS
from tests.support.waiting import comes_true

TOLERANCE = 1e-9

_QUIET_S = 4.0
"""Longer than the embedded broker takes to resend what was not acknowledged."""
_GIVE_UP_S = 30.0
_SEARCH_S = 180.0


@dataclass
class Verdict:
    """What a run got wrong, its worst relative error, and counts of what it did."""

    faults: list[str] = field(default_factory=list)
    worst_error: float = 0.0
    facts: Counter = field(default_factory=Counter)
    untried: dict[str, str] = field(default_factory=dict)
    """Why each fault that this machine cannot make was left out."""
    damaged: list[tuple[str, int]] = field(default_factory=list)
    """The gauge and position of each checkpoint that the run has damaged."""


def _items(service, path):
    return service.http.get(f"/api/v1/{path}?limit=10000").raise_for_status().json()["items"]


def _damages(service, plan):
    return [service.http.get(f"{g.path}/damage").raise_for_status().json() for g in plan.gauges]


def percent_counted(service, plan):
    """Return how much of the plan is counted. If little is, the faults found the service idle."""
    counted = sum(damage["samples"] for damage in _damages(service, plan))
    return round(100 * counted / sum(gauge.expected["samples"] for gauge in plan.gauges))


def wait_for_rest(service, plan, quiet_s=_QUIET_S):
    """Return when all is counted and nothing more comes, or when nothing has moved for long."""

    def is_idle():
        time.sleep(0.2)
        return not any(service.metrics("outbox_pending", "waiting_messages", "recomputing_gauges"))

    before, since = None, time.monotonic()
    while True:
        # To ask every gauge takes the service far longer than a scrape.
        idle = comes_true(is_idle, 5)
        damages = _damages(service, plan)
        if (now := (damages, service.metrics("outbox_pending", "waiting_messages"))) != before:
            before, since = now, time.monotonic()
        complete = idle and all(
            damage["samples"] >= gauge.expected["samples"] and not damage["recomputing"]
            for gauge, damage in zip(plan.gauges, damages, strict=True)
        )
        if time.monotonic() - since >= (quiet_s if complete else _GIVE_UP_S):
            return
        time.sleep(quiet_s if complete else 0.5)


def judge(verdict, plan, stack, receiver):
    """Compare what the service holds and has sent with the plan, and add that to the verdict."""
    service = stack.service
    verdict.facts.update({"gauges": len(plan.gauges), "messages": len(plan.messages)})
    for gauge, damage in zip(plan.gauges, _damages(service, plan), strict=True):
        _judge_figures(verdict, gauge, damage)
        if gaps := _items(service, f"structures/{gauge.structure}/gauges/{gauge.name}/gaps"):
            verdict.faults.append(f"{gauge.name} has {len(gaps)} gaps, such as {gaps[0]}")
    alerts = _items(service, "alerts")
    about_site = [alert for alert in alerts if not alert["gauge"]]
    verdict.faults += judge_site_alerts(about_site)
    verdict.facts.update(f"site alerts, {alert['metric']}" for alert in about_site)
    _judge_alerts(verdict, plan, [alert for alert in alerts if alert["gauge"]], receiver.requests)
    _judge_thinning(verdict, plan, stack)
    _judge_events(verdict, plan, stack)
    _judge_letters(verdict, plan, service)
    verdict.faults += checkpoints.judge(verdict.damaged, _items(service, "audit"))
    if "Traceback" in (log := service.log()):
        verdict.faults.append(f"in the log: {log[log.index('Traceback') :][:3000]}")


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def judge_site_alerts(alerts):
    """Return a fault for each alert about the site that was raised while its like still stood."""
    faults, stands_until = [], {}
    for alert in sorted(alerts, key=lambda alert: _seconds(alert["raised_at"])):
        # Each kind of dead letter has its own alert, and only the message tells them apart.
        key = alert["metric"], alert["severity"], "there is no gauge" in alert["message"]
        if _seconds(alert["raised_at"]) < stands_until.get(key, 0):
            faults.append(f"the site's alert {key[0]} stood twice at {alert['raised_at']}")
        stands_until[key] = _seconds(alert["cleared_at"]) if alert["cleared_at"] else math.inf
    return faults


def _judge_letters(verdict, plan, service):
    """Add a fault unless the dead letters hold the stray samples, and nothing else."""
    payloads = []
    for letter in _items(service, "dead-letters"):
        if letter["kind"] == "clock":
            payloads.append(service.http.get(f"/api/v1/dead-letters/{letter['id']}/payload").json())
        else:
            verdict.faults.append(f"dead letter: {letter['reason']}")
    verdict.faults += strays.judge(plan.strays.sent, payloads)
    verdict.facts.update(plan.strays.tally)


def _judge_figures(verdict, gauge, damage):
    for key, expected in gauge.expected.items():
        if key in ("samples", "invalid_samples", "cycles"):
            is_right = damage[key] == expected
        else:
            error = abs(damage[key] / expected - 1)
            verdict.worst_error = max(verdict.worst_error, error)
            is_right = error <= TOLERANCE
        if not is_right:
            verdict.faults.append(f"{gauge.name}: {key} is {damage[key]}, not {expected}")
    # Jitter moves the ends of a record, by a little of its length.
    valid, invalid = gauge.expected["samples"], gauge.expected["invalid_samples"]
    percent = damage["availability_percent"] or 0
    if abs(percent - 100 * valid / (valid + invalid)) > 0.5:
        verdict.faults.append(f"{gauge.name}: the availability is {percent}%")
    for key in ("recomputing", "coarse_samples"):
        if damage[key]:
            verdict.faults.append(f"{gauge.name}: {key} is {damage[key]}")
    verdict.facts["samples"] += damage["samples"]
    verdict.facts["duplicate samples"] += damage["duplicate_samples"]


def _judge_alerts(verdict, plan, alerts, requests):
    """Add a fault for each alert that was not stored and delivered exactly once."""
    due = Counter(
        (gauge.name, threshold)
        for gauge in plan.gauges
        for threshold in THRESHOLDS
        if gauge.expected["miner_damage"] >= threshold
    )
    due.update((g.name, PEAK_THRESHOLD_MPA) for g in plan.gauges for _ in g.exceedances)
    events = {(r.headers["webhook-id"], r.body): r.json()["data"] for r in requests}
    received = [alert for alert in events.values() if alert["gauge"]]
    for where, found in (("stored", alerts), ("received under its own id", received)):
        times = Counter((alert["gauge"], alert["threshold"]) for alert in found)
        verdict.faults += [
            f"the alert {key} is {where} {times[key]} times, not {due[key]}"
            for key in due | times
            if times[key] != due[key]
        ]
    _judge_exceedances(verdict, plan, "stored", alerts, [1.0])
    # A webhook keeps the peak that it was sent with, which may be from before a change of settings.
    _judge_exceedances(verdict, plan, "received", received, [1.0, FIRST_STRESS_FACTOR])
    verdict.facts["exceedances"] = sum(len(gauge.exceedances) for gauge in plan.gauges)
    if len({webhook_id for webhook_id, _ in events}) < len(events):
        verdict.faults.append("two events share a webhook id")
    verdict.facts.update({"alerts": len(alerts), "webhook requests": len(requests)})


def _judge_exceedances(verdict, plan, where, alerts, factors):
    for gauge in plan.gauges:
        for time_s, peak_mpa in gauge.exceedances.items():
            values = [
                alert["value"]
                for alert in alerts
                if (alert["gauge"], alert["metric"]) == (gauge.name, "peak_stress_mpa")
                and _seconds(alert["peak_at"]) == time_s
                and not alert.get("cleared_at")
            ]
            if len(values) != 1 or not any(
                math.isclose(values[0], factor * peak_mpa, rel_tol=TOLERANCE) for factor in factors
            ):
                verdict.faults.append(
                    f"{gauge.name}: the peak of {peak_mpa} MPa at {time_s} s is {where} as {values}"
                )


def _judge_events(verdict, plan, stack):
    """Wait for the search for events, which follows the counting, and judge what it has stored."""

    def is_settled():
        time.sleep(0.2)
        with database.read() as connection:
            return not events.unsettled(connection, plan)

    with stack.database() as database:
        comes_true(is_settled, _SEARCH_S)
        with database.read() as connection:
            events.judge(verdict, plan, connection)


def _judge_thinning(verdict, plan, stack):
    """Add a fault for each long record that was never thinned.

    A run in which the long records stayed raw has not tried what it is meant to.
    """
    with stack.database() as database, database.read() as connection:
        thinned = {
            g.name
            for g in plan.gauges
            if gauges.get(connection, g.structure, g.name).status.coarsest
        }
    verdict.facts["thinned gauges"] = len(thinned)
    verdict.faults += [
        f"{g.name} was never thinned" for g in plan.gauges if g.is_long and g.name not in thinned
    ]
