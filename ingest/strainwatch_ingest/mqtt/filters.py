"""Match MQTT topic filters against topics and against each other."""

from collections.abc import Iterable


def covers(wide: str, narrow: str) -> bool:
    """Say whether a filter matches a topic, or every topic that another filter does.

    >>> covers("a/#", "a"), covers("a/+", "a/b"), covers("a/+", "a/#")
    (True, True, False)
    """
    outer, inner = wide.split("/"), narrow.split("/")
    for place, level in enumerate(outer):
        if level == "#":
            return True
        if place == len(inner) or inner[place] == "#" or level not in ("+", inner[place]):
            return False
    return len(outer) == len(inner)


def cross(first: str, second: str) -> bool:
    """Say whether two filters share some topics, while each also has topics of its own.

    >>> cross("a/+/c", "a/b/+"), cross("a/#", "a/b/+"), cross("a/b", "a/c")
    (True, False, False)
    """
    if covers(first, second) or covers(second, first):
        return False
    short, long = sorted((first.split("/"), second.split("/")), key=len)
    for pair in zip(short, long, strict=False):
        if "#" in pair:
            return True
        if pair[0] != pair[1] and "+" not in pair:
            return False
    return len(short) == len(long) or long[len(short)] == "#"


def widest(filters: Iterable[str]) -> set[str]:
    """Return the filters that no other filter covers.

    A broker may send one copy of a message for each matching filter.
    """
    unique = set(filters)
    return {one for one in unique if not any(covers(other, one) for other in unique - {one})}


def wildcard_levels(topic_filter: str, topic: str) -> list[str]:
    """Return the levels of a topic that the filter's wildcards match.

    >>> wildcard_levels("site/+/strain/#", "site/pier2/strain/north/1")
    ['pier2', 'north', '1']
    """
    levels, found = topic.split("/"), []
    for place, level in enumerate(topic_filter.split("/")):
        if level in ("+", "#"):
            found += levels[place : place + 1] if level == "+" else levels[place:]
    return found
