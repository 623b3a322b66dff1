"""Read recorded files into timed samples, in bounded memory.

The readers need Arrow, which takes 40 MB. So they load when `Chunk`, `Record` or `open_record` is
first imported, and a module that the service always loads imports those only where it uses them.
"""

from typing import TYPE_CHECKING

from strainwatch_ingest.files.table import Column, FileError, ReadOptions

__all__ = ["Chunk", "Column", "FileError", "ReadOptions", "Record", "open_record"]

if TYPE_CHECKING:
    from strainwatch_ingest.files.record import Chunk, Record, open_record
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from strainwatch_ingest.files import record

        return getattr(record, name)
