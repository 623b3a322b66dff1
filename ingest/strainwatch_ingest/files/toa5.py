"""Read Campbell Scientific TOA5 files: rows for station, names, units and processing, then data."""

import re
from collections.abc import Sequence
from dataclasses import replace

from strainwatch_ingest.files.cells import is_data
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.heading import rows_of
from strainwatch_ingest.files.layout import Layout, declared_layout
from strainwatch_ingest.files.table import FileError, ReadOptions

_SIGNATURE = re.compile(r'^ *"?TOA5"? *([,;\t|])', re.M | re.I)
_STATISTICS = ("avg", "max", "min", "std", "tot")


def is_toa5(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


class Toa5Table(DelimitedTable):
    """Reads a TOA5 file, and notes any gauge column that holds statistics instead of samples."""

    format = "Campbell TOA5"
    # The ends of the two-byte FP2 type, and the stand-in for NAN in a whole number.
    sentinels = (-7999.0, 7999.0, -2147483648.0)

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        found = ((n, mark) for n, line in enumerate(lines, 1) if (mark := _SIGNATURE.match(line)))
        first, mark = next(found, (0, None))
        delimiter = options.delimiter or (mark[1] if mark else ",")
        rows = {n: cells for n, cells in rows_of(lines, delimiter).items() if n > first}
        data_line = next((n for n, cells in rows.items() if is_data(cells)), 0)
        heading = [n for n in rows if n < data_line and not rows[n][0].startswith("#")]
        if not heading:
            raise FileError(self.path, "is a TOA5 file that lacks its names or its data.")
        units, processing = [*(rows[n] for n in heading[1:]), [], []][:2]
        options = replace(options, delimiter=delimiter)
        layout = declared_layout(self.path, lines, options, heading[0], units, data_line)
        pairs = zip(layout.columns, processing, strict=False)
        if labels := [c.label for c, how in pairs if c.is_load and how.lower() in _STATISTICS]:
            self._note(f"{', '.join(labels)}: statistics of an interval, which hide its cycles")
        return layout
