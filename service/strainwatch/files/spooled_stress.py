"""Keeping a file's readings in a temporary file, to give any period's stress in bounded memory."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strainwatch.archive.segment import Segment
from strainwatch.errors import UserError
from strainwatch.events.signal import Signal
from strainwatch.events.stress import Calibration
from strainwatch.files.analysis import Analysis
from strainwatch.times import SECOND
from strainwatch_core.internal import Floats
from strainwatch_ingest.files.spool import PIECE_ROWS, Spool
from strainwatch_ingest.samples import Samples


def write_to(spool: Spool, data: bytes) -> int:
    """Append bytes to a temporary file, and return where they start."""
    try:
        return spool.write(data)
    except OSError as error:
        raise UserError(
            f"cannot write a temporary file: {error.strerror}. Set TMPDIR to a folder with room."
        ) from error


class SpooledSeries:
    """Holds the readings of gauges that share their times, in pieces that can be read singly."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._offsets, self.starts_us = array("q"), array("q")
        self.rows_before = array("q", [0])
        """The number of rows before each piece, and then that of all rows."""
        self.last_us = 0
        self._row_shape: tuple[int, ...] = ()

    def add(self, gauges: Sequence[Samples]) -> None:
        """Append the next samples of each gauge."""
        times_us = gauges[0].times_us()
        columns = [times_us, *(samples.values for samples in gauges)]
        for first in range(0, len(times_us), PIECE_ROWS):
            piece = [column[first : first + PIECE_ROWS] for column in columns]
            self._offsets.append(write_to(self._spool, b"".join(c.tobytes() for c in piece)))
            self.starts_us.append(int(times_us[first]))
            self.rows_before.append(self.rows_before[-1] + len(piece[0]))
        self.last_us, self._row_shape = gauges[0].end_us, gauges[0].values.shape[1:]

    def samples(self, piece: int, column: int) -> Samples:
        """Return one gauge's samples in a piece."""
        offset = self._offsets[piece]
        times_size = 8 * (self.rows_before[piece + 1] - self.rows_before[piece])
        size = times_size * int(np.prod(self._row_shape))
        times_us = np.frombuffer(self._spool.read(offset, times_size), np.int64)
        values = np.frombuffer(self._spool.read(offset + times_size + column * size, size))
        return Samples(values.reshape(-1, *self._row_shape), self.starts_us[piece], 0.0, times_us)


class SpooledStress:
    """Gives one gauge's stress as it was counted. It is a `Source` for the search for events.

    Its times are later than the file's by `shift_us`.
    """

    def __init__(
        self, gauge_id: int, analysis: Analysis, series: SpooledSeries, column: int, shift_us: int
    ) -> None:
        self.id, self._series, self._column, self._shift_us = gauge_id, series, column, shift_us
        counting, chain = analysis.counter.counting, analysis.counter.chain
        self.gate_mpa = counting.settings.gate_mpa
        self._step_us, self._temperatures = analysis.counter.progress.step_us, analysis.temperatures
        self._calibration = Calibration(
            counting, lambda _: (), chain.zero, chain if counting.members else None
        )

    def lives(self, range_mpa: Floats, mean_mpa: Floats) -> Floats:
        return self._calibration.lives(range_mpa, mean_mpa)

    def signal(self, from_us: int, until_us: int, enough: tuple[int, int]) -> tuple[Signal, int]:
        """Return a period's stress, and the time up to which it is complete."""
        series, shift_us = self._series, self._shift_us
        starts_us, rows_before = series.starts_us, series.rows_before
        first = max(bisect_right(starts_us, from_us - shift_us) - 1, 0)
        # The spike filter judges a sample by the next ones, so a second more is read.
        stop = bisect_left(starts_us, until_us - shift_us + SECOND)
        early_stop = max(
            bisect_left(rows_before, rows_before[first] + enough[0]),
            bisect_left(starts_us, enough[1] - shift_us + SECOND),
        )
        if early_stop < stop:
            stop, until_us = early_stop, starts_us[early_stop] + shift_us - SECOND
        segments = [
            Segment(starts_us[piece], series.samples(piece, self._column), None, self._temperatures)
            for piece in range(first, stop)
        ]
        signal = self._calibration.signal(segments, self._step_us, on_change=False)
        shifted = replace(signal, times_us=signal.times_us + shift_us)
        return shifted.between(from_us, until_us), until_us
