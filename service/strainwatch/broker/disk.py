"""The room on the disk that holds the embedded broker's queue."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from strainwatch.errors import UserError

_MIB = 1024 * 1024
_TO_RUN_BYTES = 1 * _MIB
_TO_START_BYTES = 4 * _MIB


class CannotStoreError(UserError):
    """The broker cannot write its queue, which may pass."""

    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(
            f"the embedded broker cannot store messages in {folder} ({cause}); "
            f"it starts again by itself once {_TO_START_BYTES // _MIB} MiB can be written there"
        )


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def file_bytes(file: Path) -> int:
    """Return the size of a file that may come and go, or 0 if it cannot be found."""
    with suppress(OSError):
        return file.stat().st_size
    return 0


def queued_bytes(folder: Path) -> int:
    """Return the size of the broker's files, which a broker may be changing meanwhile."""
    return sum(file_bytes(Path(root, name)) for root, _, names in os.walk(folder) for name in names)


def require_room_to_run(folder: Path) -> None:
    """Raise `CannotStoreError` if the disk is full, or nearly so."""
    _require_free(folder, _TO_RUN_BYTES)


def require_room_to_start(folder: Path) -> None:
    """Raise `CannotStoreError` unless a trial file can be written.

    The free space alone shows neither a quota nor a disk that has turned read-only.
    """
    _require_free(folder, _TO_START_BYTES)
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(_TO_START_BYTES))
    except OSError as error:
        raise CannotStoreError(folder, error.strerror or str(error)) from None


def queue_limit_bytes(folder: Path) -> int:
    """Return how large the queue may grow: by three quarters of the free space.

    The rest is for the database, without which the queue would never shrink. nats-server's own
    limit leaves out what is queued already, and so can refuse even the service's connection.
    """
    return queued_bytes(folder) + free_bytes(folder) * 3 // 4


def _require_free(folder: Path, needed_bytes: int) -> None:
    try:
        if free_bytes(folder) < needed_bytes:
            raise CannotStoreError(folder, "the disk is full")
    except OSError as error:
        raise CannotStoreError(folder, error.strerror or str(error)) from None
