"""The pages of events, crane duty and relative response, on simulated trucks and lifts."""

import csv
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from strainwatch.admin import gauge_changes, structure_changes
from strainwatch.config.gauge import GaugeSettings
from strainwatch.config.structure import StructureEntry
from tests.support import commands, cranes
from tests.support.loads import frames, truck
from tests.support.service import Service
from tests.support.site import PLAIN, T0, Site

ADMIN_TOKEN = "x" * 32
MARKUP = "<img src=x><b>bridge</b>"
DAYS, TRUCKS_A_DAY, CRACKED_FROM = 15, 30, 9
# The peaks on girder a, by day. The heaviest is at noon on 3 January.
PEAKS = 20.0 + np.arange(DAYS * TRUCKS_A_DAY).reshape(DAYS, -1) % 20
PEAKS[2:7, 0] = 100, 90, 80, 70, 60
DECK = [f"g{number:02}" for number in range(29)]
CRANE = {
    "rated_tonnes": 50,
    "duty_class": "A5",
    "prior_use": {"lifts": 60_000, "spectrum_factor": 0.2191, "recorded": "documented-production"},
    "alerts": [{"threshold": 0.1}],
}


def build(site, structure, gauges, **settings):
    for name, own in gauges.items():
        gauge_changes.put_gauge(
            site.live, (structure, name), GaugeSettings(**PLAIN, **own), "test", accept_coarse=False
        )
    structure_changes.put_structure(site.live, structure, StructureEntry(**settings), "test")


def record(site, structure, channels, fs, at_s=0):
    site.send(*frames(channels, fs, 600, T0 + at_s), topic=f"strainwatch/{structure}")


def fill(site):
    build(site, "aged", {"g": {}})
    for day in (-60, DAYS):
        site.now_us = (T0 + (day + 1) * 86_400) * 10**6
        record(site, "aged", {"g": truck(np.arange(600) / 5, 20, 40)}, 5, day * 86_400)
        site.find_events()

    peak = {"alerts": [{"metric": "peak_stress_mpa", "threshold": 95}]}
    weighing = {"gauges": ["a"], "mpa_per_tonne": 2}
    build(site, "bridge", {"a": peak, "b": {}, "c": {}}, title=MARKUP, weighing=weighing)
    t = np.arange(640) / 2
    for day, peaks in enumerate(PEAKS):
        stress = sum(truck(t, 10 + 10 * i, each) for i, each in enumerate(peaks))
        shares = {"a": 1.0, "b": 0.8 * (0.8 if day >= CRACKED_FROM else 1), "c": 0.5}
        channels = {name: (share * stress).round(3) for name, share in shares.items()}
        record(site, "bridge", channels, 2, (day + 0.5) * 86_400)

    build(site, "deck", {name: {} for name in DECK})
    t = np.arange(600) / 5
    stress = truck(t, 20, 1) + truck(t, 50, 0.5)
    record(site, "deck", {name: i + (12 + i) * stress for i, name in enumerate(DECK)}, 5)

    build(site, "crane", {"g": {}}, weighing=cranes.WEIGHING, crane=CRANE)
    record(site, "crane", {"g": cranes.stress([25, 25, 60, 25])}, cranes.FS)

    build(site, "calm", {"g": {}})
    record(site, "calm", {"g": truck(t, 20, 4)}, 5)
    build(site, "new", {"g": {}})
    build(site, "off", {"g": {}}, events={"enabled": False})
    site.find_events()


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory, _migrated_file):
    folder = tmp_path_factory.mktemp("event-pages")
    (folder / "data").mkdir()
    shutil.copy(_migrated_file, folder / "data")
    with Site(folder / "data") as site:
        fill(site)
    with Service(folder, env={"STRAINWATCH_ADMIN_TOKEN": ADMIN_TOKEN}) as running:
        yield running


@pytest.fixture
def open_page(service, visit):
    def signed_in(route, token=ADMIN_TOKEN, **options):
        page = visit(service, route, **options)
        page.get_by_label("Token").fill(token)
        page.get_by_label("Token").press("Enter")
        return page

    return signed_in


def tile(page, name):
    return page.locator(".tile", has=page.get_by_text(name, exact=True))


def rows(page, title):
    card = page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))
    return card.locator("tbody tr")


def enter(page, label, text):
    page.get_by_label(label).fill(text)
    page.get_by_label(label).press("Enter")


