import io
import json

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from strainwatch.store import audit
from strainwatch.times import END
from tests.support.service import Service
from tests.support.site import PLAIN, T0, Site, miner_by_peer, signal, window
from tests.support.waiting import wait_until

VALUES = signal(3000).round(3)
TOKEN = "a-token-for-these-tests-only-0123456789"


def csv(values=VALUES, times=None, header="time,g"):
    times = T0 + np.arange(len(values)) / 100 if times is None else times
    rows = (f"{t:.6f},{v:.3f}\n" for t, v in zip(times.tolist(), values.tolist(), strict=True))
    return f"{header}\n{''.join(rows)}"


def assert_counted_once(figures, values=VALUES):
    figures = figures if isinstance(figures, dict) else {key: getattr(figures, key) for key in KEYS}
    expected = (len(values), *miner_by_peer(values))
    assert tuple(figures[key] for key in KEYS) == pytest.approx(expected, rel=1e-9, abs=0)


KEYS = ("samples", "cycles", "miner_damage")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "gauge.json").write_text(json.dumps(PLAIN))

    def run(content, *arguments, structure="s", create=False, env=None):
        (tmp_path / "record.csv").write_text(content, encoding="utf-8")
        command = ["import", tmp_path / "record.csv", "--structure", structure]
        command += ["--data-dir", tmp_path, *arguments]
        command += ["--settings", tmp_path / "gauge.json"] if create else []
        result = CliRunner().invoke(app, list(map(str, command)), env=env, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return run


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("site"), env={"STRAINWATCH_ADMIN_TOKEN": TOKEN}
    ) as running:
        yield running


def new_gauge(service, structure):
    service.http.put(f"/api/v1/structures/{structure}/gauges/g", json=PLAIN).raise_for_status()
    return f"/api/v1/structures/{structure}"


def damage(service, structure):
    def settled():
        found = service.http.get(f"/api/v1/structures/{structure}/gauges/g/damage").json()
        return not found["recomputing"] and found

    return wait_until(settled)


def imports_logged(service, structure):
    items = service.http.get("/api/v1/audit", params={"structure": structure}).json()["items"]
    return [item["details"]["source"] for item in items if item["action"] == "import.started"]


@pytest.mark.parametrize("jitter_s", [0, 0.002], ids=["regular", "irregular"])
def test_importing_twice_changes_no_figure_even_once_thinned(run, tmp_path, jitter_s):
    values = signal(260_000).round(3)
    times = T0 + np.arange(len(values)) / 100
    times += np.random.default_rng(1).uniform(0, jitter_s, len(values)) + 60 * (times > T0 + 500)
    content = csv(values, times)
    assert "260,000 new, 0 duplicate" in run(content, create=True)
    assert "0 new, 260,000 duplicate (of which 0 conflicting)" in run(content, create=True)
    with Site(tmp_path) as site:
        assert_counted_once(site.figures(), values)
        assert site.gauge().status.raw_samples <= 200_000
        log = site.read(audit.newest, before=END, limit=9, structure="s", gauge="g")
    assert [row.action for row in log] == ["import.started", "import.started", "gauge.created"]


def test_an_import_around_live_data_counts_once_and_ends_recounted(run, tmp_path):
    with Site(tmp_path) as site:
        site.put()
        site.send(*(window(VALUES, at, at + 100) for at in (1000, 1100, 2000)))
    assert "2,700 new, 300 duplicate (of which 0 conflicting)" in run(csv())
    with Site(tmp_path) as site:
        assert_counted_once(site.figures())
        assert not site.gaps()


def test_conflicting_and_set_aside_samples_are_reported(run):
    run(csv(), create=True)
    assert "(of which 3,000 conflicting)" in run(csv(VALUES + 1))
    unset_clock = "time,g\n2000-01-01T00:00:00Z,1\n2024-01-01T00:00:00Z,2\n2024-01-01T00:00:01Z,3\n"
    assert "2 new, 0 duplicate (of which 0 conflicting), 1 set aside" in run(unset_clock)


@pytest.mark.parametrize(
    ("content", "arguments", "said"),
    [
        ("Time,g\n0,1\n1,5\n", [], "no dates.*--start"),
        ("g\n1\n5\n", [], "--start and --fs"),
        (csv(header="time,g (µε)"), [], "reads mpa"),
        (csv(header="time,other"), [], "no gauge s/other.*--curve"),
        (csv(), ["--curve", "en1993:80"], "another curve"),
        (csv() + f"{T0 + 99},oops\n{T0 + 100},1.000\n", [], "line 3002"),
        (csv(), ["--start", "1990-01-01"], "none of it would count"),
    ],
    ids=["undated", "untimed", "unit", "unknown", "settings", "bad-line", "unset-clock"],
)
def test_a_doubtful_import_is_refused_with_nothing_counted(run, tmp_path, content, arguments, said):
    with Site(tmp_path) as site:
        site.put()
    with pytest.raises(UserError, match=said):
        run(content, *arguments)
    with Site(tmp_path) as site:
        assert site.figures().samples == 0


