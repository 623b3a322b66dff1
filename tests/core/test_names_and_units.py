import random

import pytest
from pydantic import ValidationError

from strainwatch_core import CURVES, MATERIALS, Chain, Settings


def test_names_in_any_letter_case_give_the_canonical_settings():
    rng = random.Random(14)

    def mixed(name):
        return "".join(rng.choice((c.upper(), c)) for c in name)

    for curve in CURVES:
        keys = {
            "curve": curve,
            "rule": rng.choice(["miner", "rege-pavlou", "manson-halford"]),
            "unit": rng.choice(["microstrain", "ksi", "kgf/mm2"]),
            "zero": "first",
        }
        if rng.random() < 0.5:
            keys |= {"material": rng.choice([*MATERIALS]), "mean_stress": "smith-watson-topper"}
        found = Settings(**{key: mixed(name) for key, name in keys.items()}).model_dump()
        assert found == Settings(**keys).model_dump()
        assert keys.items() <= found.items()


@pytest.mark.parametrize("name", ["FAT90", "fat 90", "FAT-90", "IIW:FAT90", "IIW:90"])
def test_a_fat_class_is_the_iiw_curve_with_its_defaults(name):
    settings = Settings(curve=name)
    assert (settings.curve, settings.mean_stress.name) == ("iiw:90", "none")


@pytest.mark.parametrize(("unit", "size"), [("ksi", 12.18317), ("Pa", 84e6), ("‰", 0.4)])
def test_a_chain_counts_in_its_unit_from_the_first_reading(unit, size):
    chain = Chain(Settings(curve="en1993:71", unit=unit, zero="first"))
    chain.feed([size, 2 * size, size])
    figures = chain.figures()
    assert (figures.max_range_mpa, figures.peak_stress_mpa) == pytest.approx((84, 84), rel=1e-6)


def test_millipascals_are_not_taken_for_megapascals():
    with pytest.raises(ValidationError, match="millipascals"):
        Settings(curve="en1993:71", unit="mPa")
