"""The short form of `make chaos`."""

import pytest

from tests.chaos.run import run
from tests.chaos.stacks import STACKS


@pytest.mark.parametrize("stack", STACKS)
def test_plain_and_derived_gauges_end_as_one_clean_pass_through_kills_and_restarts(tmp_path, stack):
    verdict = run(stack, tmp_path, seed=1, kills=2)
    assert verdict.faults == []
    facts = verdict.facts
    assert (facts["gauges"], facts["exceedances"], facts["alerts"]) == (58, 16, 116 + 16)
