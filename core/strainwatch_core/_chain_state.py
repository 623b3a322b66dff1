"""Saves and restores a chain. This module chooses the fields, and `_state` encodes them.

The keys are part of the stored format, and so are the field names of the saved dataclasses.
"""

import dataclasses
import json
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from strainwatch_core import _cycle_damage, _state
from strainwatch_core._cycle_statistics import CycleStatistics
from strainwatch_core._spikes import Despiker
from strainwatch_core.curves import Curve
from strainwatch_core.settings import Settings

if TYPE_CHECKING:
    from strainwatch_core.chain import Chain

_SAVED = ("zero", "stress_factor", "samples", "invalid_samples", "overflows", "closed_peak_mpa")


def save(chain: "Chain") -> bytes:
    """Return a chain's whole state as bytes, with its settings and its curve's numbers."""
    return _state.pack(
        {
            "settings": _counting_settings(chain._settings),
            "curve": _curve_numbers(chain._settings),
            "paid": chain._paid,
            **chain._accumulator.save(),
            "stack": chain._stack[: chain._depth],
            "stack_times": chain._stack_times[: chain._depth],
            **{name: getattr(chain, f"_{name}") for name in _SAVED},
            **{
                f.name: getattr(chain._statistics, f.name)
                for f in dataclasses.fields(CycleStatistics)
            },
            **(dataclasses.asdict(chain._despiker) if chain._settings.spike_filter else {}),
        }
    )


def load(chain: "Chain", fields: dict[str, Any]) -> None:
    """Put an unpacked state into a new chain that was made with its `saved_settings`."""
    chain._depth = len(fields["stack"])
    chain._stack, chain._stack_times = fields["stack"], fields["stack_times"]
    for name in _SAVED:
        setattr(chain, f"_{name}", fields[name])
    chain._calibrate(chain._zero, chain._stress_factor)
    chain._statistics = CycleStatistics(
        **{f.name: fields[f.name] for f in dataclasses.fields(CycleStatistics)}
    )
    if chain._settings.spike_filter:
        chain._despiker = Despiker(**{name: fields[name] for name in Despiker.__slots__})
    if fields["version"] > 1:
        chain._paid = fields["paid"]
        chain._accumulator.load(fields)
    else:
        _load_format_1(chain, fields)


def _load_format_1(chain: "Chain", fields: dict[str, Any]) -> None:
    """Add the open half cycles to a rule state of format 1, which has only the closed cycles."""
    (halves, _), counted = chain._open_cycles(), chain._with_open_cycles()
    chain._accumulator.load_format_1(
        fields["rule_state"],
        chain._model.to_loading(halves.range_mpa, halves.mean_mpa, halves.count),
        counted.levels(),
        float(counted.totals[_cycle_damage.MINER]),
    )
    if len(halves):
        chain._paid = np.array([halves.range_mpa[-1], halves.mean_mpa[-1]])


def saved_settings(fields: dict[str, Any]) -> Settings:
    """Return the settings of an unpacked state, on the curve that it was counted with."""
    return _parse_settings(json.dumps([fields["settings"], fields.get("curve")]))


@lru_cache(maxsize=1024)
def _parse_settings(text: str) -> Settings:
    keys, curve = json.loads(text)
    settings = Settings.model_validate(keys)
    return settings if curve is None else settings._on_curve(Curve.model_validate(curve))


@lru_cache(maxsize=1024)
def _curve_numbers(settings: Settings) -> dict[str, Any]:
    """Return the design curve as plain data, so that a state outlasts catalogue changes."""
    return settings.sn_curve.model_dump(mode="json", exclude_defaults=True)


@lru_cache(maxsize=1024)
def _counting_settings(settings: Settings) -> dict[str, Any]:
    """Return the keys of `Settings`, without those that a subclass adds for its own use."""
    return settings.model_dump(mode="json", include=set(Settings.model_fields))
