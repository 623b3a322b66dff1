"""Finds the canonical form of a name, whatever its letter case."""

import re
from collections.abc import Iterable


def folded(name: str) -> str:
    """Return a name in lower case, with hyphens between its words.

    >>> folded("Modified Goodman"), folded("REGE_PAVLOU")
    ('modified-goodman', 'rege-pavlou')
    """
    return re.sub(r"[\s_–]+", "-", name.strip().casefold())


def canonical(name: str, names: Iterable[str]) -> str:
    """Return the one of `names` that is meant, or else the name as it was given."""
    wanted = folded(name)
    return next((each for each in names if folded(each) == wanted), name)


def curve_name(name: str) -> str:
    """Return a curve's name as the catalogue would spell it.

    >>> curve_name("EN 1993:71"), curve_name("FAT 90"), curve_name("AASHTO:C′")
    ('en1993:71', 'iiw:90', "aashto:c'")
    """
    plain = re.sub("-?:-?", ":", re.sub("[′’]", "'", folded(name)))
    return re.sub(r"^(iiw[:-])?fat[:-]?", "iiw:", re.sub("^en-", "en", plain))
