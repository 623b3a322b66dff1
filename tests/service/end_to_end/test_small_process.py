"""What `serve` loads, by Python's and numba's own logs of a new interpreter."""

import re

import pytest

from strainwatch import server
from strainwatch.config.site import SiteFile
from tests.support.rosettes import NAMES, rosette
from tests.support.service import Service
from tests.support.site import PLAIN, SLOPE_3, miner_by_peer, signal, window
from tests.support.waiting import wait_until

ON_DEMAND = {"pyarrow.lib", "matplotlib", "scipy.linalg._fblas", "pygments", "nptdms", "psycopg"}
MEMBER = {"curve": SLOPE_3}


def imported(service):
    return set(re.findall(r"^import time:.*\| +(\S+)$", service.log(), re.MULTILINE))


def kernels(service):
    return set(re.findall(r"\[cache\] data (?:loaded from|saved to) '(.*)'", service.log()))


def test_readers_plots_and_rosette_kernels_load_only_when_they_are_needed(tmp_path):
    def put(name, settings):
        service.http.put(f"{structure}/gauges/{name}", json=settings).raise_for_status()

    def get(path):
        return service.http.get(f"{structure}/{path}").raise_for_status().json()

    structure, stress = "/api/v1/structures/s", signal(3000)
    logs = {"PYTHONPROFILEIMPORTTIME": "1", "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    with Service(tmp_path, env=logs) as service:
        at_start = kernels(service)
        put("g", PLAIN)
        service.publish("strainwatch/s/g", window(stress, 0, 3000))
        wait_until(lambda: get("gauges/g/damage")["samples"] == 3000)
        assert get("gauges/g/damage")["miner_damage"] == pytest.approx(miner_by_peer(stress)[1])
        get("gauges/g/forecast")
        assert {"numba", "strainwatch.api.samples"} <= imported(service)
        assert not ON_DEMAND & imported(service)
        assert kernels(service) == at_start
        assert any("_counting.count" in name for name in at_start)
        assert not [name for name in at_start if re.search(r"derived.*_kernels\.", name)]

        for name in NAMES:
            put(name, MEMBER)
        put("r", MEMBER | {"rosette": rosette()})
        with_rosette = kernels(service)
        assert any("count_shear" in name for name in with_rosette)
        rows = "".join(f"{value},0,0\n" for value in (0, 500, 20, 400))
        service.http.post(
            f"{structure}/import?start=2026-01-01T00:00:00Z&fs=100",
            content=f"{','.join(NAMES)}\n{rows}",
        ).raise_for_status()
        wait_until(lambda: get("gauges/r/damage")["samples"] == 4)
        get("gauges/r/forecast")
        assert kernels(service) == with_rosette
        assert "pyarrow.lib" in imported(service)


@pytest.mark.parametrize("where", ["nowhere", "site.toml", "database", "another worker"])
def test_a_site_that_may_have_a_rosette_loads_its_kernels_at_start(site, monkeypatch, where):
    gauges = dict.fromkeys(NAMES, MEMBER)
    derived = {"r": MEMBER | {"rosette": rosette()}}
    for name, settings in (gauges | derived if where == "database" else gauges).items():
        site.put(name, **settings | {"unit": "microstrain"})
    declared = {"s": {"gauges": gauges | derived if where == "site.toml" else gauges}}
    options = server.Options(
        data_dir=site.database.file.parent,
        site=SiteFile.model_validate({"structures": declared}),
        cluster=where == "another worker",
    )
    loads = []
    monkeypatch.setattr(server, "load_derived_kernels", lambda: loads.append(where))
    server._load_kernels(options, site.database)
    assert loads == ([] if where == "nowhere" else [where])
