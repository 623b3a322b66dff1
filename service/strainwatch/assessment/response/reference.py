"""The reference: how a structure's gauges shared each class of like events while it was learned.

A class is, say, the trucks on the left of one lane. Within it, the logarithm of each gauge's
response is linear in three scores of the event: its size, and two for where the load stood.
A table of `logs` has a row for each event and a column for each gauge, with NaN for no signal.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from strainwatch_core.internal import Floats, Ints, Mask

LEAST_GAUGES = 3
SCORES = 3

_MOST_CLASSES = 12
_WIDEST_CLASS = 0.06
"""A standard deviation of the angle behind `likeness`. A lane makes one or two classes."""
_LEAST_IN_CLASS = 10
_SCORE_PRECISIONS = np.diag([1e-6, 0.1, 1.0])
"""Size is free, and so nearly is the main position, since traffic gets moved sideways."""
_RAREST_PERCENT = 12
_LEAST_SCATTER = 0.02
_LEAST_SCATTER_OF_LARGEST = 0.01
"""A gauge is trusted to 2% of its own response and 1% of the largest, at best."""
_MOST_MISFIT = 6.0
_FURTHEST_SCORE = 3.5


class Match(NamedTuple):
    """Some events, each fitted to the nearest class. Every array has a row for each event."""

    classes: Ints
    scores: Floats
    residuals: Floats
    weights: Floats
    """The inverse variance of each residual, or 0 where there is none."""
    slopes: Floats
    covariances: Floats
    """Of the scores."""

    @property
    def misfits(self) -> Floats:
        """Each event's mean squared residual, in variances."""
        freedom = np.maximum((self.weights > 0).sum(axis=1) - 2, 1)
        misfits: Floats = (self.weights * self.residuals**2).sum(axis=1) / freedom
        return misfits

    @property
    def is_like(self) -> Mask:
        """Mark the events that are like those of their class."""
        is_near = (np.abs(self.scores[:, 1:]) <= _FURTHEST_SCORE).all(axis=1)
        has_enough = (self.weights > 0).sum(axis=1) >= LEAST_GAUGES
        is_like: Mask = is_near & has_enough & (self.misfits <= _MOST_MISFIT)
        return is_like


@dataclass(slots=True)
class Reference:
    """Holds a row for each class and a column for each gauge. An unknown mean is NaN."""

    frequencies: Floats
    """Each class's part of the events."""
    means: Floats
    slopes: Floats
    variances: Floats

    @classmethod
    def blank(cls, frequencies: Floats, gauges: int) -> Self:
        shape = len(frequencies), gauges
        return cls(frequencies, np.full(shape, np.nan), np.zeros((*shape, SCORES)), np.zeros(shape))

    @property
    def is_known(self) -> Mask:
        """Mark the gauges that have a reference."""
        is_known: Mask = (~np.isnan(self.means)).sum(axis=0) > 0
        return is_known

    @property
    def shares(self) -> Floats:
        """Each gauge's response in each class, as a fraction of the second largest."""
        return _shares(self.means)

    def match(self, logs: Floats, doubts: Floats | float = 0.0) -> Match:
        """Fit each event to its nearest class. `doubts` adds to the variances."""
        classes = likeness(logs, self.means).argmax(axis=1)
        departures = logs - self.means[classes]
        is_missing = np.isnan(departures)
        departures[is_missing] = 0.0
        weights = (1 / (self.variances + _least_variances(self.shares) + doubts))[classes]
        weights[is_missing] = 0.0
        slopes = self.slopes[classes]
        weighted = (slopes * weights[:, :, None]).mT
        covariances = np.linalg.inv(weighted @ slopes + _SCORE_PRECISIONS)
        scores = covariances @ (weighted @ departures[:, :, None])
        residuals = departures - (slopes @ scores)[:, :, 0]
        return Match(classes, scores[:, :, 0], residuals, weights, slopes, covariances)

    def of_gauges(self, columns: Ints) -> "Reference":
        """Return the reference of some of the gauges. Column -1 stands for one that is unknown."""
        means = np.where(columns >= 0, self.means[:, columns], np.nan)
        kept = (~np.isnan(means)).sum(axis=1) >= LEAST_GAUGES
        slopes, variances = self.slopes[kept][:, columns], self.variances[kept][:, columns]
        return Reference(self.frequencies[kept], means[kept], slopes, variances)

    def add_gauges(self, logs: Floats, new: Mask) -> Generator[None, None, None]:
        """Learn some further gauges from events that the known ones can place."""
        match = self.match(logs)
        is_like = match.is_like
        for number in range(len(self.means)):
            own = is_like & (match.classes == number)
            yield
            self.fit_class(number, logs[own], match.scores[own], new)

    def fit_class(self, number: int, logs: Floats, scores: Floats, wanted: Mask) -> None:
        """Fit some gauges' rows of one class to its events' scores."""
        wanted = wanted & ((~np.isnan(logs)).sum(axis=0) >= _LEAST_IN_CLASS)
        if not wanted.any():
            return
        values = (logs[:, wanted] - scores[:, :1]).T
        is_there = ~np.isnan(values)
        values = np.nan_to_num(values)
        terms = np.column_stack([np.ones(len(scores)), scores])
        present = terms.T * is_there[:, None, :]
        # Where the events hardly differ, a response stays in proportion to the load.
        restraint = np.diag([0.0, 0.1, 0.1, 0.1])
        fit = np.linalg.solve(present @ terms + restraint, present @ values[:, :, None])[:, :, 0]
        squares = (is_there * (values - fit @ terms.T) ** 2).sum(axis=1)
        self.means[number, wanted] = fit[:, 0]
        self.slopes[number, wanted] = fit[:, 1:] + np.eye(SCORES)[0]
        self.variances[number, wanted] = squares / (is_there.sum(axis=1) - SCORES - 1)


