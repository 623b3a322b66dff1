"""A gauge goes on with the curve that it began with, until its owner has it recounted."""

import json
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import pytest
from pytest import approx

from strainwatch.admin import gauge_changes
from strainwatch.api.figures import GaugeDamage
from strainwatch.counting.settings import parse_counting_settings
from strainwatch.store import audit
from strainwatch.times import END
from strainwatch_core import CURVES, Chain, Settings, _chain_state, damage_model
from tests.support.site import T0

NAME = "en13001:71"


@contextmanager
def corrected_catalogue():
    """Stand in for a later version, in which the curve has the strength 56 in place of 71."""

    def forget():
        for cached in (
            parse_counting_settings,
            damage_model.model_for,
            _chain_state._parse_settings,
        ):
            cached.cache_clear()
        _chain_state._curve_numbers.cache_clear()

    forget()
    with patch.dict(CURVES, {NAME: replace(CURVES[NAME], curve=CURVES["en13001:56"].curve)}):
        yield
    forget()


def miner(cycles, strength_mpa):
    return cycles * (100 / strength_mpa) ** 3 / 2e6


def send_ten_cycles(site, at):
    channels = {"g": [100, 0] * 10, "other": [0] * 20}
    site.send({"t0": T0 + at, "fs": 1, "channels": channels}, topic="strainwatch/s")


@pytest.mark.parametrize("gauge", ["g", "sum"])
@pytest.mark.parametrize("messages", [1, 150], ids=["before a checkpoint", "after one"])
def test_a_corrected_curve_is_not_mixed_in_but_announced_and_can_be_taken(site, gauge, messages):
    keys = {
        "g": {},
        "other": {},
        "sum": {"combination": {"gauges": ["g", "other"], "weights": [1, 1]}},
    }
    for name, more in keys.items():
        site.put(name, curve=NAME, **more)
    for number in range(messages):
        send_ten_cycles(site, 20 * number)
    assert GaugeDamage.stored(site.gauge(gauge)).warnings == []
    cycles = 10 * (messages + 1) - 0.5
    with corrected_catalogue():
        site.restart()
        site.put(gauge, curve=NAME, title="a new title is no new curve", **keys[gauge])
        send_ten_cycles(site, 20 * messages)
        damage = GaugeDamage.stored(site.gauge(gauge))
        assert (damage.miner_damage, damage.settings.curve) == (approx(miner(cycles, 71)), NAME)
        [warning] = damage.warnings
        assert "has been corrected" in warning and "/recount" in warning

        gauge_changes.recount(site.live, ("s", gauge), "test")
        site.settle()
        damage = GaugeDamage.stored(site.gauge(gauge))
        assert (damage.miner_damage, damage.warnings) == (approx(miner(cycles, 56)), [])
        [entry] = site.read(audit.newest, before=END, limit=1, structure="s", gauge=gauge)
        curves = json.loads(entry.details)["curve"]
        assert [curves[each]["points"][0] for each in ("from", "to")] == [[2e6, 71], [2e6, 56]]


def test_a_saved_chain_goes_on_with_the_numbers_that_it_began_with():
    first = Chain(Settings(curve=NAME, unit="mpa", partial_factor_strength=1.25))
    first.feed([0, 100, 0])
    state = first.save()
    assert Chain.restore(state).settings == first.settings
    with corrected_catalogue():
        resumed = Chain.restore(state)
        resumed.feed([100, 0])
        assert resumed.figures().miner_damage == approx(miner(2, 71 / 1.25))
        assert resumed.settings.curve.points[0] == approx((2e6, 71 / 1.25))
