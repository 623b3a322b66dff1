"""The short form of `make chaos`, and that its verdict can fail."""

import pytest

from tests.chaos import checkpoints, strays
from tests.chaos.run import run
from tests.chaos.stacks import STACKS
from tests.chaos.verdict import judge_site_alerts

BLOCKAGES = {"embedded": ["full disks"], "external": ["cut links", "cut links with a kill"]}


@pytest.mark.parametrize("stack", STACKS)
def test_plain_and_derived_gauges_end_as_one_clean_pass_through_kills_and_restarts(tmp_path, stack):
    verdict = run(stack, tmp_path, seed=1, kills=2, quick=True)
    assert verdict.faults == []
    facts = verdict.facts
    assert (facts["gauges"], facts["exceedances"], facts["alerts"]) == (62, 16, 124 + 16)
    tried = ["cold starts", "messages with stray times inside", "messages hours ahead"]
    tried += ["events, exact and thinned", "events, exact and raw"]
    assert all(facts[name] for name in tried + [f"checkpoints, {way}" for way in checkpoints.WAYS])
    if verdict.untried:
        pytest.skip(f"all else passed, but this was not tried: {verdict.untried}")
    assert all(facts[name] for name in BLOCKAGES[stack])


@pytest.mark.parametrize(("positions", "faults"), [([5], 0), ([], 1), ([5, 5], 1), ([5, 6], 1)])
def test_the_verdict_wants_just_the_damaged_checkpoints_rebuilt(positions, faults):
    log = [
        {"action": "gauge.rebuilt", "gauge": "g", "details": {"position_us": at}}
        for at in positions
    ]
    assert len(checkpoints.judge([("g", 5)], log)) == faults


@pytest.mark.parametrize(("kept", "faults"), [([9], 0), ([], 1), ([9, 9], 1), ([9, 1], 1)])
def test_the_verdict_wants_just_the_stray_samples_set_aside(kept, faults):
    assert len(strays.judge([("g", 9)], [{"channels": {"g": kept}}])) == faults


@pytest.mark.parametrize(("cleared", "faults"), [("01", 0), ("03", 1), (None, 1)])
def test_the_verdict_refuses_a_site_alert_that_stands_twice(cleared, faults):
    def alert(raised, cleared):
        raised, cleared = (day and f"2026-01-{day}T00:00:00Z" for day in (raised, cleared))
        about = {"metric": "broker_lost", "severity": "critical", "message": "It is lost."}
        return about | {"raised_at": raised, "cleared_at": cleared}

    assert len(judge_site_alerts([alert("02", None), alert("01", cleared)])) == faults