def learn(logs: Floats) -> Generator[None, None, Reference]:
    """Sort events into classes and fit each, yielding now and then so that others can work."""
    logs = logs[(yield from _are_common(logs))]
    classes = yield from _sort_into_classes(logs)
    reference = Reference.blank(np.bincount(classes) / len(classes), logs.shape[1])
    for number in range(len(reference.means)):
        own = logs[classes == number]
        if len(own) >= _LEAST_IN_CLASS:
            scores, misfits = _principal_scores(own)
            own = own[misfits <= 4 * np.median(misfits) + 1]
            scores, _ = _principal_scores(own)
            reference.fit_class(number, own, scores, np.ones(logs.shape[1], np.bool_))
        yield
    return reference.of_gauges(np.arange(logs.shape[1]))


def likeness(logs: Floats, others: Floats) -> Floats:
    """Return how alike each event is to each of some others, whatever their size: 1 at most.

    It is the cosine between the square roots of the responses that both have. Roots keep both the
    largest gauge and the noise of the smallest from deciding alone.
    """
    has, others_have = 1.0 - np.isnan(logs), 1.0 - np.isnan(others)
    roots, other_roots = np.fmax(np.exp(logs / 2), 0.0), np.fmax(np.exp(others / 2), 0.0)
    lengths = np.sqrt((roots**2 @ others_have.T) * (has @ other_roots.T**2))
    cosines: Floats = roots @ other_roots.T / np.maximum(lengths, 1e-300)
    return cosines


def _are_common(logs: Floats) -> Generator[None, None, Mask]:
    """Mark all but the events with the fewest like them, such as trucks side by side."""
    nearness = []
    for first in range(0, len(logs), 128):
        nearness.append(np.sort(likeness(logs[first : first + 128], logs))[:, -6])
        yield
    fifth = np.concatenate(nearness)
    are_common: Mask = fifth >= np.percentile(fifth, _RAREST_PERCENT)
    return are_common


def _sort_into_classes(logs: Floats) -> Generator[None, None, Ints]:
    """Return each event's class. The widest is halved, by k-means, until all are narrow."""
    classes: Ints = np.zeros(len(logs), np.int64)
    for _ in range(_MOST_CLASSES - 1):
        members = [np.flatnonzero(classes == number) for number in np.unique(classes)]
        places = []
        for own in members:
            places.append(_along_widest_axis(logs[own]) * (len(own) >= 3 * _LEAST_IN_CLASS))
            yield
        widest = int(np.argmax([each.std() for each in places]))
        if places[widest].std() < _WIDEST_CLASS:
            break
        classes[members[widest][places[widest] > 0]] = classes.max() + 1
        for _ in range(4):
            numbers, counts = np.unique(classes, return_counts=True)
            kept = numbers[counts >= _LEAST_IN_CLASS]
            centres = np.array([_centre(logs[classes == number]) for number in kept])
            classes = likeness(logs, centres).argmax(axis=1)
            yield
    return classes


def _along_widest_axis(logs: Floats) -> Floats:
    """Return where events lie on their first principal axis, as angles by `likeness`."""
    centre = _centre(logs)
    filled = np.where(np.isnan(logs), centre + _mean(logs - centre, axis=1)[:, None], logs)
    roots = np.fmax(np.exp(filled / 2), 0.0)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    roots -= roots.mean(axis=0)
    places = roots[:, roots.std(axis=0).argmax()]
    for _ in range(10):
        axis = places @ roots
        places = roots @ axis / max(float(np.linalg.norm(axis)), 1e-300)
    return places


def _centre(logs: Floats) -> Floats:
    """Return the typical response of each gauge in some events, allowing for their sizes."""
    sizes = _mean(logs - _mean(logs, axis=0), axis=1)
    return _mean(logs - sizes[:, None], axis=0)


def _principal_scores(logs: Floats) -> tuple[Floats, Floats]:
    """Return the scores of one class's events, and the mean square of what those leave over."""
    centre = _centre(logs)
    scatter = np.sqrt(_least_variances(_shares(centre[None])[0]))
    weights = ~np.isnan(logs) / scatter**2
    departures = np.nan_to_num(logs - centre)
    sizes = (weights * departures).sum(axis=1) / weights.sum(axis=1)
    shapes = np.sqrt(weights) * (departures - sizes[:, None])
    vectors, lengths, axes = np.linalg.svd(shapes, full_matrices=False)
    # Beside size and position, something must be left by which a change can show.
    used = 1 if (~np.isnan(centre)).sum() <= 5 else 2
    scores = np.zeros((len(logs), SCORES))
    scores[:, 0], scores[:, 1 : 1 + used] = sizes, vectors[:, :used] * np.sqrt(len(logs))
    left = shapes - vectors[:, :1] * lengths[:1] @ axes[:1]
    return scores, (left**2).mean(axis=1)


def _mean(values: Floats, axis: int) -> Floats:
    """Return the mean of the values that are there, or NaN for none."""
    counts = (~np.isnan(values)).sum(axis=axis)
    means: Floats = np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)
    return means


def _shares(means: Floats) -> Floats:
    """Return responses as fractions of the second largest, so that one hot spot hides none."""
    responses = np.fmax(np.exp(means), 1e-30)
    shares: Floats = responses / np.sort(responses, axis=1)[:, -2:-1]
    return shares


def _least_variances(shares: Floats) -> Floats:
    return _LEAST_SCATTER**2 + (_LEAST_SCATTER_OF_LARGEST / shares) ** 2
