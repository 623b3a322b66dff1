"""The work between batches: it ends, and figures that wait for it say so."""

import numpy as np
import pytest

from strainwatch.admin import applying
from strainwatch.maintenance import recounting, scheduler
from tests.support.site import T0, miner_by_peer, signal, window


def test_a_message_near_the_size_limit_is_counted_once_its_gauge_is_registered(site):
    # As floats, these whole numbers take more room than a message may have.
    values = np.tile([100_000, 100_900], 500_000).tolist()
    site.send({"t0": T0, "fs": 3000, "values": values})
    site.put(zero=100_000, unit="microstrain")
    site.settle()
    assert (site.figures().samples, site.figures().cycles) == (1_000_000, 499_999.5)
    assert (site.letters(), site.gaps()) == ([], [])


def test_figures_are_marked_until_the_data_from_before_registration_is_counted(
    any_site, monkeypatch
):
    monkeypatch.setattr(applying, "_WAIT_S", 0.0)
    values = signal(2500)
    any_site.send(*(window(values, at, at + 10) for at in range(0, 2500, 10)))
    any_site.put()
    while any_site.figures().samples < 2500:
        assert any_site.gauge().stale_from_us is not None
        any_site.restart()
        scheduler.run_slice(any_site.live, slice_s=0.0)
    any_site.settle()
    assert any_site.gauge().stale_from_us is None
    assert any_site.figures().miner_damage == pytest.approx(miner_by_peer(values)[1], rel=1e-9)


def test_a_gauge_whose_recount_fails_stays_marked_and_holds_up_no_other(site, monkeypatch):
    def failing_for_one(batch, live, deadline):
        if live.gauge.name == "bad":
            raise ZeroDivisionError
        step(batch, live, deadline)

    step, values = recounting.step, signal(200)
    monkeypatch.setattr(recounting, "step", failing_for_one)
    for name in ("bad", "good"):
        site.put(name)
        late_first = window(values, 100, 200), window(values, 0, 100)
        site.send(*late_first, topic=f"strainwatch/s/{name}", settle=False)
    with pytest.raises(ZeroDivisionError):
        site.settle()
    site.settle()
    assert site.figures("good").samples == 200
    assert site.gauge("bad").stale_from_us is not None
    monkeypatch.undo()
    site.restart()
    site.settle()
    assert site.figures("bad").samples == 200
