import pytest

from strainwatch_ingest.files.units import gauge_unit, is_load, split_label

MICROSTRAIN = (
    "µε με µɛ ue uE µe µStrain u-strain microStrain Mikrodehnung µm/m µin/in µε µ µ? ×10⁻⁶ x10-6 "
    "1E-06 microepsilon Âµm/m Î¼Îµ µeps"
)


@pytest.mark.parametrize("spelling", [*MICROSTRAIN.split(), "micro strain", "10^-6 m/m"])
def test_microstrain_is_known_in_every_spelling(spelling):
    assert gauge_unit(split_label(f"SG1 [{spelling}]")[1]) == "microstrain"


@pytest.mark.parametrize("spelling", ["mPa", "Nm", "mN/m2", "me", "t/cm2", "100 psi", "x10^6"])
def test_a_doubtful_spelling_is_no_gauges_unit(spelling):
    assert gauge_unit(spelling) is None


@pytest.mark.parametrize(
    "label",
    [
        *("SG1 (north)", "SG(1)", "SG1 (A)", "SG (N/S)", "SG (top/left)", "SG (10-3)", "SG1 [web]"),
        *("pier_PA", "SG_E", "strain", "strain_1", "Stress (top)", "SG (25%)", "SG 25%", "SG_M_M"),
        *("SG (L/2)", "SG (ε1)", "SG (spa)", "strain_in", "SG1 (hoop strain)", "SG_pct_2"),
        *("SG (2 E)", "SG1 (εx)", "strain ε", "N_strain", "M strain", "strain_e_1", "SG (M/2)"),
    ],
)
def test_a_label_without_a_unit_stays_whole(label):
    assert split_label(label) == (label, None)


@pytest.mark.parametrize(
    "label",
    [
        "Humidity (%)",
        "RH_%",
        "Air pressure (kPa)",
        "baro_kPa",
        "Gap (mm)",
        "Tilt (mm/m)",
        "E (GPa)",
    ],
)
def test_another_sensor_is_no_load_though_it_may_share_the_unit(label):
    assert not is_load(*split_label(label))
