"""Relates a nonlinear rule's damage D to the share of life used, under one fixed spectrum."""

import math
from collections.abc import Callable

_NODES_PER_OCTAVE = 512
_FIRST_NODE = -30 * _NODES_PER_OCTAVE
_LAST_NODE = 1000 * _NODES_PER_OCTAVE

LogMinerSum = Callable[[float], float]
"""Takes ln D, and returns ln of the Miner's sum at which a new part reaches that damage."""


class LifeCurve:
    """Gives the share of life at which a well-mixed spectrum brings a new part to each D.

    The curve is drawn straight, on log-log axes, between nodes that are 0.14% apart in ln D. That
    keeps rounding in the rule's integral from ever reversing it, and a gauge needs a new integral
    only when it passes a node.
    """

    __slots__ = ("_cells", "_log_miner_sum", "_log_whole", "_searched")

    def __init__(self, log_miner_sum: LogMinerSum) -> None:
        self._log_miner_sum = log_miner_sum
        self._log_whole = log_miner_sum(0.0)
        self._cells = [(_LAST_NODE + 1, math.inf, math.inf)] * 2
        """The last cell read by damage, and by share: its upper node, and ln share at its ends."""
        self._searched: dict[int, float] = {}
        """ln share at the nodes that the last search tried. The next tries nearly the same."""

    @property
    def miner_sum_at_failure(self) -> float:
        return math.exp(self._log_whole)

    def exact_share_at(self, log_damage: float) -> float:
        """Return the share of life at ln D, from the rule's integral itself."""
        return math.exp(self._log_share(log_damage))

    def share_at(self, log_damage: float) -> float:
        """Return the share of life at ln D, which is below 0."""
        if log_damage == -math.inf:
            return 0.0
        node = max(math.floor(_NODES_PER_OCTAVE * math.log2(-log_damage)), _FIRST_NODE)
        if (last := self._cells[0])[0] != node:
            self._cells[0] = self._cell(node, {last[0] + 1: last[1], last[0]: last[2]})
        _, low, high = self._cells[0]
        ends = _log_damage_at(node + 1), _log_damage_at(node)
        return math.exp(_interpolate(log_damage, *ends, low, high))

    def damage_at(self, share: float) -> float:
        """Return D at a share of life between 0 and 1."""
        log_share = math.log(share)
        if not self._cells[1][1] <= log_share < self._cells[1][2]:
            node = self._last_node_above(log_share)
            self._cells[1] = self._cell(node, self._searched)
        node, low, high = self._cells[1]
        ends = _log_damage_at(node + 1), _log_damage_at(node)
        return math.exp(_interpolate(log_share, low, high, *ends))

    def _log_share(self, log_damage: float) -> float:
        if log_damage == -math.inf:
            return log_damage
        return min(self._log_miner_sum(log_damage) - self._log_whole, 0.0)

    def _log_share_at(self, node: int, known: dict[int, float]) -> float:
        found = known.get(node, math.inf)
        return self._log_share(_log_damage_at(node)) if found == math.inf else found

    def _cell(self, node: int, known: dict[int, float]) -> tuple[int, float, float]:
        """Return a node, and ln of the share of life at the next node and at this one."""
        return node, self._log_share_at(node + 1, known), self._log_share_at(node, known)

    def _last_node_above(self, log_share: float) -> int:
        """Return the last node at which the share of life is above the given one."""
        known, self._searched = self._searched, {}

        def is_above(node: int) -> bool:
            found = self._searched[node] = self._log_share_at(node, known)
            return found > log_share

        above, below = _FIRST_NODE, 2 * _NODES_PER_OCTAVE
        while below < _LAST_NODE and is_above(below):
            above, below = below, min(2 * below, _LAST_NODE)
        while below - above > 1:
            middle = (above + below) // 2
            above, below = (middle, below) if is_above(middle) else (above, middle)
        return above


def _log_damage_at(node: int) -> float:
    """Return ln D at a node. The first is at failure, and D falls from each to the next."""
    return 0.0 if node == _FIRST_NODE else -math.pow(2.0, node / _NODES_PER_OCTAVE)


def _interpolate(x: float, x_low: float, x_high: float, y_low: float, y_high: float) -> float:
    if not -math.inf < x_low < x_high or y_low == -math.inf:
        return y_low
    return min(y_low + (y_high - y_low) * max((x - x_low) / (x_high - x_low), 0.0), y_high)
