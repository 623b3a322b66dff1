"""Open a file for reading, decompressing it if it is gzip or zip."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from strainwatch_ingest.files.table import FileError

CORRUPTION_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MARKS = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip"}


def compression_of(head: bytes) -> str | None:
    """Return "gzip" or "zip" from a file's first bytes, or None if it is neither."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


@contextmanager
def open_decompressed(path: Path) -> Iterator[tuple[IO[bytes] | BufferedIOBase, Callable[[], int]]]:
    """Yield the content, and a function that returns the position in the file on disk."""
    with path.open("rb") as file, ExitStack() as stack:
        compression = compression_of(file.peek(4))
        if compression is None:
            yield file, file.tell
            return
        try:
            if compression == "gzip":
                yield stack.enter_context(gzip.GzipFile(fileobj=file)), file.tell
            else:
                archive = stack.enter_context(zipfile.ZipFile(file))
                yield stack.enter_context(_only_member(path, archive)), file.tell
        except CORRUPTION_ERRORS as error:
            cause = f"is a damaged or cut-off {compression} file ({error}). Copy it again."
            raise FileError(path, cause) from error


def _only_member(path: Path, archive: zipfile.ZipFile) -> IO[bytes]:
    # macOS adds hidden files to each archive that it makes.
    names = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(names) != 1:
        raise FileError(
            path,
            f"holds {len(names)} files ({', '.join(names)[:80]}), and only one can be read. "
            "Unpack it and name the records, or export the data as CSV.",
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:
        raise FileError(path, "has a password or an unknown compression. Unpack it.") from error
