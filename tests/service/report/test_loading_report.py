"""The report's worst events, its sentence on the relative response, and a crane's logbook."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from strainwatch.assessment.response.summary import GaugeResponse, StructureResponse
from strainwatch.events.earlier import Change, Reason
from strainwatch.report.page import render
from strainwatch.report.response import response_sentence
from strainwatch.report.stored import structure_report
from strainwatch.store import event_changes
from strainwatch.times import BEGINNING, DAY, END, SECOND
from tests.support.cranes import hoist, set_up
from tests.support.loads import configure, send, truck
from tests.support.report import Page, figure
from tests.support.site import T0

PRIOR = {"lifts": 60000, "spectrum_factor": 0.2191, "recorded": "documented-production"}
TEN_LIFTS = [50] + [35] * 3 + [15] * 6


def page_of(site, start=None, end=None, asked=(), *, search=True):
    """Return the report without its gauges' sections, whose plots are slow."""
    if search:
        site.find_events()
    period = (
        BEGINNING if start is None else (T0 + start) * SECOND,
        END if end is None else (T0 + end) * SECOND,
    )
    report = site.read(structure_report, "s", period, asked, site.now_us)
    return Page(render(replace(report, sections=[])))


def drive(site, peaks_mpa, at_s=0, **factors):
    """Send a truck in the middle of every 20 s, to `g` and to any other gauges."""
    t = np.arange(40) / 2
    stress = np.concatenate([truck(t, 9, peak) for peak in peaks_mpa]).round(6)
    records = {name: factor * stress for name, factor in ({"g": 1} | factors).items()}
    send(site, records, 2, seconds=600, t0=T0 + at_s)


def percent(cell):
    return figure(cell.removesuffix("%"))


def test_the_worst_events_have_their_time_range_share_and_load(any_site):
    """One truck of 100 MPa does as much damage as 125 of 20 MPa."""
    any_site.put(initial_life_used=0.5)
    configure(any_site, weighing={"gauges": ["g"], "mpa_per_tonne": 2})
    drive(any_site, [20] * 30 + [100] + [20] * 87 + [40])
    page = page_of(any_site)
    first, second, *rest = page.tables["events"][1:]
    assert (first[0], *first[2:4], first[6]) == ("2026-01-01 00:10:09", "g", "100.0", "50")
    assert figure(first[4]) == approx((100 / 71) ** 3 / 2e6, rel=0.005)
    assert [percent(first[5]), percent(second[5])] == approx([50, 3.2])
    assert [row[3] for row in rest] == ["20.0"] * 8
    assert "Found in the period: 119. The heaviest 1%, which is 1 of 119, did 50% of" in page.text
    assert "Axle spacing:" in page.text
    assert "Crane logbook" not in page.text


def test_an_event_is_listed_by_the_gauge_that_it_damaged_most_within_the_period(site):
    site.put()
    site.put("weak", curve={"measure": "range", "points": [[2e6, 20], [2e9, 2]]})
    drive(site, [90, 90, 90, 40, 20, 20, 90], weak=0.5)
    page = page_of(site, 60, 120)
    rows = page.tables["events"][1:]
    assert [row[2:4] for row in rows] == [["weak", "20.0"], ["weak", "10.0"], ["weak", "10.0"]]
    assert [row[5:] for row in rows] == [["80%"], ["10%"], ["10%"]]
    assert page.tables["events"][0][5].split() == ["Share", "of", "damage", "in", "the", "period"]
    assert "needs 100 events" in page.text
    assert "No scale is set" in page.text
    assert {row[5] for row in page_of(site, 60, 120, ["g"]).tables["events"][1:]} == {"–"}


def test_events_that_do_no_damage_are_listed_by_their_range(site):
    site.put(curve="en1993:160")
    drive(site, [40, 30] + [20] * 10)
    rows = page_of(site).tables["events"][1:]
    assert [row[3:] for row in rows[:2]] == [["40.0", "0", "–"], ["30.0", "0", "–"]]


