"""A simulated overhead crane that works two shifts."""

import numpy as np

from strainwatch.demo.simulation import (
    Gauge,
    Load,
    Structure,
    draw_loads,
    ringing,
    wednesday_morning_s,
)

_RATE_HZ = 20
_SLOT_S = 200
_CAPACITY_T, _OVERLOAD_T = 32.0, 38.0
_LUG_MPA_PER_TONNE = 5.4

# An invented curve for notched, unwelded plate, fully reversed, so that the mean stress matters.
_PLATE = {
    "curve": {
        "measure": "amplitude",
        "points": [[1e5, 160], [2e6, 75]],
        "below_last_point": "haibach",
    },
    "mean_stress": "goodman",
    "rule": "rege-pavlou",
}

_GAUGES = {
    "girder": Gauge(
        settings={"title": "Girder at midspan: edge of a cut-out", "static_stress_mpa": 40}
        | _PLATE,
        mpa_per_kelvin=0.1,
    ),
    "hoist-lug": Gauge(
        settings={"title": "Trolley: lug of the upper sheave", "static_stress_mpa": 10} | _PLATE,
        mpa_per_kelvin=0.05,
    ),
}

_DUTY = {
    "rated_tonnes": _CAPACITY_T,
    "duty_class": "A6",
    "prior_use": {"lifts": 664_000, "spectrum_factor": 0.25, "recorded": "documented-production"},
    "hoist": {
        "duty_class": "M7",
        "lift_height_m": 6,
        "speed_m_per_min": 8,
        "prior_full_load_hours": 2400,
    },
}


def crane(now_s: int) -> Structure:
    """Return the crane, with one overload one to two weeks ago."""
    shift = (0.5, 0.8, 0.8, 0.8, 0.35, 0.8, 0.8, 0.6)
    weighing = {"gauges": ["hoist-lug"], "mpa_per_tonne": _LUG_MPA_PER_TONNE}
    overload_s = wednesday_morning_s(now_s, 1)
    return Structure(
        name="crane",
        title="Overhead crane, 32 t (simulated)",
        settings={"weighing": weighing, "crane": _DUTY},
        gauges=_GAUGES,
        seed=2,
        rate_hz=_RATE_HZ,
        slot_s=_SLOT_S,
        usual=draw_loads(lambda random: _lift(_CAPACITY_T * random.beta(3, 1.8), random), 80, 2),
        scatter=0.01,
        special={overload_s: _lift(_OVERLOAD_T, np.random.default_rng(0))},
        whole_s=(overload_s,),
        past_step_s=25,
        weekday_chance=(0,) * 6 + shift * 2 + (0,) * 2,
        day_factors=(1, 1, 1, 1, 1, 0.35, 0),
    )


def _lift(tonnes: float, random: np.random.Generator) -> Load:
    """Pick a load up, carry it along the girder, and set it down."""
    times_s = np.arange(_SLOT_S * _RATE_HZ) / _RATE_HZ
    # The past has readings at 0 and 25 s. Weighing needs some seconds of rest after the first, and
    # the swinging must have died down by the second.
    up_s = random.uniform(6, 10)
    down_s = up_s + random.uniform(50, 150)
    up, down = (up_s, up_s + random.uniform(0.8, 2)), (down_s, down_s + random.uniform(1.5, 3))
    raised = np.interp(times_s, up, (0, 1))
    swing = ringing(raised, rate_hz=_RATE_HZ, natural_hz=1.6, damping=0.04)
    hanging_t = tonnes * (raised + swing) * np.interp(times_s, down, (1, 0))
    along = np.interp(times_s, (up_s + 10, down_s - 10), random.uniform(0.1, 0.9, 2))
    girder_mpa = 4.6 * hanging_t * 4 * along * (1 - along)
    # Without the swing back from its peak, the load would seem to hang at that peak.
    peak = int(hanging_t.argmax())
    swung_back_s = times_s[peak + np.abs(swing[peak : peak + _RATE_HZ]).argmin()]
    stress_mpa = np.array([girder_mpa, _LUG_MPA_PER_TONNE * hanging_t])
    return Load(tonnes, stress_mpa, (*up, swung_back_s, down_s - 0.1, down[1] + 0.1))
