"""Payloads that state their unit, through a real broker into a running service."""

import json

import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from tests.support.service import Service
from tests.support.site import PLAIN, T0, miner_by_peer, signal
from tests.support.waiting import wait_until

MPA = signal(60)
KSI = (MPA / 6.894757).tolist()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("units")) as running:
        for name, more in (("senml", {}), ("json", {"time_field": "t"})):
            source = {"structure": "s", "topic": name, "format": name, **more}
            running.http.put(f"/api/v1/sources/{name}", json=source).raise_for_status()
        yield running


def register(service, name, unit):
    settings = PLAIN | {"unit": unit}
    service.http.put(f"/api/v1/structures/s/gauges/{name}", json=settings).raise_for_status()


def send(service, name, unit):
    records = [{"n": name, "u": unit, "t": T0 + i, "v": v} for i, v in enumerate(KSI)]
    service.publish("senml", json.dumps(records).encode())


def figures(service, name):
    return service.http.get(f"/api/v1/structures/s/gauges/{name}/damage").json()


def wait_for_letter(service, *words):
    def found():
        letters = service.http.get("/api/v1/dead-letters").json()["items"]
        return any(all(word in letter["reason"] for word in words) for letter in letters)

    wait_until(found)


def assert_counted(service, name):
    wait_until(lambda: (f := figures(service, name))["samples"] == 60 and not f["recomputing"])
    found = figures(service, name)
    assert (found["cycles"], found["miner_damage"]) == pytest.approx(miner_by_peer(MPA), rel=1e-6)


@pytest.mark.parametrize("unit", ["ksi", "MPa"])
def test_samples_that_came_before_their_gauge_are_counted_in_the_right_unit(service, unit):
    send(service, f"early_{unit}", "ksi")
    wait_for_letter(service, f"early_{unit}")
    register(service, f"early_{unit}", unit)
    assert_counted(service, f"early_{unit}")


def test_early_stresses_for_a_strain_gauge_are_refused_with_the_cause(service):
    send(service, "other", "ksi")
    wait_for_letter(service, "other")
    register(service, "other", "µε")
    wait_for_letter(service, "'other' is in ksi", "reads microstrain")
    assert figures(service, "other")["samples"] == 0


@pytest.mark.parametrize(("unit", "said"), [("blorg", "not understood"), ("%", "ambiguous")])
def test_a_unit_that_is_not_understood_is_refused(service, unit, said):
    register(service, "odd", "strain")
    send(service, "odd", unit)
    wait_for_letter(service, unit, said, "ignore_units")
    assert figures(service, "odd")["samples"] == 0


@pytest.mark.parametrize(("name", "more"), [("stress_ksi", {}), ("value", {"unit": "ksi"})])
def test_json_states_its_unit_in_a_name_or_in_a_field(service, name, more):
    register(service, name, "kPa")
    records = [{"t": T0 + i, name: v, **more} for i, v in enumerate(KSI)]
    service.publish("json", json.dumps(records).encode())
    assert_counted(service, name)


def test_a_replayed_file_is_converted_to_its_gauges_unit(service, tmp_path):
    register(service, "replayed", "mpa")
    path = tmp_path / "record.csv"
    path.write_text("time,replayed (ksi)\n" + "".join(f"{T0 + i},{v}\n" for i, v in enumerate(KSI)))
    arguments = ["replay", str(path), "--structure", "s", "--broker", service.broker_url]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert_counted(service, "replayed")