def test_the_report_says_when_its_events_are_incomplete(site):
    site.put()
    assert "Found in the period: 0." in page_of(site).text
    drive(site, [20, 50, 30])
    site.find_events()
    site.now_us += 40 * DAY
    drive(site, [25], at_s=40 * 86400)
    page = page_of(site)
    assert [row[3] for row in page.tables["events"][1:]] == ["50.0", "25.0"]
    assert "Found in the period: 4." in page.text
    assert "Days before 2026-01-02 have aged" in page.text
    assert "have aged" not in page_of(site, start=86400).text
    configure(site, events={"enabled": False})
    with site.live.transaction() as batch:
        event_changes.add(batch.connection, "s", [Change(0, T0 * SECOND, END, Reason.STRESS)])
    text = page_of(site, search=False).text
    assert "Events are turned off, so" in text
    assert "These events are provisional" in text


def test_the_logbook_has_prior_use_each_year_and_room_for_a_signature(site):
    site.put()
    set_up(site, duty_class="A5", prior_use=PRIOR)
    hoist(site, [*TEN_LIFTS, 60], at_s=-1200)
    page = page_of(site, end=0)
    prior, old, new = page.tables["years"][1:]
    assert prior == ["Prior use", "", "60,000", "0.2191", "15,775", "–", "", "12.62%"]
    assert (old[0], new[0]) == ("2025 from 12-31", "2026 to 01-01")
    assert [figure(cell) for cell in old[2:6]] == approx([10, 0.2191, 2.191, 0], rel=0.005)
    assert [figure(cell) for cell in new[2:6]] == approx([1, 1.728, 1.728, 1], rel=0.005)
    assert percent(old[6]) == approx(100 * 2.191 / 125e3, rel=0.005)
    [limit] = page.tables["limits"][1:]
    assert limit[1:4] == ["15,779 of 125,000 full-load cycles", "12.62%", "no date"]
    assert page.tables["spectrum"][1][1:] == list("0006000300101")
    for words in (
        "rated capacity of 50 t. Class A5.",
        "1 above 52.5 t: 2026-01-01 00:00:40 (60",
        "whatever the report's period",
        "The record ends on 2026-01-01.",
        "Each event is one lift.",
        "includes its f1: 13,146 × 1.2.",
        "† Unconfirmed. The share used",
        "Signature",
    ):
        assert words in page.text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weighing": None}, "Not known without a scale"),
        ({"duty_class": "A5"}, "No prior use is given"),
        ({"duty_class": "U4", "design_spectrum_factor": 0.5}, "Number of lifts"),
        ({"duty_class": "A5", "prior_use": {"share": 1.1}}, "The design limit is reached"),
        ({"proof_loads": ["2026-01-01T00:01:00Z"]}, "Proof loads, which are no overloads: 2026"),
        (
            {"hoist": {"duty_class": "M5", "lift_height_m": 6, "speed_m_per_min": 2}},
            "of 1,600 full-load hours",
        ),
    ],
)
def test_every_kind_of_crane_has_a_logbook_before_and_after_its_first_lift(site, settings, words):
    site.put()
    set_up(site, **settings)
    assert "There is none yet" in page_of(site).text
    hoist(site, [62.5])
    text = page_of(site).text
    assert words in text
    assert "None " not in text.replace("None of the", "")


def response(*gauges):
    listed = [
        GaugeResponse(
            gauge=name, state=state, message="", ratio=ratio,
            reference_from=None, reference_until=None, daily_ratios=[],
        )
        for name, (state, ratio) in zip("abc", gauges, strict=True)
    ]  # fmt: skip
    return StructureResponse(
        state=listed[0].state, message="Why.", alert_change=0.12, last_day=None, days=[],
        gauges=listed,
    )  # fmt: skip


def test_the_response_is_called_unchanged_only_where_it_was_compared(site):
    sound = response(("watching", 1.02), ("watching", 0.96), ("too-few", None))
    assert "in the 2 of 3 gauges that can be compared" in response_sentence(sound)
    assert "b (at 96% of its reference), and a loss of 12% or a rise of 16%" in response_sentence(
        sound
    )
    cracked = response(("changed", 0.8), ("changed", None), ("watching", 1.0))
    assert response_sentence(cracked) == "Alert on a (at 80% of its reference), b. Why."
    site.put()
    assert "It is not being judged. It takes 3 gauges" in page_of(site).text
