"""Stored events, waveforms, duty and response read as they were, and older sites get events."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from strainwatch.alerts.alert import Alert
from strainwatch.assessment.duty import duty_of
from strainwatch.assessment.event_summary import summarise
from strainwatch.assessment.event_waveform import waveform_of
from strainwatch.assessment.response.summary import response_of
from strainwatch.assessment.stored_events import Selection, StoredEvents
from strainwatch.config.structure import StructureSettings
from strainwatch.store import event_changes, events, structures
from strainwatch.times import BEGINNING, DAY, END, SECOND
from tests.compatibility import simulated_crane as planted
from tests.compatibility.fixtures import formats
from tests.compatibility.simulated_crane import CRANE, GAUGES, LATE, LIFTS, NEXT, OVERLOADS
from tests.compatibility.write_fixture import AGED, AGED_DAYS, LATER, RECORDS
from tests.support.site import T0, Site

DYNAMIC_FACTOR = 1 + 0.15 * np.exp(-0.1)
"""The first swing of `loads.lift`."""


def listed(site):
    return site.read(lambda connection: [*StoredEvents(connection, CRANE).export(Selection())])


def lift_of(event):
    """Return the planted lift during whose first two seconds an event began."""
    start_s = event.start.timestamp()
    [lift] = [each for each in (*LIFTS, LATE, *NEXT) if 0 <= start_s - each.start_s <= 2]
    return lift


def standing(site):
    return [Alert.of(row) for row in site.alerts() if row.structure == CRANE and not row.cleared_us]


def assert_events(site, lifts):
    found = {lift_of(event): event for event in listed(site)}
    recent = [lift for lift in found if lift.day in planted.LATER_DAYS]
    assert recent == sorted(lift for lift in lifts if lift.day in planted.LATER_DAYS)
    for day in planted.FIRST_WEEK:
        lasting = {lift.tonnes for lift in found if lift.day == day}
        assert lasting == {max(lift.tonnes for lift in lifts if lift.day == day)}
    for lift, event in found.items():
        assert event.load_tonnes == approx(lift.tonnes, rel=0.003)
        assert event.dynamic_factor == approx(DYNAMIC_FACTOR, abs=0.005)
        assert planted.HOLD_S < event.duration_s < planted.HOLD_S + 4
        held_mpa = max(map(lift.held_mpa, GAUGES))
        assert event.range_mpa == approx(held_mpa * DYNAMIC_FACTOR, abs=0.02)
    summary = site.read(lambda connection: summarise(StoredEvents(connection, CRANE), (0, END)))
    by_day = Counter(lift.day for lift in lifts)
    assert {each.day.day - 1: each.events for each in summary.by_day} == by_day


def assert_overloads(site):
    alerts = []
    for lift in OVERLOADS:
        [event] = [each for each in listed(site) if lift_of(each) == lift]
        details = site.read(lambda c, its_id: StoredEvents(c, CRANE).details(its_id), event.id)
        alerts += [(alert.metric, alert.value) for alert in details.alerts]
        assert {part.gauge: (part.rest_mpa, part.response_mpa) for part in details.gauges} == {
            name: approx((planted.REST_MPA, lift.held_mpa(name) * DYNAMIC_FACTOR), abs=0.1)
            for name in GAUGES
        }
        shown = site.read(waveform_of, CRANE, event.id, (), 0).gauges
        assert {each.gauge: each.resolution for each in shown} == dict.fromkeys(GAUGES, "full-rate")
        for each in shown:
            assert each.samples == round((event.duration_s + 10) * planted.FS) + 1
            assert each.stress_mpa == approx(lift.stress(each.gauge, np.array(each.times)))
    assert alerts == [("lift_overload", approx(lift.tonnes, rel=0.003)) for lift in OVERLOADS]


def assert_duty(site, lifts):
    duty, cycles = site.read(duty_of, CRANE, site.now_us), planted.full_load_cycles(lifts)
    assert (duty.lifts, duty.unweighed_lifts) == (len(lifts), 0)
    assert duty.full_load_cycles == approx(cycles, rel=0.003)
    monitored = duty.working_period.share_used - planted.PRIOR_SHARE
    assert monitored == approx(cycles / planted.DESIGN_CYCLES, rel=0.003)
    by_class = {
        round(each.from_tonnes / 5 + 0.5): each.lifts for each in duty.spectrum if each.lifts
    }
    assert by_class == Counter(round(lift.tonnes / 5) for lift in lifts)
    assert duty.dynamic_factor.lifts == len(lifts)
    assert duty.dynamic_factor.mean == approx(DYNAMIC_FACTOR, abs=0.005)
    overloads = duty.overloads
    assert (overloads.count, overloads.estimated) == (len(OVERLOADS), 0)
    assert [lift_of(each) for each in overloads.latest] == OVERLOADS[::-1]
    assert [lift_of(each) for each in overloads.proof_loads] == [planted.KNOWN_LOAD]


def assert_response(site, last_day):
    found = site.read(response_of, CRANE)
    assert str(found.last_day) == last_day
    assert [each.state for each in found.gauges] == ["watching"] * 3 + ["changed"]
    for each, ratio in zip(found.gauges, (1, 1, 1, 1 - planted.LOSS), strict=True):
        assert (str(each.reference_from), str(each.reference_until)) == ("2026-01-01", "2026-01-07")
        assert [each.ratio, *each.daily_ratios[-6:]] == approx([ratio] * 7, abs=0.02)


@formats("0009")
def test_a_cranes_record_reads_as_it_was_and_goes_on(old_url, tmp_path):
    with Site(tmp_path, old_url) as site:
        assert site.read(structures.settings, CRANE) == StructureSettings(**planted.SETTINGS)
        declared = site.read(structures.declared, CRANE)
        assert declared.given_tables() == StructureSettings(**planted.DECLARED).given_tables()
        assert_events(site, LIFTS)
        assert_overloads(site)
        assert_duty(site, LIFTS)
        assert_response(site, "2026-01-26")
        assert site.read(duty_of, CRANE, site.now_us).recomputing
        before, alerts = listed(site), standing(site)
        assert Counter(alert.metric for alert in alerts) == {
            "lift_overload": 2,
            "response_change": 1,
        }

        site.find_events()
        assert site.read(event_changes.of_structure, CRANE) == []
        assert_events(site, [*LIFTS, LATE])
        assert [event for event in listed(site) if lift_of(event) != LATE] == before
        assert standing(site) == alerts

        planted.hoist(site, NEXT)
        site.find_events()
        lifts = [*LIFTS, LATE, *NEXT]
        assert_events(site, lifts)
        assert_overloads(site)
        assert_duty(site, lifts)
        *old, new = standing(site)
        assert (old, new.metric, new.threshold) == (alerts, "duty_used", planted.ALERT_SHARE)

        at_rest = {name: [planted.REST_MPA] * 60 for name in GAUGES}
        site.send({"t0": T0 + 27 * 86400, "fs": 1, "channels": at_rest}, topic="strainwatch/crane")
        site.find_events()
        assert_response(site, "2026-01-27")


def extremes_in_events(site, name, day):
    """Return the lowest and highest stress that a gauge has in one day's events."""
    from_us, gauge_id = T0 * SECOND + day * DAY, site.gauge(name).id
    rows = site.read(events.between, "s", from_us, from_us + DAY)
    parts = np.concatenate([events.event_of(row).parts for row in rows])
    own = parts[parts["gauge_id"] == gauge_id]
    return own["low_mpa"].min(), own["high_mpa"].max()


@formats(last="0008")
@pytest.mark.parametrize("old_url", ["sqlite"], indirect=True)
def test_a_site_from_before_events_gets_those_of_its_past(folder, old_url, tmp_path):
    if folder.name < "0008":
        records = {(name, 0): RECORDS[name][:-LATER] for name in ("long", "irregular")}
    else:
        # Earlier days' events age at once, or their signal is deleted.
        records = {("aged", day): each for day, each in zip(AGED_DAYS[-2:], AGED[-2:], strict=True)}
    with Site(tmp_path, old_url) as site:
        assert site.read(events.between, "s", BEGINNING, END) == []
        site.find_events()
        assert site.read(event_changes.of_structure, "s") == []
        for (name, day), values in records.items():
            assert extremes_in_events(site, name, day) == approx((values.min(), values.max()))
