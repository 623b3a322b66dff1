"""One day's ratio of each gauge's response to its reference.

A gauge that has changed also spoils what it tells about each event, and so about the others. All
ratios are therefore fitted together, and of the explanations that fit, the one with the least
change is taken (a lasso). So traffic that has moved sideways changes no ratio.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from strainwatch.assessment.response.reference import LEAST_GAUGES, Match, Reference, likeness
from strainwatch_core.internal import Floats, Mask

_ROUNDS = 8
_SETTLED = 0.01
_PENALTY = 0.15
"""On a change, for each standard deviation of one event's prediction."""
_DRIFT = 0.02
"""Changes of about this size, such as the seasons', are spread over the gauges."""
_PENALTY_ON_RISE = 1.5
"""Cracks and debonding both lower a reading, so that is the likelier of two explanations."""

_LEAST_EVENTS = 3
_LEAST_SHARE = 0.05
_LOADED_SHARE = 0.15
_LARGEST_ERROR = 0.04
_LARGEST_SCATTER = 0.13
"""Where the others predict a gauge no better, a change cannot be told from a load's position."""
_LARGE = 0.25


class DayFit(NamedTuple):
    """The logarithm of each gauge's ratio."""

    figures: Floats
    """NaN where too few like events have loaded the gauge."""
    corrections: Floats
    """The best guess for every gauge, which is 0 where nothing is known."""


def fit_day(reference: Reference, logs: Floats) -> Generator[None, None, DayFit]:
    """Compare a day's events with the reference, yielding now and then so that others can work."""
    changes = np.zeros(logs.shape[1])
    match = reference.match(logs)
    for _ in range(_ROUNDS):
        before, changes = changes, (yield from _least_changes(match, changes))
        match = reference.match(logs - changes, _doubts(reference, changes))
        if np.abs(changes - before).max() < _SETTLED:
            break
    is_like = match.is_like
    figures = _figures(reference, match, changes, is_like)
    # The larger a change, the more the day's traffic must be that of the reference.
    largest = np.fmax(np.abs(figures), 0).max()
    is_usual = _overlap(reference, match, is_like) >= min(0.2 + 2 * largest, 0.6)
    if not is_usual or (largest > _LARGE and not _is_as_varied(reference, logs - changes)):
        figures[:] = np.nan
    # After a fracture no event is like those before, and that must not pass for a lack of events.
    worst, every = changes.argmin(), np.ones(len(logs), np.bool_)
    is_hidden = changes[worst] < -_LARGE and np.isnan(figures[worst])
    if (
        is_hidden
        and _overlap(reference, match, every) >= 0.45
        and _is_as_varied(reference, logs - changes)
    ):
        figures[worst] = _figures(reference, match, changes, every)[worst]
    return DayFit(figures, np.where(np.isnan(figures), changes, figures))


def medians(values: Floats, counted: Mask, least: int) -> Floats:
    """Return the median of each column's counted values, or NaN where those are too few."""
    counts = counted.sum(axis=0)
    if not counts.any():
        return np.full(len(counts), np.nan)
    ordered = np.sort(np.where(counted, values, np.inf), axis=0)
    middle = np.take_along_axis(ordered, np.array([(counts - 1) // 2, counts // 2]), axis=0)
    return np.where(counts >= least, middle.mean(axis=0), np.nan)


def _doubts(reference: Reference, changes: Floats) -> Floats:
    """Return the variance that some changes add to each gauge in each class.

    Damage shows more in some events than in others. And a little shed load is much to a gauge that
    an event hardly loads.
    """
    weakness = np.maximum(0.3 / reference.shares - 1, 0)
    doubts: Floats = (changes / 4) ** 2 + (min(np.abs(changes).max(), 1) * weakness) ** 2
    return doubts


def _figures(reference: Reference, match: Match, changes: Floats, chosen: Mask) -> Floats:
    """Return each gauge's median change in the chosen events that load it, where that is sure."""
    usual = reference.shares
    shares = usual[match.classes] * (match.weights > 0)
    chosen = chosen & ((shares >= _LEAST_SHARE).sum(axis=1) >= LEAST_GAUGES)
    is_loaded = chosen[:, None] & (shares >= _LOADED_SHARE)
    leverages = match.weights * (match.slopes @ match.covariances * match.slopes).sum(axis=2)
    precisions = (is_loaded * match.weights * (1 - leverages)).sum(axis=0)
    # A large loss needs no fine figure. A large rise is more often a poor prediction.
    sizes = np.maximum(-changes, changes / 3)
    is_sure = precisions * np.maximum(_LARGEST_ERROR, sizes / 4) ** 2 >= 1
    is_sure &= precisions * np.maximum(_LARGEST_SCATTER, sizes) ** 2 >= is_loaded.sum(axis=0)
    # A girder's share of a load in a far lane moves with the deck's stiffness.
    counted = is_loaded & is_sure & (shares >= 0.5 * usual.max(axis=0))
    return changes + medians(match.residuals, counted, _LEAST_EVENTS)


def _overlap(reference: Reference, match: Match, chosen: Mask) -> float:
    """Return how far a day's chosen events fill the classes as the reference's did, from 0 to 1."""
    frequencies = np.bincount(match.classes, chosen, len(reference.frequencies)) / len(chosen)
    return float(np.minimum(frequencies, reference.frequencies).sum())


def _is_as_varied(reference: Reference, logs: Floats) -> bool:
    """Say whether a day's events differ about as the classes do, unlike those of one new lane."""
    frequencies = reference.frequencies / reference.frequencies.sum()
    usual = frequencies @ (1 - likeness(reference.means, reference.means)) @ frequencies
    return bool((1 - likeness(logs, logs)).mean() >= 0.4 * usual)


def _least_changes(match: Match, changes: Floats) -> Generator[None, None, Floats]:
    """Return the changes that best explain the residuals which are left by the present ones."""
    misfits = match.misfits
    # An outlier is one within its class: where a whole class fits badly, that is the news.
    is_member = match.classes[:, None] == np.arange(match.classes.max() + 1)
    usual = medians(misfits[:, None], is_member, 1)[match.classes]
    trust = 1 / (1 + (misfits / (2 * usual + 1)) ** 2)
    trust /= 1 + (match.scores[:, 1] / 4) ** 4
    trust /= trust.sum()
    weighted = match.slopes * match.weights[:, :, None]
    spread = weighted @ match.covariances * trust[:, None, None]
    # What the events' scores can take up says nothing about the gauges.
    normal = np.diag(trust @ match.weights) - np.tensordot(spread, weighted, ([0, 2], [0, 2]))
    target = normal @ changes + trust @ (match.weights * match.residuals)
    penalties = _PENALTY * np.sqrt(np.maximum(normal.diagonal(), 1e-6))
    sizes = np.hypot(changes, 0.05)
    for _ in range(6):
        yield
        changes = np.asarray(np.linalg.solve(normal + np.diag(penalties / sizes), target), float)
        sizes = np.hypot(changes, _DRIFT) / np.where(changes > 0, _PENALTY_ON_RISE, 1.0)
    return changes
