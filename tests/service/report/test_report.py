from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rainflow

from strainwatch.admin import applying
from strainwatch.report.page import render
from strainwatch.report.stored import counter_before, structure_report
from strainwatch.report.svg import to_svg
from strainwatch.store import segments
from strainwatch.times import BEGINNING, END, SECOND
from tests.support.report import Page, figure
from tests.support.service import Service
from tests.support.site import PLAIN, T0, keep_raw, miner_by_peer, signal, window

HOSTILE = '</title></style><script>alert(1)</script><img src=x onerror="y"> {{7*7}} $\\frac{$'


def report(site, start=None, end=None, asked=()):
    period = (
        BEGINNING if start is None else (T0 + start) * SECOND,
        END if end is None else (T0 + end) * SECOND,
    )
    return site.read(structure_report, "s", period, asked, site.now_us)


@pytest.mark.parametrize("thinned", [False, True])
def test_the_record_is_cut_exactly_at_any_whole_minute(any_site, monkeypatch, thinned):
    if thinned:
        keep_raw(monkeypatch, 300, with_events=True)
    values, t0 = signal(9000), T0 - 420  # It crosses midnight, where a checkpoint stays.
    any_site.put()
    any_site.send(*(window(values, at, at + 70, fs=10, t0=t0) for at in range(0, 9000, 70)))
    gauge = any_site.gauge()
    assert any_site.read(segments.around, gauge.id, BEGINNING, END)[0].thinning or not thinned
    for minute in range(1, 17):
        figures = any_site.read(counter_before, gauge, (t0 + 60 * minute) * SECOND).figures()
        head = values[: 600 * minute]
        assert figures.samples == len(head)
        assert (figures.cycles, figures.miner_damage) == pytest.approx(miner_by_peer(head))


def test_a_period_states_its_bounds_and_what_was_added_within_them(site):
    values = signal(6000)
    site.put()
    site.send(window(values, 0, 2000, fs=10), window(values, 2300, 6000, fs=10))
    page = Page(render(report(site, 130, 410)))
    assert "From 2026-01-01 00:02:00 up to, and without, 2026-01-01 00:07:00" in page.text
    _, before = miner_by_peer(values[:1200])
    _, after = miner_by_peer(np.concatenate([values[:2000], values[2300:4200]]))
    expected = [before, after - before, after]
    assert page.figures("results", "Miner's sum") == pytest.approx(expected, rel=1e-3)
    assert page.figures("quality", "Valid samples") == [2700, 3900]
    assert ["2026-01-01 00:03:19", "2026-01-01 00:03:50", "30.1 s"] in page.tables[None]


def test_a_second_engineer_gets_miners_sum_from_the_levels_and_the_standard(site):
    def life(size):  # EN 1993-1-9, detail 71
        knee = 71 * 0.4 ** (1 / 3)
        return 2e6 * (71 / size) ** 3 if size >= knee else 5e6 * (knee / size) ** 5

    values = signal(60_000, scale=7.0)
    site.put(curve="en1993:71")
    site.send(window(values, 0, 60_000))
    levels = Page(render(report(site))).levels()
    exact = sum(n / life(size) for size, n in rainflow.count_cycles(values) if size >= 28.7346)
    assert sum(n / life(size) for size, n, *_ in levels) == pytest.approx(exact, rel=0.01)
    assert [row[2] for row in levels] == pytest.approx([life(r[0]) for r in levels], rel=1e-3)


def test_an_overload_is_pointed_out_and_has_a_life_of_one_cycle(site):
    site.put()
    site.send(window([0, 600, 0], 0, 3))
    page = Page(render(report(site)))
    assert [row[1:] for row in page.levels()] == [[1, 1, 1, 1]]
    assert "reached the static strength: 1," in page.text
    assert "life used up" in page.tables["summary"][1][1]


