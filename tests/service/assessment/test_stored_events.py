"""What is read of stored events: after thinning, ageing and changes of the weighing gauges."""

import numpy as np
import pytest

from strainwatch.admin import structure_changes
from strainwatch.admin.known_load import mark_known_load
from strainwatch.assessment import stored_events
from strainwatch.assessment.event_list import figures_of
from strainwatch.assessment.event_summary import summarise
from strainwatch.assessment.event_waveform import decimated, waveform_of
from strainwatch.assessment.stored_events import Selection, StoredEvents
from strainwatch.config.structure import StructureEntry
from strainwatch.errors import ConflictError
from strainwatch.events.earlier import Change, Reason
from strainwatch.store import alerts, event_changes, event_days, event_queries, events
from strainwatch.times import BEGINNING, DAY, END, HOUR, SECOND, to_datetime
from tests.support.loads import configure, lift, send, truck
from tests.support.site import T0, keep_raw

FS = 20
T0_US = T0 * SECOND
"""A Thursday."""


def times(seconds):
    return np.arange(seconds * FS) / FS


def listed(site, **wanted):
    return site.read(
        lambda connection: [*StoredEvents(connection, "s").export(Selection(**wanted))]
    )


def details(site, event_id):
    return site.read(lambda connection: StoredEvents(connection, "s").details(event_id))


def summary(site, period=(BEGINNING, END)):
    return site.read(lambda connection: summarise(StoredEvents(connection, "s"), period))


def store(site, starts_us, **columns):
    """Store events of two seconds that have no details. A column is one value, or one for each."""
    site.put()
    flags = dict.fromkeys(("is_cut", "is_ongoing", "is_full_rate", "is_aged"), False)
    sizes = {"range_mpa": 20.0, "peak_mpa": 20.0, "miner_damage": 1e-8, "weighed_mpa": None}
    same = {"structure": "s", "gauge_id": site.gauge().id, "found_us": 0, "details": b""}
    rows = [
        {"start_us": at_us, "end_us": at_us + 2 * SECOND, **flags, **sizes, **same}
        | {name: each[k] if isinstance(each, list) else each for name, each in columns.items()}
        for k, at_us in enumerate(starts_us)
    ]
    with site.database.write() as connection:
        events.add(connection, rows)


def test_an_event_reads_the_same_from_a_search_as_from_the_database(site):
    site.put()
    send(site, {"g": 5 - truck(times(60), 20, 40)}, FS)
    [row] = site.events()
    found = figures_of(events.event_of(row), {row.gauge_id: "g"})
    assert (found.range_mpa, found.peak_stress_mpa) == pytest.approx((40, 35), abs=0.01)
    assert listed(site)[0].model_dump(exclude={"has_waveform"}) == found.model_dump()


def test_an_event_names_the_gauge_of_its_damage(site):
    site.put()
    site.put("weak", curve={"measure": "range", "points": [[2e6, 20], [2e9, 2]]})
    send(site, {"g": truck(times(60), 20, 40), "weak": truck(times(60), 20, 20)}, FS, seconds=60)
    site.find_events()
    [event] = listed(site)
    assert (event.gauge, event.damage_gauge) == ("g", "weak")
    assert event.miner_damage == pytest.approx(1 / 2e6, rel=0.01)


def test_a_known_load_without_an_event_is_refused_once_its_time_has_been_searched(site):
    def put(at_s, **keys):
        known = {"at": to_datetime(T0_US + at_s * SECOND), "tonnes": 20}
        entry = StructureEntry(weighing={"gauges": ["g"], "known_load": known}, **keys)
        structure_changes.put_structure(site.live, "s", entry, "test")

    site.put()
    record = truck(times(240), 20, 40) + truck(times(240), 60, 8)
    send(site, {"g": record}, FS, seconds=240)
    site.find_events()
    put(21)
    with pytest.raises(ConflictError, match=r"weighing\.known_load\.at: There is no event"):
        put(61)
    assert listed(site)[0].load_tonnes == 20
    put(1000)
    put(61, events={"threshold_mpa": 5})
    site.find_events()
    assert [each.load_tonnes for each in listed(site)] == pytest.approx([100, 20], rel=0.01)


