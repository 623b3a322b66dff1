import pytest
from pydantic import ValidationError

from strainwatch_core import Settings

OWN = {"measure": "range", "points": [[2e3, 710], [2e6, 71]]}


@pytest.mark.parametrize(
    ("keys", "correction"),
    [
        ({"curve": "en1993:71"}, "none"),
        ({"curve": OWN}, "goodman"),
        ({"curve": "en1993:71", "mean_stress": "goodman"}, "goodman"),
    ],
)
def test_weld_curves_get_no_mean_stress_correction_unless_one_is_chosen(keys, correction):
    assert Settings(**keys).mean_stress.name == correction


def test_a_material_supplies_only_the_constants_that_are_not_given():
    settings = Settings(curve=OWN, material="s235", ultimate_strength_mpa=400)
    assert (settings.yield_strength_mpa, settings.ultimate_strength_mpa) == (235, 400)


def test_settings_come_back_the_same_from_their_json():
    rule, walker = {"name": "manson-halford", "exponent": 0.3}, {"name": "walker", "gamma": 0.6}
    settings = Settings(curve=OWN, rule=rule, mean_stress=walker, zero="first")
    assert Settings.model_validate_json(settings.model_dump_json()) == settings
    assert Settings(curve=OWN).model_dump()["rule"] == "rege-pavlou"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gate": 1}, ["gate", "Extra"]),
        ({"curve": "en1993:70"}, ["curve", "en1993:71"]),
        ({"curve": {"points": OWN["points"]}}, ["curve.measure", "required"]),
        ({"curve": {"measure": "range"}}, ["curve", "points or basquin"]),
        ({"curve": {**OWN, "points": [[710, 2e3], [71, 2e6]]}}, ["curve", "cycles rising"]),
        ({"curve": {**OWN, "points": [[71, 2e6], [710, 2e3]]}}, ["curve", "[cycles, MPa]"]),
        ({"curve": {**OWN, "stress_ratio": 1}}, ["curve.stress_ratio"]),
        ({"rule": "minor"}, ["rule", "miner"]),
        ({"rule": {"name": "miner", "exponent": 1}}, ["rule.exponent"]),
        ({"mean_stress": "walker"}, ["mean_stress", "gamma"]),
        ({"mean_stress": {"name": "goodman", "gamma": 0.5}}, ["belongs to walker"]),
        ({"mean_stress": {"name": "gerber", "compression_credit": True}}, ["no credit"]),
        ({"mean_stress": "soderberg", "ultimate_strength_mpa": 300}, ["yield_strength_mpa"]),
        ({"material": "S356"}, ["material", "s355"]),
        ({"unit": "bar"}, ["unit", "microstrain"]),
        ({"youngs_modulus_mpa": 210}, ["youngs_modulus_mpa"]),
        ({"youngs_modulus_mpa": 210e9}, ["youngs_modulus_mpa"]),
        ({"zero": "auto"}, ["zero", "first"]),
        ({"zero": float("nan")}, ["zero"]),
        ({"stress_factor": 0}, ["stress_factor", "hide"]),
        ({"static_stress_mpa": -600}, ["static_stress_mpa", "ultimate"]),
        ({"gate_mpa": -1}, ["gate_mpa"]),
        ({"gate_mpa": True}, ["gate_mpa", "true and false"]),
        ({"gate_mpa": float("nan")}, ["gate_mpa"]),
        ({"initial_life_used": -0.1}, ["initial_life_used"]),
    ],
)
def test_a_wrong_setting_gets_one_error_that_names_the_key_and_the_cause(keys, words):
    with pytest.raises(ValidationError) as caught:
        Settings(**{"curve": "en1993:71", **keys})
    (error,) = caught.value.errors()
    message = f"{'.'.join(map(str, error['loc']))}: {error['msg']}"
    assert [word for word in words if word not in message] == []
