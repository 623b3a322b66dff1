"""Read recorded files into timed samples, in bounded memory."""

from strainwatch_ingest.files.record import Chunk, Record, open_record
from strainwatch_ingest.files.table import Column, FileError, ReadOptions

__all__ = ["Chunk", "Column", "FileError", "ReadOptions", "Record", "open_record"]