def test_a_long_list_has_each_event_once_across_its_batches(any_site, monkeypatch):
    monkeypatch.setattr(stored_events, "_PLACES_AT_A_TIME", 4)
    monkeypatch.setattr(stored_events, "_ROWS_AT_A_TIME", 3)
    damages = [k % 3 * 1e-9 for k in range(11)]
    store(any_site, [T0_US + k * HOUR for k in range(11)], miner_damage=damages)
    assert [event.id for event in listed(any_site)] == list(range(1, 12))
    by_damage = [event.id for event in listed(any_site, order="damage", range_mpa=(5, np.inf))]
    assert by_damage == [9, 6, 3, 11, 8, 5, 2, 10, 7, 4, 1]
    assert summary(any_site).heaviest_percent.share_of_damage is None


def test_an_alert_belongs_to_the_nearest_event_within_three_seconds(any_site):
    store(any_site, [T0_US + 10 * SECOND, T0_US + 17 * SECOND])
    expected = {6.9: None, 7: 1, 11: 1, 14.4: 1, 14.6: 2, 17: 2, 22: 2, 22.1: None}
    common = {"gauge_id": any_site.gauge().id, "threshold": 1, "value": 1, "severity": "info"}
    common |= {"raised_us": 0}
    with any_site.database.write() as connection:
        for at_s in expected:
            at_us = T0_US + round(at_s * SECOND)
            alerts.add(connection, metric="overload", peak_us=at_us, sample_us=0, **common)
        for metric in ("life_used", "silent"):
            alerts.add(connection, metric=metric, sample_us=T0_US + 18 * SECOND, **common)
    links = any_site.read(event_queries.events_of_alerts, range(1, 11))
    assert [links.get(k) for k in range(1, 11)] == [*expected.values(), 2, None]
    assert [alert.id for alert in details(any_site, 2).alerts] == [5, 6, 7, 9]


def test_the_summary_counts_aged_days_once_and_takes_the_heaviest_from_the_others(site):
    monday_us = T0_US + 4 * DAY + 9 * HOUR
    store(
        site,
        [T0_US + 5 * HOUR + k * 60 * SECOND for k in range(10)]
        + [monday_us + k * 10 * SECOND for k in range(200)],
        range_mpa=[100.0] * 10 + [20.0] * 200,
        weighed_mpa=[80.0] * 10 + [15.0] * 197 + [-15.0, None, 15.0],
        miner_damage=[1.0] * 10 + [1e-8] * 198 + [51e-8] * 2,
        is_cut=[True] + [False] * 209,
    )
    configure(site, weighing={"gauges": ["g"], "mpa_per_tonne": 2})
    with site.database.write() as connection:
        [day] = event_days.counts(connection, "s", T0_US, T0_US + DAY)
        day.merge_loads()
        event_days.age(connection, "s", day, {1})
    found = summary(site)
    assert [(str(d.day), d.events) for d in found.by_day] == [
        ("2026-01-01", 10),
        ("2026-01-05", 200),
    ]
    assert {h: n for h, n in enumerate(found.by_hour_of_week) if n} == {9: 200, 3 * 24 + 5: 10}
    assert [(round(c.from_mpa), c.events) for c in found.by_range if c.events] == [
        (20, 200),
        (100, 10),
    ]
    loads = [(c.from_tonnes, c.to_tonnes, c.events) for c in found.by_load if c.events]
    assert loads == [(6, 8, 198), (40, 42, 10)]
    assert (found.events, found.cut_events, found.unweighed_events) == (210, 1, 2)
    heaviest = found.heaviest_percent
    assert (heaviest.start, heaviest.events) == (to_datetime(monday_us), 200)
    assert (heaviest.heaviest_events, heaviest.share_of_damage) == (2, pytest.approx(102 / 300))
    assert found.counts_only_before == to_datetime(T0_US + DAY)
    few = summary(site, (monday_us, monday_us + 990 * SECOND))
    assert (few.events, few.heaviest_percent.share_of_damage, few.warnings) == (99, None, [])
    configure(site, weighing={"gauges": ["g"], "mpa_per_tonne": -2})
    assert "208 of 209 events moved the weighing gauges the other way" in summary(site).warnings[0]