def test_every_gauge_is_summarised_worst_first_but_only_a_few_in_full(site):
    for size in range(10, 22):
        site.put(f"g{size}")
        site.send(window([0, size] * 90, 0, 180, fs=1), topic=f"strainwatch/s/g{size}")
    assert [s.row.gauge for s in report(site).sections] == [f"g{n}" for n in range(21, 13, -1)]
    page = Page(render(report(site, 60, 120, ["g12"])))
    rows = page.tables["summary"][1:]
    assert [row[0] for row in rows] == [f"g{n}" for n in range(21, 9, -1)]
    assert figure(rows[0][3]) == pytest.approx(59.5 * (21 / 71) ** 3 / 2e6, rel=1e-3)
    assert rows[0][4].endswith("since 2026-01-01 00:00:59")
    assert "Full sections follow for 1 of 12 gauges" in page.text


def test_a_gauge_without_data_or_without_recent_data_never_looks_healthy(site):
    site.put("empty")
    site.put()
    site.send(window([5, 5, 5], 0, 3))
    page = Page(render(report(site)))
    assert {r[0]: r[1] for r in page.tables["summary"][1:]} == {"empty": "no data", "g": "silent"}
    assert "the detail's state is unknown" in page.text


def test_figures_that_wait_for_a_recount_are_called_provisional(site, monkeypatch):
    monkeypatch.setattr(applying, "_WAIT_S", 0.0)
    values = signal(5000)
    site.put()
    site.send(*(window(values, at, at + 10) for at in range(0, 5000, 10)))
    site.put(stress_factor=2)
    assert "A recount is under way" in Page(render(report(site))).text
    site.settle()
    assert "A recount is under way" not in Page(render(report(site))).text


def test_plots_keep_text_as_text_and_can_be_drawn_from_many_threads():
    def plot(_):
        return to_svg(lambda f: f.suptitle(HOSTILE), inches=(9, 1), name="a", label=HOSTILE)

    with ThreadPoolExecutor(4) as pool:
        [svg] = set(pool.map(plot, range(8)))
    page = Page(str(svg))
    assert HOSTILE in page.text
    assert not page.tags & {"script", "img"}


def test_the_route_gives_a_page_that_stands_alone_and_keeps_users_text_as_text(tmp_path):
    with Service(tmp_path) as service:
        http, base = service.http, "/api/v1/structures/s"
        for gauge in "gh":
            http.put(f"{base}/gauges/{gauge}", json=PLAIN | {"title": HOSTILE}).raise_for_status()
        http.put(base, json={"title": HOSTILE}).raise_for_status()
        channels = {gauge: list(signal(3000)) for gauge in "gh"}
        payload = {"t0": T0, "fs": 0.02, "channels": channels}
        http.post(f"{base}/samples", json=payload).raise_for_status()
        left_out = {"start": "2026-01-01T01:00:00Z", "end": "2026-01-01T02:00:00Z"}
        excluded = http.post(f"{base}/gauges/g/exclusions", json=left_out | {"reason": HOSTILE})
        excluded.raise_for_status()
        answer = http.get(f"{base}/report")
        years = http.get(f"{base}/gauges/h/forecast").json()["remaining"]["date"][:10]
        assert http.get(f"{base}/report", params={"gauge": "other"}).status_code == 404
        assert http.get("/api/v1/structures/other/report").status_code == 404
        for bound in ("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00"):
            assert http.get(f"{base}/report", params={"start": bound, "end": bound}).is_success
    page = Page(answer.text)
    assert answer.headers["content-security-policy"].startswith("default-src 'none'")
    assert page.text.count(HOSTILE) == 2 + 2 * 2 + 1
    assert "svg" in page.tags
    assert not page.tags & {"script", "img", "iframe"}
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert f"until {years}" in page.text
    assert "support an engineer's judgement and replace no inspection" in page.text


def test_an_alert_shows_in_the_summary_of_periods_that_include_its_data(site):
    site.put(alerts=[{"metric": "peak_stress_mpa", "threshold": 100, "severity": "critical"}])
    values = [0, 10] * 60 + [0, 150]
    site.send(window(values, 0, 120, fs=1))
    site.send(window(values, 120, 122, fs=1))
    states = [Page(render(report(site, end=end))).tables["summary"][1][1] for end in (120, 180)]
    assert states == ["", "critical"]
