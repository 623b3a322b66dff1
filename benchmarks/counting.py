"""Measure counting against its peers, then memory and start-up. Exit with 1 if a target is missed.

docs/performance.md gives the method and the last results.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from benchmarks import footprint, peers
from benchmarks.peers import Run, Signal
from strainwatch_core import Chain, Figures, RainflowCounter, Settings

WATERLOO = Path(__file__).resolve().parents[2] / "shared/field-data/waterloo-steel-bridge.csv"
COLUMN = "B7061_18A"

SETTINGS = Settings(curve="en1993:71", gate_mpa=2, mean_stress="goodman", rule="rege-pavlou")
IN_MPA = SETTINGS.replace(unit="mpa")

COUNTER, CHAIN = "Strainwatch, counting", "Strainwatch, whole chain"


def signals(samples: int) -> Iterator[tuple[str, Signal, Settings]]:
    """Yield each test signal with its name and settings."""
    if WATERLOO.exists():
        print(f"Waterloo is column {COLUMN} of {WATERLOO.name}, repeated.")
        record = np.genfromtxt(WATERLOO, delimiter=",", names=True)[COLUMN]
        yield "Waterloo", np.resize(record, samples), SETTINGS
    else:
        print("Skipped Waterloo and the whole chain's target: ../shared/field-data is absent.")
    noise = np.random.default_rng(0).normal(0, 30, samples)
    yield "White noise", noise, IN_MPA
    yield "Low-passed noise", lfilter(*butter(4, 0.1), noise), IN_MPA


def best_times(contenders: dict[str, list[Run]], rounds: int) -> dict[str, float]:
    """Time all in turn, round after round, so that a busy spell cannot fall on one alone."""
    runs = [(name, run) for name, choices in contenders.items() for run in choices]
    best, spent = dict.fromkeys(contenders, math.inf), [0.0] * len(runs)
    for round_ in range(rounds):
        for i, (name, run) in enumerate(runs):
            # The first round may compile. After the second, slow runs drop out.
            if round_ < 2 or spent[i] < 1.0:
                # Twice, so that the second finds the allocator as its own kind leaves it.
                for _ in range(2 if best[name] < 0.1 else 1):
                    began = time.perf_counter()
                    run()
                    seconds = time.perf_counter() - began
                    best[name] = min(best[name], seconds)
                    spent[i] += seconds if round_ else 0.0
    return best


def whole_chain(signal: Signal, settings: Settings) -> Figures:
    chain = Chain(settings)
    chain.feed(signal)
    return chain.figures()


def verdict(claim: str, holds: bool) -> bool:
    """Print whether a claim holds, and return that."""
    print(f"  {'ok    ' if holds else 'MISSED'} {claim}")
    return holds


def race(name: str, signal: Signal, settings: Settings, rounds: int) -> Iterator[bool]:
    """Time counting against the peers on one signal, and yield whether each target is met."""
    print(f"\n{name}: million samples a second")
    others = peers.runs(signal)
    ours: dict[str, list[Run]] = {
        COUNTER: [lambda: RainflowCounter().feed(signal)],
        CHAIN: [lambda: whole_chain(signal, settings)],
    }
    seconds = best_times(ours | others, rounds)
    for contender, taken in seconds.items():
        print(f"  {contender:28}{len(signal) / taken / 1e6:8.1f}")
    fastest = min(seconds[peer] for peer in others)
    targets = {COUNTER: 2.5, CHAIN: 8.0} if name == "Waterloo" else {COUNTER: 2.5}
    for contender, target in targets.items():
        lead = fastest / seconds[contender]
        claim = f"{contender}: {lead:.2f} times the fastest peer (target {target:g})"
        yield verdict(claim, lead >= target)
    yield verdict("every cycle equals pyLife's, in order", peers.agrees_with_pylife(signal))
    feed, figures = footprint.message_cost_us(settings, signal)
    print(f"  A message of {footprint.MESSAGE}: feed {feed:.0f} µs, figures {figures:.0f} µs")
    print(f"  A chain holds {footprint.bytes_per_chain(settings, signal) / 1e3:.0f} kB")


def memory() -> bool:
    """Check that memory stays level along a long stream."""
    print("\nMemory along one stream of white noise")
    rows = list(footprint.memory_along_a_stream(IN_MPA))
    for samples, resident, state in rows:
        print(f"  {samples:>11,} samples: process {resident / 1e6:.1f} MB, state {state:,} bytes")
    growth = (rows[-1][1] - rows[0][1]) / 1e6
    return verdict(f"the process grew by {growth:.1f} MB (target under 2)", growth < 2)


def start_up() -> bool:
    """Check how soon a restarted service is ready."""
    print("\nSecond start of `strainwatch serve`")
    seconds = footprint.second_start_s()
    return verdict(f"ready in {seconds:.1f} s (target under 5)", seconds < 5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5_000_000, help="length of each signal")
    parser.add_argument("--rounds", type=int, default=20, help="the best of these counts")
    options = parser.parse_args()
    if options.samples < 200_000 or options.rounds < 2:
        parser.error("use at least 200000 samples and 2 rounds")
    results = [ok for signal in signals(options.samples) for ok in race(*signal, options.rounds)]
    return 0 if all([*results, memory(), start_up()]) else 1


if __name__ == "__main__":
    sys.exit(main())
