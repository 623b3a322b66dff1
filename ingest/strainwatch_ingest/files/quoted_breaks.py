"""Join the lines of a quoted cell that has line breaks, without letting a stray quote hide rows."""

import csv
import re
from collections.abc import Sequence

from strainwatch_ingest.files.cells import DATA_KINDS, is_data, kind_of, split

_MOST_LINES = 100
_TAIL_BYTES = 1 << 13
_OPENING = re.compile(r'(?:^|([\t;,|])) *"(?:[^"]|"")*$')
_CLOSING = re.compile(r'(?:[^"]|"")*" *(?:([\t;,|])|$)')


def join_quoted_breaks(data: bytes) -> tuple[bytes, bool]:
    """Put each row on its first line, and leave its other lines blank so that numbering holds.

    Also returns whether a quote was left open because the lines after it read as rows of data.
    """
    if b'"' not in data:
        return data, False
    lines = data.splitlines(keepends=True)
    stray, resume = False, 0
    for first in [n for n, line in enumerate(lines) if line.count(b'"') % 2]:
        if first < resume or not (parts := _row_parts(lines[first : first + _MOST_LINES])):
            continue
        if _are_rows(parts):
            stray = True
            continue
        resume = first + len(parts)
        joined = b" ".join(line.rstrip(b"\r\n") for line in lines[first:resume])
        lines[first:resume] = [joined + b"\r\n", *[b"\r\n"] * (len(parts) - 1)]
    return b"".join(lines), stray


def end_of_whole_rows(data: bytes) -> int:
    """Return where a block's last row starts if a quoted cell is still open, or else its end."""
    tail = data[-_TAIL_BYTES:]
    if b'"' not in tail:
        return len(data)
    end = start = len(data)
    is_open = False
    lines = tail.splitlines(keepends=True)[len(data) > _TAIL_BYTES :][-_MOST_LINES:]
    start -= sum(map(len, lines))
    for line in lines:
        if line.count(b'"') % 2:
            opens = _OPENING.search(_text(line)) is not None
            if opens and not is_open:
                end = start
            is_open = opens
        start += len(line)
    return end if is_open else len(data)


def _text(line: bytes) -> str:
    return line.decode(errors="replace").rstrip("\r\n")


def _row_parts(lines: Sequence[bytes]) -> list[str] | None:
    """Return the lines from one that opens a quoted cell to the one that closes it."""
    parts = [_text(lines[0])]
    if parts[0].startswith(("#", "%", "//")) or not _OPENING.search(parts[0]):
        return None
    for line in lines[1:]:
        parts.append(_text(line))
        if '"' in parts[-1].replace('""', "") and not _CLOSING.match(parts[-1]):
            return None
        if line.count(b'"') % 2:
            return parts
    return None


def _are_rows(parts: Sequence[str]) -> bool:
    """Return whether the lines are rows of data in their own right."""
    ends = (_OPENING.search(parts[0]), _CLOSING.match(parts[-1]))
    delimiter = next((found[1] for found in ends if found and found[1]), ",")
    try:
        joined = next(csv.reader([" ".join(parts)], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return True
    kinds = [kind_of(cell) for cell in joined]

    def is_row(line: str) -> bool:
        cells = split(line, delimiter)
        pairs = zip(map(kind_of, cells), kinds, strict=False)
        alike = all(found in (kind, "empty") for found, kind in pairs if kind in DATA_KINDS)
        return len(cells) >= len(joined) and alike and is_data(cells)

    return any(map(is_row, parts[1:-1])) or (is_row(parts[0]) and is_row(parts[-1]))