def test_no_load_comes_from_the_old_weighing_gauges_while_the_past_is_weighed_again(site):
    site.put("a")
    site.put("b")
    stress = truck(times(120), 20, 40) + truck(times(120), 60, 20)
    send(site, {"a": stress, "b": stress / 4}, FS)
    configure(site, weighing={"gauges": ["a"], "mpa_per_tonne": 1})
    first, _ = site.events()
    known = {"at": to_datetime(first.start_us), "tonnes": 10}
    configure(site, weighing={"gauges": ["b"], "known_load": known})
    assert [e.load_tonnes for e in listed(site)] == pytest.approx([10, 5], abs=0.01)
    assert [e.id for e in listed(site, load_tonnes=(9, 11))] == [first.id]
    assert (summary(site).by_load, len(summary(site).warnings)) == ([], 1)
    site.find_events()
    assert (summary(site).unweighed_events, summary(site).warnings) == (0, [])
    with site.database.write() as connection:
        event_changes.add(connection, "s", [Change(-1, T0_US, first.end_us, Reason.STRESS)])
    assert (summary(site).by_load, summary(site).revising_from) == ([], to_datetime(T0_US))
    assert [details(site, e.id).is_being_revised for e in listed(site)] == [True, False]


def test_a_proof_load_weighs_a_cranes_lifts_by_its_worst_gauge(site, monkeypatch):
    monkeypatch.setattr(structure_changes, "_WAIT_S", 60)
    site.put("a")
    site.put("b")
    stress = lift(times(240), 30, 50, 30) + lift(times(240), 130, 20, 30)
    send(site, {"a": 0.6 * stress, "b": stress}, FS)
    structure_changes.put_structure(site.live, "s", StructureEntry(crane={"rated_tonnes": 20}), "t")
    proof, other = site.read(events.between, "s", BEGINNING, END)
    mark_known_load(site.live, "s", proof.id, 25, (), "test")
    found = details(site, other.id)
    assert (found.weighing_gauges, found.load_tonnes) == (["b"], pytest.approx(10, rel=0.01))
    assert found.dynamic_factor == pytest.approx(1 + 0.15 * np.exp(-0.1), abs=0.01)
    assert [text.split(":")[0] for text in found.load_assumptions[1:]] == [
        "Trolley position",
        "Hook and tackle",
    ]
    assert (summary(site).unweighed_events, summary(site).revising_from) == (0, None)


def test_an_event_that_was_not_measured_whole_is_no_known_load(site):
    t = times(1100)
    stress = truck(t, 20, 40, 6) + lift(t, 50, 30, 2000)
    holed = np.where((t > 22) & (t < 24), 7999, stress)
    for name in ("a", "holed", "opposite"):
        site.put(name)
    send(site, {"a": stress, "holed": holed, "opposite": -0.99 * stress}, FS, seconds=100)
    send(site, {"a": 30 + lift(times(60), 30, 30, 100)}, FS, t0=T0 + 1100)
    crossing, cut, *_, ongoing = site.events()
    for event, names, cause in (
        (crossing, (), "the record of holed has a gap"),
        (crossing, ("a", "opposite"), "too little for a scale"),
        (cut, ("a",), "never came to rest"),
        (ongoing, ("a",), "still going on"),
    ):
        with pytest.raises(ConflictError, match=cause):
            mark_known_load(site.live, "s", event.id, 30, names, "test")
    configure(site, weighing={"gauges": ["holed"], "mpa_per_tonne": 1})
    assert "holed has a gap" in details(site, crossing.id).load_problem
    known = {"at": to_datetime(cut.start_us), "tonnes": 10}
    configure(site, weighing={"gauges": ["a"], "known_load": known})
    assert "did not come to rest" in summary(site).scale.problem