def go(page, route):
    page.evaluate("route => { location.hash = route }", f"#/{route}")


def test_the_events_page_counts_lists_filters_and_exports(open_page):
    page = open_page("?structure=bridge", tolerating="422")
    expect(page.get_by_role("link", name="bridge / a")).to_be_visible()
    page.get_by_role("link", name="Events").click()
    expect(tile(page, "Events")).to_contain_text("450from 2026-01-01 to 2026-01-15")
    expect(page.locator(".heading p")).to_have_text(MARKUP)
    cubes = np.sort(PEAKS.ravel()) ** 3
    share = f"{cubes[-5:].sum() / cubes.sum():.1%}by the 5 most damaging of 450"
    expect(tile(page, "Damage from the heaviest 1%")).to_contain_text(share)
    expect(page.locator("canvas")).to_have_count(3)
    # The first of January was a Thursday, so there are three of those.
    expect(page.get_by_title("Thursday 12:00, with 90 events")).to_have_class("shade5")

    listed = rows(page, "List")
    expect(listed.first).to_contain_text("2026-01-15 12:05")
    page.get_by_label("Order").select_option("damage")
    expect(listed.first).to_contain_text(re.compile(r"2026-01-03 12:00.*100\sMPa50\st1\.4×10⁻⁶"))
    page.get_by_role("button", name="Next").click()
    expect(listed.first).to_contain_text("39 MPa")
    enter(page, "Load from", "35")
    expect(listed).to_have_count(4)
    page.get_by_label("Last day").fill("2026-01-04")
    expect(listed).to_have_count(2)
    expect(tile(page, "Events").locator("b")).to_have_text("120")
    with page.expect_download() as download:
        page.get_by_role("button", name="Events CSV").click()
    saved = csv.DictReader(download.value.path().read_text().splitlines())
    assert [float(row["load_tonnes"]) for row in saved] == pytest.approx([50, 45], abs=0.01)

    listed.first.get_by_role("link").click()
    expect(tile(page, "Estimated load")).to_contain_text("50 t")
    page.go_back()
    expect(listed).to_have_count(2)
    enter(page, "Load to", "1")
    expect(page.get_by_text("“Load from, t” is above “Load to, t”")).to_be_visible()
    expect(page.get_by_text("Not live.")).to_have_count(0)
    page.get_by_label("First day").fill("2026-01-03")
    hours = page.get_by_role("img", name="Events over time")
    expect(hours).to_have_accessible_name(re.compile("2026-01-03 12:00, with 30 events"))


def test_a_page_without_events_says_why(open_page):
    page = open_page("gauges/calm/g")
    page.get_by_role("link", name="Events").click()
    expect(page.get_by_text("resting level by more than 10 MPa")).to_be_visible()
    for route, why in {
        "new/events": "No gauge of this structure has had a sample yet",
        "off/events": "Events are turned off",
        "deck/events?start=2026-02-01": "No event began in these days",
        "deck/events?min_range_mpa=500": "No event matches these filters",
        "deck/events": "This needs 100 events, and has 2 events",
        "aged/events": "everyday events have aged into counts",
        "calm/duty": "Not a crane",
        "calm/response": "It takes 3 gauges",
    }.items():
        go(page, f"structures/{route}")
        expect(page.get_by_text(why).first).to_be_visible()


def test_an_alert_leads_to_its_event_with_each_gauges_part(open_page):
    page = open_page("alerts", tolerating="404")
    alert = page.get_by_role("row", name="Peak stress: 100 MPa")
    alert.get_by_role("link", name="See the event").click()
    expect(tile(page, "Began")).to_contain_text("on 2026-01-03")
    share = 100**3 / (PEAKS**3).sum()
    cells = ["a", "100", "100", f"{share:.2%}", "1.4×10⁻⁶"]
    expect(rows(page, "Gauges").first.locator("td")).to_have_text(cells)
    expect(rows(page, "Alerts")).to_have_text([re.compile("Peak stress")])
    expect(page.get_by_text("Axle spacing:")).to_be_visible()
    expect(page.get_by_role("button", pressed=True)).to_have_text(["a", "b", "c"])
    expect(page.get_by_text("turning points")).to_have_count(0)

    def thinned(route):
        waveform = route.fetch().json()
        waveform["gauges"][1]["resolution"] = "turning-points"
        route.fulfill(json=waveform)

    page.route(re.compile(r"/waveform\?"), thinned)
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.get_by_text("Only turning points are left of b:")).to_be_visible()
    page.unroute_all(behavior="wait")
    go(page, "structures/bridge/events/999999")
    expect(page.get_by_role("heading", name="No such event")).to_be_visible()


