"""Crane duty, on a computed example and on those in hoist makers' manuals."""

import pytest
from pytest import approx

from strainwatch_core import crane_duty

EXAMPLE = {"load_tonnes": [50, 35, 15], "count": [6000, 18000, 36000], "rated_tonnes": 50}


@pytest.mark.parametrize(
    "design", [{"duty_class": "A5"}, {"duty_class": "u4", "design_spectrum_factor": 0.5}]
)
def test_the_example_uses_an_eighth_of_class_a5(design):
    duty = crane_duty(**EXAMPLE, **design, safety_factor=1.2)
    assert (duty.lifts, duty.spectrum_factor, duty.full_load_cycles) == approx((6e4, 0.2191, 13146))
    assert (duty.share_used, duty.full_load_hours) == (approx(0.1262, abs=5e-5), None)


def test_each_class_is_used_up_at_its_limit():
    def share(name, count, **more):
        return crane_duty(
            load_tonnes=5, count=count, rated_tonnes=5, duty_class=name, **more
        ).share_used

    cycles = 8e3, 16e3, 32e3, 63e3, 125e3, 250e3, 500e3, 1e6, 2e6, 4e6
    assert [share(f"A{k + 1}", n) for k, n in enumerate(cycles[:8])] == [1] * 8
    assert [share(f"U{k}", n, design_spectrum_factor=1) for k, n in enumerate(cycles[1:])] == [
        1
    ] * 9
    hours = 400, 800, 1600, 3200, 6300, 12500
    assert [share(f"M{k + 3}", n, hours_per_lift=1) for k, n in enumerate(hours)] == [1] * 6


def test_a_hoists_full_load_hours_are_those_of_a_makers_manual():
    duty = crane_duty(
        load_tonnes=[10, 4, 2], count=[1440, 4320, 8640], rated_tonnes=10,
        duty_class="M5", hours_per_lift=0.1, safety_factor=1.2,
    )  # fmt: skip
    assert (duty.spectrum_factor, duty.full_load_hours) == approx((0.124, 214.272))
    assert duty.share_used == approx(214.272 / 1600)


def test_no_lifts_have_no_spectrum_factor():
    duty = crane_duty(load_tonnes=[], count=[], rated_tonnes=5, duty_class="A1")
    assert (duty.spectrum_factor, duty.share_used) == (None, 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"count": [1]}, "same length"),
        ({"load_tonnes": [1, -1, 1]}, "0 or more"),
        ({"rated_tonnes": 0}, "rated_tonnes"),
        ({"safety_factor": 0.9}, "safety_factor"),
        ({"duty_class": "A9"}, "duty_class"),
        ({"duty_class": "U4"}, "design_spectrum_factor"),
        ({"duty_class": "U4", "design_spectrum_factor": 0.63}, "cube root.*0.25"),
        ({"duty_class": "M5"}, "hours_per_lift"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        crane_duty(**EXAMPLE | {"duty_class": "A5"} | change)