@pytest.mark.parametrize(
    ("budget_mb", "resolution"), [(100, "full-rate"), (0.002, "partly-full-rate")]
)
def test_after_thinning_a_waveform_says_whether_it_is_still_full_rate(
    site, monkeypatch, budget_mb, resolution
):
    keep_raw(monkeypatch, 1000, with_events=True)
    site.put(unit="mpa", stress_factor=2)
    configure(site, events={"waveform_budget_mb": budget_mb})
    t = times(600)
    readings = truck(t, 20, 15) + truck(t, 80, 30) + 0.5 * np.sin(t * np.pi)
    send(site, {"g": readings}, FS)
    everyday, largest = (
        site.read(waveform_of, "s", row.id, (), 0).gauges[0] for row in site.events()
    )
    assert (everyday.resolution, largest.resolution) == ("turning-points", resolution)
    for shown, peak_mpa in ((everyday, 30), (largest, 60)):
        at = np.round((np.array(shown.times) - T0) * FS).astype(int)
        assert (np.diff(at) > 0).all()
        assert shown.stress_mpa == pytest.approx(2 * readings[at])
        assert max(shown.stress_mpa) == pytest.approx(peak_mpa, abs=0.3)


def test_a_thinned_waveform_goes_from_rest_to_rest_and_spans_no_gap(site, monkeypatch):
    keep_raw(monkeypatch, 1000, with_events=True)
    for name in ("g", "still", "stopped"):
        site.put(name)
    configure(site, events={"waveform_budget_mb": 0})
    t = times(600)
    records = {"g": 5 + truck(t, 90, 30), "still": np.full(len(t), 7.0)}
    for later_s in (0, 180):
        send(site, {"stopped": np.zeros(60 * FS)}, FS, t0=T0 + later_s)
    send(site, records, FS)
    [row] = site.events()
    shown = {each.gauge: each for each in site.read(waveform_of, "s", row.id, (), 0).gauges}
    assert shown["g"].stress_mpa == pytest.approx([5, 35, 5])
    assert T0 + 30 < shown["g"].times[0] <= T0 + 90 < T0 + 92 <= shown["g"].times[-1] < T0 + 150
    assert (shown["still"].resolution, shown["still"].stress_mpa) == ("turning-points", [7, 7])
    assert shown["stopped"].resolution == "none"


def test_a_lift_that_the_weighing_gauges_show_only_as_noise_has_no_dynamic_factor(site):
    site.put("a")
    site.put("b")
    configure(site, weighing={"gauges": ["a"], "mpa_per_tonne": 1}, crane={"rated_tonnes": 50})
    t = times(240)
    noise = np.random.default_rng(0).normal(0, 0.3, len(t))
    send(site, {"a": noise + lift(t, 130, 40, 30), "b": lift(t, 30, 50, 30)}, FS)
    elsewhere, weighed = site.events()
    assert abs(elsewhere.weighed_mpa) < 0.5
    assert elsewhere.dynamic_factor is None
    assert weighed.dynamic_factor == pytest.approx(1 + 0.15 * np.exp(-0.1), abs=0.03)
    scale = np.sign(elsewhere.weighed_mpa)
    configure(site, weighing={"gauges": ["a"], "mpa_per_tonne": scale}, crane={"rated_tonnes": 50})
    doubts = " ".join(details(site, elsewhere.id).load_assumptions)
    assert "only noise" in doubts and "never hung still" not in doubts


@pytest.mark.parametrize("points", [4, 5, 100, 999])
def test_decimation_keeps_the_ends_and_the_extremes_within_its_bound(points):
    random = np.random.default_rng(points)
    times_us, stress = np.cumsum(random.integers(0, 3, 1000) ** 9), random.normal(size=1000)
    kept = decimated(T0_US + times_us, stress, points)
    assert len(kept) <= points
    assert {0, 999, stress.argmin(), stress.argmax()} <= set(kept.tolist())
