"""The service under load from simulated gauges, with nats-server and SQLite on loopback."""

import argparse
import io
import signal
import sys
from collections.abc import Callable

from benchmarks.service import backlogs, edge, event_search, holding, recounts

SCENARIOS: dict[str, Callable[..., None]] = {
    "drain": backlogs.drain,
    "binary": backlogs.binary,
    "thinning": backlogs.thinning,
    "scale": backlogs.scale,
    "rosettes": backlogs.rosettes,
    "events": event_search.cost,
    "hold": holding.hold,
    "frames": holding.frames,
    "edge": edge.memory,
    "recounts": recounts.new_curve,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"{', '.join(SCENARIOS)}; all by default")
    parser.add_argument("--gauges", type=int)
    parser.add_argument("--channels", type=int, help="gauges in one message")
    parser.add_argument("--seconds", type=int, help="of signal from each gauge")
    given = vars(parser.parse_args())
    names = given.pop("scenarios") or list(SCENARIOS)
    sizes = {key: value for key, value in given.items() if value is not None}
    if unknown := set(names) - set(SCENARIOS):
        parser.error(f"no scenario {min(unknown)}; choose from {', '.join(SCENARIOS)}")
    if min(sizes.values(), default=1) < 1:
        parser.error("--gauges, --channels and --seconds must be at least 1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    # Unwinding stops the broker and the service.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in names:
        SCENARIOS[name](**sizes)


if __name__ == "__main__":
    main()