def test_an_import_goes_into_postgresql(run, tmp_path, postgres_url):
    run(csv(), "--database", postgres_url, create=True)
    with Site(tmp_path, postgres_url) as site:
        assert_counted_once(site.figures())


def test_an_import_by_url_needs_its_token_and_counts_once(run, service):
    arguments = (csv(), "--url", service.url)
    with pytest.raises(UserError, match=r"401.*STRAINWATCH_TOKEN"):
        run(*arguments, structure="url", create=True)
    for _ in range(2):
        run(*arguments, structure="url", create=True, env={"STRAINWATCH_TOKEN": TOKEN})
    assert_counted_once(damage(service, "url"))
    assert imports_logged(service, "url") == ["record.csv"] * 2


def test_an_import_finds_the_service_that_holds_the_database(run, service):
    assert service.url in run(csv(), "--data-dir", service.data_dir, structure="held", create=True)
    assert_counted_once(damage(service, "held"))


def test_an_import_never_goes_to_the_service_of_another_database(run, service, tmp_path):
    with Site(tmp_path) as other, pytest.raises(UserError, match="not known to be its"):
        run(csv(), "--data-dir", service.data_dir, "--database", other.database.url, create=True)


def test_posted_samples_are_stored_when_the_answer_comes(service):
    base = new_gauge(service, "post")
    payload = {"t0": T0, "fs": 100, "channels": {"g": VALUES.tolist()}}
    unknown = payload | {"channels": {"g": [1, 2], "nowhere": [1, 2]}}
    assert service.http.post(f"{base}/samples", json=unknown).status_code == 404
    assert service.http.post(f"{base}/samples", json=payload | {"fs": 0}).status_code == 422
    assert service.http.post(f"{base}/samples", json=payload).json()["new_samples"] == 3000
    assert_counted_once(service.http.get(f"{base}/gauges/g/damage").json())


def test_a_workbook_is_recognised_in_an_upload_which_has_no_name(service):
    base = new_gauge(service, "workbook")
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "g"), *((T0 + i / 100, v) for i, v in enumerate(VALUES.tolist()))]:
        book.active.append(row)
    book.save(content)
    service.http.post(f"{base}/import", content=content.getvalue()).raise_for_status()
    assert_counted_once(damage(service, "workbook"))


def test_an_upload_that_overlaps_live_data_counts_once(service):
    base = new_gauge(service, "upload")
    service.publish("strainwatch/upload/g", window(VALUES, 2500, 3000))
    wait_until(lambda: damage(service, "upload")["samples"])
    content = csv(times=np.arange(3000) / 100, header="Time,SG1")
    query = {"column": "SG1", "gauge": "g", "start": "2026-01-01T00:00:00Z"}
    answers = [service.http.post(f"{base}/import", content=content, params=query) for _ in range(2)]
    assert [answer.json()["new_samples"] for answer in answers] == [2500, 0]
    assert_counted_once(damage(service, "upload"))
    assert imports_logged(service, "upload") == ["upload"] * 2


@pytest.mark.parametrize(
    ("content", "query", "status", "said"),
    [
        (csv() + f"{T0 + 99},oops\n{T0 + 100},1.000\n", {}, 422, "the file, line 3002"),
        ("Time,g\n0,1\n1,5\n", {}, 422, "the query parameter start"),
        (csv(header="time,g (µε)"), {}, 422, "?ignore_units=true"),
        (csv(), {"time-zone": "Europe/Berlin"}, 422, "unknown key"),
        (csv(), {"gauge": "nowhere"}, 404, "nowhere"),
        ("", {}, 422, "the file"),
    ],
    ids=["bad-line", "undated", "unit", "misspelt", "unknown", "empty"],
)
def test_a_faulty_upload_is_refused_whole_in_the_words_of_http(
    service, content, query, status, said
):
    base = new_gauge(service, "faulty")
    answer = service.http.post(f"{base}/import", content=content, params=query)
    detail = answer.json()["detail"]
    assert (answer.status_code, said in detail) == (status, True), detail
    assert "--" not in detail and "strainwatch-upload" not in detail
    assert damage(service, "faulty")["samples"] == 0
