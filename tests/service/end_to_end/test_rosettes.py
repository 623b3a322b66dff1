"""A uniaxial history seen through a rosette, over MQTT and from a file, beside an aligned gauge."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from strainwatch.cli import app
from strainwatch.errors import UserError
from tests.support.rosettes import NAMES, microstrain, rosette, uniaxial
from tests.support.service import Service
from tests.support.site import SLOPE_3, T0, miner_by_peer, signal, window
from tests.support.waiting import wait_until

STRESS = signal(3000, 1) + 20
DETAIL = {"curve": SLOPE_3, "mean_stress": "none"}
CASES = [(angles, at) for angles in [(0, 45, 90), (0, 60, 120)] for at in (0, 32.5, 101, 177.4)]


def readings(angles, at):
    """As a logger gives them: to a tenth of a microstrain."""
    members = zip(NAMES, microstrain(uniaxial(STRESS, at), angles), strict=True)
    return {name: v.round(1) for name, v in [*members, ("aligned", STRESS / 0.21)]}


def assert_like_the_aligned_gauge(found, aligned, at):
    assert found["miner_damage"] == pytest.approx(miner_by_peer(STRESS)[1], rel=0.02)
    assert found["life_used"] == pytest.approx(aligned["life_used"], rel=0.02)
    assert abs((found["critical_angle_deg"] - at + 90) % 180 - 90) <= 5
    assert found["non_proportionality"] < 0.02
    assert (found["samples"], found["warnings"]) == (len(STRESS), [])


def test_over_mqtt_with_members_in_separate_messages_and_through_a_crash(tmp_path):
    def damage(number, name):
        return service.http.get(f"/api/v1/structures/s{number}/gauges/{name}/damage").json()

    with Service(tmp_path) as service:
        for number, case in enumerate(CASES):
            derived = DETAIL | {"rosette": rosette(angles_deg=case[0])}
            for name, settings in [*((name, DETAIL) for name in readings(*case)), ("r", derived)]:
                path = f"/api/v1/structures/s{number}/gauges/{name}"
                service.http.put(path, json=settings).raise_for_status()
            for name, values in readings(*case).items():
                service.publish(f"strainwatch/s{number}/{name}", window(values, 0, 1700))
        wait_until(lambda: damage(0, "r")["samples"])
        service.kill()
        service.start()
        for number, case in enumerate(CASES):
            for name, values in readings(*case).items():
                service.publish(f"strainwatch/s{number}/{name}", window(values, 1500, 3000))
        for number, (_, at) in enumerate(CASES):
            wait_until(
                lambda number=number: all(
                    (found := damage(number, name))["samples"] == 3000 and not found["recomputing"]
                    for name in ("r", "aligned")
                )
            )
            assert_like_the_aligned_gauge(damage(number, "r"), damage(number, "aligned"), at)
        planes = service.http.get("/api/v1/structures/s2/gauges/r/planes").json()["items"]
        assert [plane["angle_deg"] for plane in planes if plane["critical"]] == [100]
        turned = np.radians([plane["angle_deg"] - 101 for plane in planes])
        assert [plane["miner_damage"] for plane in planes] == pytest.approx(
            np.cos(turned) ** 6 * miner_by_peer(STRESS)[1], rel=0.01, abs=1e-9
        )
        what_if = service.http.post(
            "/api/v1/structures/s2/gauges/r/what-if",
            json={"rosette": rosette("signed-principal")},
        )
        assert what_if.json()["critical_angle_deg"] == pytest.approx(101, abs=0.1)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def write(folder, angles, at, header="a,b,c,aligned"):
    table = np.column_stack([T0 + np.arange(3000) / 100, *readings(angles, at).values()])
    np.savetxt(folder / "r.csv", table, "%.2f", ",", header=f"time,{header}", comments="")
    (folder / "plain.json").write_text(json.dumps(DETAIL))
    (folder / "r.json").write_text(json.dumps(DETAIL | {"rosette": rosette(angles_deg=angles)}))


def analyzed(folder, settings, *columns):
    chosen = [word for column in columns for word in ("--column", column)]
    printed = run("analyze", folder / "r.csv", "--settings", folder / settings, "--json", *chosen)
    [found] = json.loads(printed)["gauges"]
    return found


@pytest.mark.parametrize(("angles", "at"), CASES)
def test_from_a_file(tmp_path, angles, at):
    write(tmp_path, angles, at)
    found = analyzed(tmp_path, "r.json")
    assert_like_the_aligned_gauge(found, analyzed(tmp_path, "plain.json", "aligned"), at)
    assert analyzed(tmp_path, "r.json", "c", "a", "b") == found


def test_other_columns_stand_for_the_members_in_their_order(tmp_path):
    write(tmp_path, (0, 45, 90), 30, header="x,y,z,aligned")
    assert analyzed(tmp_path, "r.json", "x", "y", "z")["critical_angle_deg"] == 30
    assert analyzed(tmp_path, "r.json", "z", "y", "x")["critical_angle_deg"] == 60
    with pytest.raises(UserError, match="one other column for each"):
        analyzed(tmp_path, "r.json", "x", "y")
