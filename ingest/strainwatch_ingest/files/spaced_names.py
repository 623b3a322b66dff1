"""Match names that contain spaces, such as "Web left", to columns that spaces separate."""

import re
from collections.abc import Collection, Iterator, Sequence

from strainwatch_ingest.files.cells import SPACES, is_comment, split
from strainwatch_ingest.files.column_roles import is_time_name
from strainwatch_ingest.files.heading import Rows, is_units
from strainwatch_ingest.files.table import Kind
from strainwatch_ingest.files.units import split_label

_PHRASE = re.compile(r"\S+(?: \S+)*")


def with_spaced_names(
    heading: Rows,
    lines: Sequence[str],
    data: Rows,
    kinds: Sequence[Kind],
    unit_cells: Collection[int],
) -> Rows:
    """Split each heading row again so that it has one cell a column, where that is evident.

    A time of day after its date, and the columns in `unit_cells`, may share the name before them.
    """
    clocks = [p for p in range(1, len(kinds)) if (kinds[p - 1], kinds[p]) == ("date", "clock")]
    unnamed = [[], sorted(unit_cells), clocks, sorted([*clocks, *unit_cells])]
    # A title or a remark must not be regrouped into a rival of a header that fits as it is.
    may_regroup = not any(
        len(cells) == len(kinds) and not is_comment(cells) and not is_units(cells)
        for cells in heading.values()
    )
    fitted = dict(heading)
    for number, cells in heading.items():
        line = lines[number - 1]
        mark = re.match(r"\s*(#+|%+|//)\s*", line) if is_comment(cells) else None
        text = line[mark.end() :] if mark else line
        if mark and len(cells) == len(kinds) and len(_PHRASE.findall(text)) < 2:
            continue
        words = split(text, SPACES)
        is_numbered = not mark and sum(map(_is_suffix, words)) > 1
        is_header = is_numbered or any(is_time_name(w) or split_label(w)[1] for w in words)
        groupings = list(_groupings(text))[: None if may_regroup and is_header else 3]
        fitting = (
            (names, gaps)
            for names in groupings
            for gaps in unnamed
            if names and len(names) + len(gaps) == len(kinds)
        )
        if found := next(fitting, None):
            names, gaps = found
            for position in gaps:
                names.insert(position, "")
            fitted[number] = [f"{mark[0].lstrip()}{names[0]}", *names[1:]] if mark else names
        elif not mark and len(cells) < len(kinds) and is_units(cells):
            fitted[number] = _by_alignment(line, [lines[n - 1] for n in data], len(kinds)) or cells
    return fitted


def _groupings(text: str) -> Iterator[list[str]]:
    """Yield the ways to split a line into names, the surest first."""
    yield [cell for cell in split(text, "\t") if cell] if "\t" in text else []
    phrases = _PHRASE.findall(text)
    yield phrases if len(phrases) > 1 and '"' not in text else []
    words = split(text, SPACES)
    yield words
    # A number, a unit or a lone letter belongs to the word before it: "SG 1", "Gauge A", "Web MPa".
    yield _grouped(words, [not _is_suffix(word) for word in words])
    # A unit ends a name: "Time (s) Web left (MPa)".
    yield _grouped(words, [True, *(word.endswith((")", "]")) for word in words[:-1])])


def _is_suffix(word: str) -> bool:
    is_index = re.fullmatch(r"(#?\d+|[A-Z])( ?[(\[].*)?", word) is not None
    return is_index or split_label(word)[1] == word


def _grouped(words: Sequence[str], starts: Sequence[bool]) -> list[str]:
    names: list[str] = []
    for word, is_start in zip(words, starts, strict=False):
        names.append(word if is_start or not names else f"{names.pop()} {word}")
    return names


def _by_alignment(line: str, data: Sequence[str], width: int) -> list[str] | None:
    """Put each word in the column that it stands over, if each stands over just one."""
    rows = [[word.span() for word in re.finditer(r"\S+", row.expandtabs())] for row in data]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    spans = [(min(start for start, _ in each), max(end for _, end in each)) for each in columns]
    cells = [""] * width
    for word in re.finditer(r"\S+", line.expandtabs()):
        under = [p for p, (a, b) in enumerate(spans) if a < word.end() and word.start() < b]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = word[0]
    # Single spaces align nothing.
    return cells if "  " in line.expandtabs() else None
