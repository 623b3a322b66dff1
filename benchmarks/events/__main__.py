"""Find the trucks and lifts of a simulated month, at full rate and in the thinned record."""

import argparse
import sys

import numpy as np

from benchmarks.events import scoring, simulation
from benchmarks.events.scoring import Score

LEAST_FOUND, MOST_FALSE, WEIGHED_WITHIN, LEAST_WEIGHED = 0.99, 0.01, 0.03, 0.99


def share_weighed(score: Score) -> float:
    """Return the share of the lifts found whose weight is close enough."""
    return float(np.mean(np.abs(score.errors) <= WEIGHED_WITHIN))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.events", description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    chosen, is_met = parser.parse_args(), True
    for name, simulate in (("trucks", simulation.bridge), ("lifts", simulation.crane)):
        for record, score in scoring.run(simulate(chosen.days, chosen.seed)).items():
            line = (
                f"{name}, {record}: {score.found:.2%} of {score.loads:,} found, "
                f"{score.false:.2%} of {score.events:,} events false"
            )
            weighed = share_weighed(score) if name == "lifts" else 1.0
            if name == "lifts":
                line += (
                    f"; {weighed:.2%} weighed within {WEIGHED_WITHIN:.0%}, "
                    f"mean error {np.nanmean(score.errors):+.2%}, "
                    f"worst {np.nanmax(np.abs(score.errors)):.0%}, "
                    f"sum of cubes {score.cubes - 1:+.2%}"
                )
            print(line, flush=True)
            if record == scoring.RECORDS[0]:
                is_met &= score.found >= LEAST_FOUND and score.false < MOST_FALSE
                is_met &= weighed >= LEAST_WEIGHED
    if not is_met:
        sys.exit("A target for the full-rate signal is missed.")


if __name__ == "__main__":
    main()
