"""A simulated rosette whose members' timestamps jitter apart."""

import random

import pytest

from strainwatch.api.figures import GaugeDamage
from tests.support.derived import (
    SIZE,
    TENSOR,
    apart,
    assert_counted,
    put_members,
    put_rosette,
    send,
    worst_by_peer,
)


def jittered(seed, **keys):
    chance, messages = random.Random(seed), apart(**keys)
    for _, payload in messages:
        payload["t0"] += (
            chance.uniform(-0.05, 0.05) if seed % 2 else chance.choice([-0.05, 0, 0.05])
        )
    return messages


def is_warned(site):
    return any("jitter apart" in each for each in GaugeDamage.stored(site.gauge("r")).warnings)


@pytest.fixture(autouse=True)
def rosette(site):
    put_members(site)
    put_rosette(site)


@pytest.mark.parametrize("seed", range(6))
def test_members_with_an_index_are_joined_exactly(site, seed):
    messages = jittered(seed, indexed=True, steps=(100, 70, 250) if seed > 3 else (100, 100, 100))
    if seed in (2, 3):
        random.Random(seed).shuffle(messages)
    send(site, messages + messages[:9], batch=30, restarts=seed == 1)
    assert_counted(site, TENSOR)
    assert (site.gaps("r"), is_warned(site)) == ([], False)


def test_a_new_derived_gauge_joins_its_members_past_by_index(site):
    send(site, jittered(1, indexed=True), batch=90)
    put_rosette(site, name="later")
    site.settle()
    assert site.figures("later").miner_damage == pytest.approx(worst_by_peer(TENSOR), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_windows_of_one_size_need_no_index(site, seed):
    send(site, jittered(seed), batch=30)
    assert site.figures("r").samples == pytest.approx(SIZE, rel=0.01)
    assert site.figures("r").miner_damage == pytest.approx(worst_by_peer(TENSOR), rel=0.03)


def test_other_windows_without_an_index_get_a_warning(site):
    send(site, jittered(1, steps=(100, 70, 250)), batch=30)
    site.restart()
    assert is_warned(site)


def test_separate_loggers_with_steady_clocks_are_joined_by_time(site):
    messages = apart(indexed=True)
    for name, payload in messages:
        payload["index"] += 20 * (name == "b")
    send(site, messages, batch=30)
    assert site.figures("r").miner_damage == pytest.approx(worst_by_peer(TENSOR), rel=1e-9)
    assert not is_warned(site)
