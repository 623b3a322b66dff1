"""The `[sources.NAME]` blocks that would read what was heard."""

from collections.abc import Iterable, Iterator

from pydantic import ValidationError

from strainwatch.config.source import SourceSettings
from strainwatch.errors import describe
from strainwatch.listening.survey import HeardTopic
from strainwatch_ingest.files.units import gauge_unit, is_load, is_load_unit
from strainwatch_ingest.payloads.decoding import gauge_name

_STRUCTURE = "my-structure"


def site_toml(topics: Iterable[HeardTopic]) -> str:
    """Return a block for each topic, or for each Sparkplug edge node."""
    by_filter: dict[str, list[HeardTopic]] = {}
    for heard in topics:
        if heard.guess:
            by_filter.setdefault(heard.guess["topic"], []).append(heard)
    sources: set[str] = set()
    gauges: set[str] = set()
    return "\n".join("\n".join(_block(g, sources, gauges)) + "\n" for g in by_filter.values())


def printable(text: str) -> str:
    r"""Escape whatever could steer a terminal or reorder a line, as TOML would spell it.

    >>> print(printable("µε \x1b[2J"))
    µε \u001b[2J
    """
    return "".join(c if c.isprintable() else _escaped(ord(c)) for c in text)


def _escaped(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def _quoted(text: str) -> str:
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _block(group: list[HeardTopic], sources: set[str], gauges: set[str]) -> Iterator[str]:
    """Yield the TOML lines of one source. `sources` and `gauges` hold the names in use."""
    keys = {**(group[0].guess or {}), "structure": _STRUCTURE}
    channels = {name: channel for heard in group for name, channel in heard.channels.items()}
    # Where the payload says which channels are strain, the others are left for the user to choose.
    chosen = {
        name
        for name, one in channels.items()
        if (is_load(name, one.unit) if is_load_unit(one.unit) else gauge_unit(one.unit))
    } or set(channels)
    mapped = {name: _unused(gauge_name(name), gauges) for name in channels}
    try:
        SourceSettings.model_validate(keys | {"channels": {name: mapped[name] for name in chosen}})
    except ValidationError as error:
        yield printable(f"# No source can take {keys['topic']}: {describe(error.errors())}")
        return
    source = _unused(gauge_name(keys["topic"].replace(".", "_")), sources)
    yield f"[sources.{source}]"
    yield from (f"{key} = {_quoted(value)}" for key, value in keys.items())
    if any(heard.has_arrays for heard in group):
        yield "# fs = 100  # needed: the sample rate of the arrays, in Hz"
    if channels:
        yield f"\n[sources.{source}.channels]"
    for name, channel in channels.items():
        line = f"{'' if name in chosen else '# '}{_quoted(name)} = {_quoted(mapped[name])}"
        yield f"{line}  # {printable(channel.unit)}" if channel.unit else line


def _unused(name: str, taken: set[str]) -> str:
    """Return the name, numbered if it is taken already, and mark it as taken.

    Two channels on one gauge would mix their signals, in one source or in two.
    """
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name[:56]}_{number}"
    taken.add(candidate)
    return candidate
