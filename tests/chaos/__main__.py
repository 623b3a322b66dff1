"""Stream simulated gauges through crashes, and compare the end with one clean pass."""

import argparse
import random
import sys
import tempfile
import time

from tests.chaos.printing import conclude
from tests.chaos.run import run
from tests.chaos.stacks import STACKS


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--kills", type=int, default=100, help="at least so many (default 100)")
    parser.add_argument(
        "--stack",
        choices=list(STACKS),
        help="embedded broker and SQLite, or Mosquitto and PostgreSQL (default: each in turn)",
    )
    parser.add_argument("--withhold", action="store_true", help="lose a message: the run must fail")
    options = parser.parse_args()
    if options.kills < 1 or options.seed < 0:
        parser.error("--kills must be 1 or more, and --seed 0 or more")
    passed = [_passes(name, options) for name in ([options.stack] if options.stack else STACKS)]
    return 0 if all(passed) else 1


def _passes(name, options):
    folder, began = tempfile.mkdtemp(prefix="strainwatch-chaos-"), time.monotonic()
    print(f"{name}: seed {options.seed}, data and log in {folder}", flush=True)
    verdict = run(
        name,
        folder,
        seed=options.seed,
        kills=options.kills,
        withhold=options.withhold,
        say=lambda progress: print(f"  {progress}", end="\r", file=sys.stderr, flush=True),
    )
    return conclude(name, verdict, folder, time.monotonic() - began)


if __name__ == "__main__":
    sys.exit(main())
