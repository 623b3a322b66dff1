"""A stray timestamp costs only its own sample."""

import pytest

from strainwatch.admin import source_changes
from strainwatch.config.source import SourceSettings
from tests.support.edge_node import datatype_number, payload
from tests.support.site import T0, window
from tests.support.trains import EdgeNode

FAR = 4_000_000_000
NOW = T0 + 10


def add_source(site, **keys):
    source_changes.put_source(site.live, "logger", SourceSettings(structure="s", **keys), "test")


def add_node(site, **keys):
    add_source(site, topic="spBv1.0/h/#", format="sparkplug", channels={"n/g": "g"}, **keys)
    return EdgeNode(lambda topic, sent: site.send(sent, topic=topic))


def sparkplug(seq, readings, published=NOW):
    # To Sparkplug, a timestamp of 0 is none.
    metrics = [
        {"name": "g", "datatype": datatype_number("Double"), "timestamp": 1000 * time or 1}
        | ({"is_null": True} if value is None else {"double_value": value})
        for time, value in readings
    ]
    return payload(seq, *metrics, timestamp=1000 * published)


def assert_unharmed(site, valid, invalid):
    """Check a record of one reading a second, of which the first ten were sent beforehand."""
    figures, progress = site.figures(), site.gauge().status.progress
    assert (figures.samples, figures.invalid_samples) == (10 + valid, invalid)
    assert (progress.step_us, site.gaps()) == (1e6, [])
    assert progress.availability_percent == pytest.approx(
        100 - 100 * invalid / (10 + valid + invalid)
    )
    assert {letter.kind for letter in site.letters()} == {"clock"}


@pytest.mark.parametrize(
    ("times", "values", "valid", "invalid"),
    [
        ([0, NOW], [99, None], 0, 1),
        ([NOW, FAR], [None, 99], 0, 1),
        ([0, NOW, NOW + 1, FAR], [None, 1, None, 99], 1, 1),
        ([NOW, NOW + 1, 0], [1, 2, 99], 2, 0),
        ([FAR, NOW, 0, 0, NOW + 1], [99, 1, 99, 98, 2], 2, 0),
    ],
)
@pytest.mark.parametrize("form", ["native", "thingsboard", "sparkplug"])
def test_only_the_stray_sample_is_set_aside(site, form, times, values, valid, invalid):
    site.put()
    site.send(window([0, 1] * 5, 0, 10, fs=1))
    readings = list(zip(times, values, strict=True))
    if form == "native":
        site.send({"times": times, "values": values})
    elif form == "thingsboard":
        add_source(site, topic="log", format=form)
        site.send([{"ts": 1000 * t, "values": {"g": v}} for t, v in readings], topic="log")
    else:
        add_node(site, on_change=False)
        site.send(sparkplug(0, readings), topic="spBv1.0/h/NBIRTH/n")
    assert_unharmed(site, valid, invalid)
    assert site.figures().peak_stress_mpa <= 2


@pytest.mark.parametrize("stray", [0, FAR])
def test_a_stray_time_does_not_prolong_a_sparkplug_outage(site, stray):
    site.put()
    node = add_node(site)
    node.birth(0, g=0.0)
    node.data(1, g=5.0)
    node.death(2)
    site.send(sparkplug(0, [(stray, 99), (NOW, 1)], NOW + 500), topic="spBv1.0/h/NBIRTH/n")
    node.seq = 1
    node.data(1000, g=5.0)
    assert site.gaps() == [((T0 + 2) * 10**6, NOW * 10**6)]
    assert site.figures().samples == 4
