"""Read text in any encoding as UTF-8 blocks of whole lines."""

import codecs
from collections.abc import Generator
from pathlib import Path

from strainwatch_ingest.files.compression import open_decompressed
from strainwatch_ingest.files.table import FileError

LEGACY_ENCODING = "cp1252"
"""The encoding assumed for text that is not Unicode.

Digits are the same in every legacy code page, so a wrong guess can only garble names.
"""

_LONGEST_LINE_BYTES = 16 << 20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def detect_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that starts with `head`, or None if it is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) * 0.4 and 0 not in head[low::2]:
            return encoding
    if 0 in head.rstrip(b"\0"):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def line_blocks(
    path: Path, encoding: str, size: int
) -> Generator[tuple[bytes, int, bool], None, None]:
    """Yield each block of whole lines, the count of file bytes read, and whether it is the last."""
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    is_utf8 = codecs.lookup(encoding).name == "utf-8"
    with open_decompressed(path) as (file, tell):
        ahead = file.read(3)
        if is_utf8 and ahead == codecs.BOM_UTF8:
            ahead = b""
        rest = b""
        while True:
            data, bytes_read = ahead + file.read(size - len(ahead)), tell()
            ahead = file.read(1)
            last = not ahead
            if not is_utf8:
                try:
                    data = decoder.decode(data, last).encode()
                except UnicodeError as error:
                    raise FileError(path, f"is not {encoding} text. Give --encoding.") from error
            if last:
                # A power cut leaves zero bytes at the end, and DOS programs leave Ctrl-Z.
                yield (rest + data).rstrip(b"\0\x1a"), path.stat().st_size, True
                return
            # A final CR may be half of a CR LF.
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if end:
                yield rest + memoryview(data)[:end], bytes_read, False
                rest = b""
            rest += data[end:]
            if len(rest) > _LONGEST_LINE_BYTES:
                raise FileError(
                    path,
                    "has a line of over 16 MB. The record is likely saved along its rows. "
                    "Transpose it, so that each line holds one sample.",
                )
