"""Run a command for as long as standard input stays open: `guard.py LOCK COMMAND...`.

The service holds the other end of that pipe. However the service ends, `kill -9` included, the pipe
closes and the broker is stopped. The lock makes the next broker wait until this one has gone.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress

from filelock import FileLock, Timeout

FOLDER_IN_USE = 75
_STOP_S = 5


def _stop_at_end_of_input(broker: "subprocess.Popen[bytes]") -> None:
    while os.read(0, 1):
        pass
    broker.terminate()
    try:
        broker.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        broker.kill()


def _guard(lock: str, *command: str) -> int:
    """Run the command under the file lock, relay its output, and return its exit code."""
    try:
        with FileLock(lock, timeout=_STOP_S + 2):
            broker = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
            threading.Thread(target=_stop_at_end_of_input, args=[broker], daemon=True).start()
            # Relayed, since a write to a dead service would end the broker before it has saved.
            for line in broker.stdout or ():
                with suppress(OSError):
                    os.write(1, line)
            return broker.wait()
    except Timeout:
        return FOLDER_IN_USE


if __name__ == "__main__":
    sys.exit(_guard(*sys.argv[1:]))