def test_an_event_of_many_gauges_fits_a_phone_and_is_marked_as_a_known_load(open_page):
    page = open_page("structures/deck/events?order=damage", tolerating="422")
    page.set_viewport_size({"width": 360, "height": 740})
    rows(page, "List").first.get_by_role("link").click()
    coloured = page.get_by_role("button", pressed=True)
    expect(coloured).to_have_text(["g28", "g27", "g26"])
    for name in ("g00", "g27"):
        page.get_by_role("button", name=name).click()
    expect(coloured).to_have_text(["g28", "g26", "g00"])
    expect(page.get_by_text("No scale is set")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    enter(page, "True load", "3,2")
    expect(page.locator("form .failure")).to_contain_text("valid number")
    page.get_by_text("Choose the weighing gauges").click()
    page.get_by_label("g28").check()
    enter(page, "True load", "32")
    expect(page.get_by_role("status")).to_contain_text("1.25 MPa a tonne")  # 40 MPa for 32 t
    expect(tile(page, "Estimated load")).to_contain_text("32 t")
    page.go_back()
    expect(rows(page, "List").last).to_contain_text("16 t")


def test_a_cranes_duty_is_marked_unconfirmed_and_its_overload_leads_to_the_lift(open_page):
    page = open_page("gauges/crane/g")
    overload = re.compile(r"Lift over capacity: about 60\st.*limit 52\.5\st.*capacity is 50\st")
    expect(page.get_by_role("row", name=overload)).to_be_visible()
    page.get_by_role("row", name="Crane duty used: 12.6%").get_by_text("See the duty").click()
    expect(tile(page, "Working period used")).to_contain_text(re.compile("12.6%.*Unconfirmed"))
    expect(page.get_by_text("have not been checked against ISO 12482")).to_be_visible()
    expect(tile(page, "Runs out")).to_contain_text("No date yet")
    expect(page.locator(".caution", has_text="The record ends on 2026-01-01")).to_be_visible()
    expect(page.get_by_text("Prior use adds 15,775 full-load cycles")).to_be_visible()
    # (3 · 0.5³ + 1.2³) / 4 = 0.526, and 2.1 full-load cycles.
    cells = rows(page, "Logbook").locator("td")
    expect(cells).to_contain_text(["2026", "4", "0.526", "2.1", "1", "0.00168%", "12.6%"])
    heaviest = rows(page, "Load spectrum").first.locator("td")
    expect(heaviest).to_have_text(["over 57.5", "1", "25%", "82.2%"])
    rows(page, "Overloads").get_by_role("link").click()
    expect(tile(page, "Estimated load")).to_contain_text(re.compile(r"60\stdynamic factor 1\.1"))


def test_a_changed_response_is_shown_and_only_an_admin_gets_the_forms(service, open_page):
    create = ["token", "create", "wall", "--role", "read", "--data-dir", service.data_dir]
    page = open_page("structures/crane/events", commands.run(*create, check=True).stdout.strip())
    rows(page, "List").first.get_by_role("link").click()
    expect(page.get_by_text("Trolley position:")).to_be_visible()
    expect(page.locator("form")).to_have_count(0)
    go(page, "alerts")
    alert = page.get_by_role("row", name="Response changed: 20% lower")
    alert.get_by_role("link", name="See the response").click()
    expect(rows(page, "Gauges").first).to_contain_text(re.compile("^b.*Changed20% lower"))
    expect(page.locator("canvas")).to_be_visible()
    expect(page.get_by_text("loss of 12% or rise of 16%")).to_be_visible()
    expect(page.get_by_role("button", name="Accept")).to_have_count(0)
    page.close()

    page = open_page("structures/bridge/response")
    page.get_by_role("button", name="Accept a new reference").click()
    expect(page.get_by_text("cannot be brought back")).to_be_visible()
    enter(page, "Reason", "Girder b was repaired")
    expect(rows(page, "Gauges")).to_contain_text(["Learning"] * 3)
    assert "Girder b was repaired" in service.http.get("/api/v1/audit?structure=bridge").text
