"""Simulated days of events on a girder bridge or a crane, as each gauge's response in MPa."""

from dataclasses import dataclass

import numpy as np

from strainwatch_core.internal import Floats

LANES = (0.27, 0.73)
"""Their middles, as fractions of the width between the edge girders."""


@dataclass
class Bridge:
    """A deck of two lanes on some girders, each with a gauge at some sections.

    The deck is a beam across the girders, which are springs. The seed decides its stiffness, the
    gauges' sensitivity and noise, the lanes' shares of the traffic, and the time of the year.
    """

    seed: int
    girders: int = 5
    sections: int = 1
    events_a_day: int = 200

    def __post_init__(self) -> None:
        self._chance = chance = np.random.default_rng(self.seed)
        self.gauges = self.girders * self.sections
        self._deck = 10 ** chance.uniform(-1, 0.3) * max((self.girders - 1) / 4, 0.8) ** 4
        self._sensitivity = chance.uniform(0.8, 1.2, self.gauges)
        self._seasonal = chance.uniform(-0.015, 0.015, self.gauges)
        self._noise_mpa = chance.uniform(0.05, 0.3)
        self._scatter = chance.uniform(0.01, 0.04)
        self._second_lane = chance.uniform(0.15, 0.5)
        self._first_day = chance.uniform(0, 365)

    def day(
        self, number: int, *, lane: int | None = None, shift: float = 0.0, most: int = 100
    ) -> Floats:
        """Return at most so many of a day's events, with a row for each.

        `lane` is the only one that is open, and `shift` moves all traffic by a part of the width.
        """
        chance = self._chance
        count = min(chance.poisson(self.events_a_day), most)
        season = np.sin(2 * np.pi * (number + self._first_day) / 365) + chance.normal(0, 0.2)
        lanes = chance.random(count) < self._second_lane if lane is None else np.full(count, lane)
        shift += chance.normal(0, 0.005)
        # On a Sunday, most trucks are light.
        heavy = 0.2 if number % 7 == 6 else 0.6
        loads = self._loads(np.take(LANES, lanes.astype(int)) + shift, heavy)
        if lane is None:
            beside = self._loads(np.take(LANES, 1 - lanes.astype(int)) + shift, heavy)
            loads += beside * (chance.random((count, 1)) < 0.1)
        return self._responses(loads, season)

    def _loads(self, middles: Floats, heavy: float) -> Floats:
        """Return what trucks that wander about some lines put on each girder, by the lever rule."""
        chance, count = self._chance, len(middles)
        at = (middles + chance.normal(0, 0.03, count))[:, None, None] + np.array([[-0.09], [0.09]])
        apart = np.abs(at.clip(0, 1) * (self.girders - 1) - np.arange(self.girders))
        sizes = np.where(chance.random(count) < heavy, 25, 9) * chance.lognormal(0, 0.25, count)
        loads: Floats = (1 - apart).clip(0).mean(axis=1) * (sizes * self.girders * 0.7)[:, None]
        return loads

    def _responses(self, loads: Floats, season: float) -> Floats:
        chance, count = self._chance, len(loads)
        bending = np.diff(np.eye(self.girders), 2, axis=0)
        stiffness = np.eye(self.girders) + self._deck * (1 + 0.05 * season) * bending.T @ bending
        shared = loads @ np.linalg.inv(stiffness)
        # Axle spacing moves a whole section's peak against the others'.
        along = np.linspace(1, 0.6, self.sections) * chance.normal(1, 0.03, (count, self.sections))
        mpa = (along[:, :, None] * shared[:, None, :]).reshape(count, self.gauges)
        mpa *= self._sensitivity * (1 + (self._seasonal - 0.04) * season)
        mpa *= chance.normal(1, self._scatter, mpa.shape)
        # A peak is taken from noisy samples, so noise raises it.
        responses: Floats = mpa + np.sign(mpa) * self._noise_mpa * chance.normal(
            1.5, 0.7, mpa.shape
        )
        return responses


class Crane(Bridge):
    """Two girders with gauges along them, and a trolley that stops anywhere or at a few places."""

    def day(
        self, number: int, *, lane: int | None = None, shift: float = 0.0, most: int = 100
    ) -> Floats:
        """Return a day's lifts. With a `lane`, all are at one place, which `shift` moves."""
        chance = self._chance
        count = min(chance.poisson(self.events_a_day), most)
        at = chance.uniform(0.1, 0.9, (count, 1))
        if lane is not None:
            at = chance.normal(LANES[lane] + shift, 0.01, (count, 1))
        places = np.linspace(0, 1, self.sections + 2)[1:-1]
        moments = np.minimum(at * (1 - places), places * (1 - at))
        mpa = np.repeat(moments, self.girders, axis=1) * chance.uniform(80, 400, (count, 1))
        season = np.sin(2 * np.pi * (number + self._first_day) / 365)
        mpa *= self._sensitivity * (1 + self._seasonal * season)
        mpa *= chance.normal(1, self._scatter, mpa.shape)
        responses: Floats = mpa + self._noise_mpa * chance.normal(1.5, 0.7, mpa.shape)
        return responses


def weakened(responses: Floats, gauge: int, loss: float, girders: int = 0) -> Floats:
    """Return events in which a gauge has lost a part of its response.

    Given the number of `girders` side by side, what it has lost goes to its neighbours.
    """
    lost, changed = loss * responses[:, gauge], responses.copy()
    changed[:, gauge] -= lost
    beside = [g for g in (gauge - 1, gauge + 1) if girders and g // girders == gauge // girders]
    changed[:, beside] += lost[:, None] / max(len(beside), 1)
    return changed
