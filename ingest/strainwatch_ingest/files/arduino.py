"""Read logs of `name:value` pairs, as sketches print them for Arduino's Serial Plotter."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from strainwatch_ingest.files.cells import kind_of
from strainwatch_ingest.files.column_roles import is_time_name
from strainwatch_ingest.files.delimited import DelimitedTable, TextBlock, decoded
from strainwatch_ingest.files.layout import Layout, detect_layout
from strainwatch_ingest.files.table import FileError, ReadOptions
from strainwatch_ingest.files.units import is_unit, split_label

_STAMP = re.compile(r"(\d\d:\d\d:\d\d(?:\.\d+)?) -> ")
_STAMP_NAME = "Time of day"
_PAIR = re.compile(r'[\s,;|>]*([^\W\d][^:=,;|\t"]{0,63}?) *[:=]\s*([^\s,;|:=]+)(?=[\s,;|]|$)')
_WORD = re.compile(r" ([^\s,;|:=]+)(?:(\s*[,;|\t]|\s*$)|(?= +[^\s:=]))")
_SPACED = re.compile(
    r"\s*(?:[^\s,;|:=]+:\s+[-+.\deE]+(?: (?:[uµμ][eε]|u?strain|microstrain))?(?:\s+|$))+"
)
_JUDGED_LINES = 40

Pairs = dict[str, str]


def _pairs(line: str) -> Pairs | None:
    """Return the values of a line by name, or None unless it holds nothing but pairs."""
    line, pairs, at = line.rstrip(" \t,;|\r\n"), {}, 0
    if stamp := _STAMP.match(line):
        pairs[_STAMP_NAME], at = stamp[1], stamp.end()
    while at < len(line):
        if not (pair := _PAIR.match(line, at)) or pair[1] in pairs:
            return None
        pairs[pair[1]], at = pair[2], pair.end()
        if (word := _WORD.match(line, at)) and (word[2] is not None or is_unit(word[1])):
            pairs[pair[1]], at = f"{pair[2]} {word[1]}", word.end(1)
    return pairs if pairs.keys() - {_STAMP_NAME} else None


def is_arduino(text: str) -> bool:
    """Return whether the last lines are pairs, and not columns that spaces alone separate."""
    lines = [line for line in text.splitlines() if line.strip()][-_JUDGED_LINES:]
    rows = [pairs for line in lines if (pairs := _pairs(line))]
    if len(rows) < max(2, 0.6 * len(lines)) or not any(map(_pairs, lines[-2:])):
        return False
    # "A: 1 B: 2" is a table too, and its gauges are stored under their columns' numbers.
    names = {tuple(pairs) for pairs in rows[:-1]}
    says_more = any(is_time_name(name) or split_label(name)[1] for name in rows[0])
    return says_more or len(names) > 1 or not all(map(_SPACED.fullmatch, lines[:-1]))


class ArduinoTable(DelimitedTable):
    """Reads each name as a column. With a line for each, a row ends when a name repeats."""

    format = "name:value log"

    def _read_layout(self, lines: Sequence[str], options: ReadOptions) -> Layout:
        first = (options.data_line or 1) - 1
        parsed = [_pairs(line) or {} for line in lines[first:]]
        seen = Counter(name for pairs in parsed for name in pairs)
        # What a sketch prints once, such as its calibration, is no channel.
        self._names = [name for name, count in seen.items() if count > 1]
        if not self._names:
            raise FileError(self.path, "has no name that comes twice. Check --data-line.")
        self._line_each = not any(pairs.keys() >= set(self._names) for pairs in parsed)
        start = next(n for n, p in enumerate(parsed) if p and p.keys() <= set(self._names))
        held: Pairs = {}
        rows = [self._row(pairs, held) for pairs in parsed[start:]] + [self._cells(held)]
        options = replace(options, delimiter="\t", decimal=".", header_line=1, data_line=2)
        layout = detect_layout(self.path, ["\t".join(self._names), *rows], options)
        return replace(layout, data_line=first + start + 1, heading=[], first_peak=None)

    def _cells(self, pairs: Pairs) -> str:
        if not (pairs.keys() - {_STAMP_NAME}) & set(self._names):
            return ""
        return "\t".join(pairs.get(name, "") for name in self._names)

    def _row(self, pairs: Pairs, held: Pairs) -> str:
        """Return the row that a line completes, if any. `held` keeps the row that is begun."""
        if not self._line_each:
            return self._cells(pairs)
        row = ""
        if (pairs.keys() & held.keys()) - {_STAMP_NAME}:
            row = self._cells(held)
            held.clear()
        held.update({name: held.get(name, pairs[name]) for name in pairs if name in self._names})
        return row

    def _data_blocks(self) -> Iterator[TextBlock]:
        number = self._layout.data_line
        held: Pairs = {}
        for data, bytes_read, last in super()._data_blocks():
            rows = []
            for raw in data.splitlines(keepends=True):
                ends = raw.endswith((b"\n", b"\r"))
                pairs = self._checked_pairs(decoded(raw), number, ends=ends)
                rows.append(self._row(pairs, held) + "\n" * (ends or self._line_each))
                number += 1
            if last and held:
                rows.append(self._cells(held) + "\n")
            yield "".join(rows).encode(), bytes_read, last

    def _checked_pairs(self, line: str, number: int, *, ends: bool) -> Pairs:
        if pairs := _pairs(line):
            if pairs.keys() - set(self._names):
                self._note("left out names that do not come twice in the first rows")
            return pairs
        text = _STAMP.sub("", line).strip()
        has_reading = any(re.search(rf"{re.escape(n)} *[:=]", text) for n in self._names)
        if not ends:
            self._note(f"left out line {number}, which is cut off")
        elif (has_reading or kind_of(text) == "number") and not text.startswith("#"):
            cause = f"{text[:80]!r} is not a list of name:value pairs. Mend or remove the line."
            raise FileError(self.path, cause, number)
        elif text:
            self._note("passed over lines of text among the data")
        return {}
