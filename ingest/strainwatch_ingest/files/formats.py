"""Recognise a file's format by its content. A new format is a `Table` and a line in a list here."""

from collections.abc import Callable, Sequence
from pathlib import Path

from strainwatch_ingest.files.arduino import ArduinoTable, is_arduino
from strainwatch_ingest.files.catman import CatmanTable, is_catman
from strainwatch_ingest.files.catman_binary import CatmanBinaryTable, is_catman_binary
from strainwatch_ingest.files.compression import compression_of, open_decompressed
from strainwatch_ingest.files.delimited import DelimitedTable
from strainwatch_ingest.files.enlight import EnlightTable, is_enlight
from strainwatch_ingest.files.hdf5 import Hdf5Table, is_hdf5
from strainwatch_ingest.files.kyowa import KyowaTable, is_kyowa
from strainwatch_ingest.files.lvm import LvmTable, is_lvm
from strainwatch_ingest.files.matlab import Matlab5Table, Matlab73Table, is_matlab5, is_matlab73
from strainwatch_ingest.files.npy import NpyTable
from strainwatch_ingest.files.parquet import ParquetTable
from strainwatch_ingest.files.rpc3 import Rpc3Table, is_rpc3
from strainwatch_ingest.files.table import FileError, ReadOptions, Table
from strainwatch_ingest.files.tdms import TdmsTable
from strainwatch_ingest.files.text import detect_encoding
from strainwatch_ingest.files.toa5 import Toa5Table, is_toa5
from strainwatch_ingest.files.tob1 import Tob1Table
from strainwatch_ingest.files.uff import UffTable, is_uff
from strainwatch_ingest.files.xlsx import XlsxTable, is_xlsx

_HEAD_BYTES = 1 << 16


def _starts_with(*marks: bytes) -> Callable[[bytes], bool]:
    return lambda head: head.startswith(marks)


_BINARY_FORMATS: Sequence[tuple[Callable[[bytes], bool], Callable[[Path, ReadOptions], Table]]] = (
    (_starts_with(b"PAR1\x15"), ParquetTable),
    (_starts_with(b"\x93NUMPY"), NpyTable),
    (_starts_with(b"TDSm", b"TDSh"), TdmsTable),
    (_starts_with(b'"TOB1"', b'"TOB2"', b'"TOB3"'), Tob1Table),
    (is_catman_binary, CatmanBinaryTable),
    (is_matlab5, Matlab5Table),
    (is_matlab73, Matlab73Table),
    (is_hdf5, Hdf5Table),
    (is_rpc3, Rpc3Table),
    (is_uff, UffTable),
)
_TEXT_FORMATS: Sequence[tuple[Callable[[str], bool], type[DelimitedTable]]] = (
    (is_toa5, Toa5Table),
    (is_catman, CatmanTable),
    (is_lvm, LvmTable),
    (is_kyowa, KyowaTable),
    (is_enlight, EnlightTable),
    (is_arduino, ArduinoTable),
)


def open_table(path: Path, options: ReadOptions) -> Table:
    """Open a file with the reader for its format, or raise `FileError`."""
    try:
        if path.exists() and not path.is_file():
            raise FileError(path, "is a folder or a pipe. Name a file.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise FileError(path, f"cannot be opened: {error.strerror}.") from error
    for fits, table in _BINARY_FORMATS:
        if fits(head):
            return table(path, options)
    compression = compression_of(head)
    if compression == "zip" and is_xlsx(path):
        return XlsxTable(path, options)
    text = _open_text(path, options)
    if compression:
        text.format += f" in {compression}"
    return text


def _open_text(path: Path, options: ReadOptions) -> Table:
    with open_decompressed(path) as (content, _):
        head = content.read(_HEAD_BYTES)
    if not head:
        raise FileError(path, "is empty.")
    if any(fits(head) for fits, _ in _BINARY_FORMATS):
        raise FileError(path, "holds a format that is not read inside gzip or zip. Unpack it.")
    if (encoding := detect_encoding(head)) is None:
        raise FileError(
            path,
            "is not text, TDMS, xlsx, npy, Parquet, TOB1, catman, MATLAB, HDF5, UFF58 or RPC III; "
            "only text is read inside gzip or zip. Unpack it, or export it as CSV.",
        )
    text = "\n".join(head.decode(encoding, "replace").removeprefix("\ufeff").splitlines())
    table = next((table for fits, table in _TEXT_FORMATS if fits(text)), DelimitedTable)
    return table(path, head, options)
