"""Stream simulated gauges through a failing cluster, and compare with one clean pass."""

import argparse
import random
import sys
import tempfile
from functools import partial

from tests.chaos.printing import conclude
from tests.cluster.run import run

BROKERS = ["mosquitto", "nats"]
TAKEOVER_S = 30


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.cluster", description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--broker", choices=BROKERS, help="default: each in turn")
    parser.add_argument("--withhold", action="store_true", help="lose a message: the run must fail")
    options = parser.parse_args()
    if options.seed < 0:
        parser.error("--seed must be 0 or more")
    passed = [_passes(name, options) for name in ([options.broker] if options.broker else BROKERS)]
    return 0 if all(passed) else 1


def _passes(broker, options):
    folder = tempfile.mkdtemp(prefix="strainwatch-chaos-")
    print(f"{broker}: seed {options.seed}, logs in {folder}", flush=True)
    verdict, seconds = run(
        broker,
        folder,
        seed=options.seed,
        windows=200,
        withhold=options.withhold,
        say=partial(print, " ", flush=True),
    )
    for fault, taken_s in seconds.items():
        if taken_s > TAKEOVER_S:
            verdict.faults.append(f"{fault}: recovery took over {TAKEOVER_S} s")
    return conclude(broker, verdict, folder)


if __name__ == "__main__":
    sys.exit(main())
