"""The report of rosettes and combinations, on simulated readings."""

import numpy as np
import pytest

from strainwatch.admin import corrections
from strainwatch.maintenance import forecasting
from strainwatch.report.page import render
from strainwatch.report.stored import structure_report
from strainwatch.times import BEGINNING, END, SECOND
from tests.support.report import Page, figure
from tests.support.rosettes import NAMES, along, microstrain, rosette, uniaxial
from tests.support.site import T0, miner_by_peer, signal


def set_up(site, members=None, **settings):
    for name in NAMES:
        site.put(name, unit="microstrain", **members or {})
    site.put("r", unit="microstrain", **settings)


def send(site, readings):
    channels = {name: list(values) for name, values in zip(NAMES, readings, strict=True)}
    site.send({"t0": T0, "fs": 10, "channels": channels}, topic="strainwatch/s")


def report(site, start_us=BEGINNING):
    return Page(render(site.read(structure_report, "s", (start_us, END), ["r"], site.now_us)))


def test_each_plane_has_the_damage_of_its_own_normal_stress(site):
    tensor = uniaxial(signal(1500, 1), 60) + uniaxial(signal(1500, 2, scale=15), 150)
    set_up(site, rosette=rosette(planes=6), initial_life_used=0.2)
    send(site, microstrain(tensor))
    page = report(site, (T0 + 60) * SECOND)
    angles = range(0, 180, 30)
    expected = [miner_by_peer(along(*tensor, angle))[1] for angle in angles]
    found = [page.figures("levels planes", f"{angle}°")[1] for angle in angles]
    assert found == pytest.approx(expected, rel=1e-3)
    assert "Normal at 60°. A crack on it would run along 150°" in page.text
    assert "Non-proportional:" in page.text
    assert "uniaxial except at a rosette" in page.text


def test_the_check_adds_up_where_another_plane_has_the_higher_miners_sum(site):
    """High loads before low ones use more life than their Miner's sum, and the reverse less."""
    curve = {"measure": "range", "points": [[100, 400], [1e5, 40]]}
    high, low = [0, 400] * 30, [0, 200] * 240
    x, y = np.array([*high, *low, 0]), 1.01 * np.array([*low, *high, 0])
    set_up(site, rosette=rosette(planes=4), curve=curve, rule="manson-halford")
    send(site, microstrain([x, y, 0 * x]))
    page = report(site)
    assert "Normal at 0°" in page.text
    own, highest = (figure(row[1]) for row in page.tables["totals"][-2:])
    assert (own, highest) == pytest.approx((0.6, 0.6 * 1.01**3), rel=1e-3)
    assert page.figures("totals", "Exact sum") == [own]


def test_a_combination_lists_its_members_corrections_and_not_its_own_calibration(site):
    combination = {"gauges": ["a", "b"], "weights": [1.5, -0.5]}
    set_up(site, {"zero": 7}, combination=combination, zero=40)
    period = {"start_us": (T0 + 5) * SECOND, "end_us": (T0 + 8) * SECOND}
    corrections.adjust(site.live, ("s", "b"), "test", kind="exclusion", reason="Rain", **period)
    send(site, microstrain(uniaxial(signal(300), 0)))
    page = report(site)
    facts = dict(page.tables["facts"])
    assert facts["Member b"] == "Weight w = -0.5. In microstrain; zero 7.0."
    assert facts["Exclusion of b"] == "2026-01-01 00:00:05 to 2026-01-01 00:00:08: Rain"
    assert not {"Readings", "Adjustments"} & facts.keys()
    assert "zero has no effect on a derived gauge" in page.text
    assert "plane" not in page.text


def test_a_signed_criterion_has_no_planes_and_a_dead_member_is_named(site):
    set_up(site, {"signal": {"flat_after_s": 10}}, rosette=rosette("signed-principal"))
    a, b, _ = microstrain(uniaxial(signal(1500), 0))
    send(site, [a, b, np.zeros(1500)])
    forecasting.refresh(site.live, 60)
    page = report(site)
    assert "Alert on the member c: the reading has stopped changing" in page.text
    assert "faulty member" in next(row for row in page.tables["summary"] if "Rosette" in row[0])[1]
    assert "Main direction" in dict(page.tables["facts direction"])
    assert "Critical plane" not in page.text


def test_a_rosette_without_data_or_cycles_has_a_report(site):
    set_up(site, rosette=rosette("critical-plane-findley", planes=4))
    assert "the detail's state is unknown" in report(site).text
    send(site, np.zeros((3, 20)))
    assert "has not moved enough" in report(site).text
