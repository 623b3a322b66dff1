"""Find the files of a record in folders and zip archives."""

import re
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath

from strainwatch_ingest.files.compression import CORRUPTION_ERRORS, compression_of
from strainwatch_ingest.files.table import FileError

_MOST_MEMBERS = 100_000
_NO_RECORD = re.compile(
    r"(readme|licen[cs]e|changelog)\b.*|thumbs\.db|"
    r".*\.(md|rst|pdf|docx?|html?|xml|json|toml|ya?ml|ini|py|png|jpe?g|gif|svg|tdms_index)",
    re.I,
)
_DOCUMENT_MEMBER = re.compile(r"\[Content_Types\]\.xml|xl/workbook\.xml|mimetype|[^/]*\.npy")
"""A member by which a zip is known to be one document, such as a workbook."""


class RecordPaths:
    """Lists the files that the named paths stand for. Archives of several files are unpacked."""

    def __init__(self, named: Sequence[Path]) -> None:
        self.notes: list[str] = []
        self.stored: list[Path] = []
        """The files as they are on disk, where an archive is one file."""
        self.named = set(named)
        """The paths that the user gave, whose order is deliberate."""
        self._archives: dict[Path, Path] = {}
        for path in named:
            self.stored += self._files_in(path, path) if path.is_dir() else [path]
        self.readable = [file for path in self.stored for file in self._unpacked(path)]
        """The files to read, in the order named, and by name within a folder or an archive."""

    def reworded(self, text: str) -> str:
        """Name unpacked files in a message by their archive, and not by their temporary folder."""
        for folder, archive in self._archives.items():
            text = text.replace(str(folder), str(archive))
        return text

    @contextmanager
    def rewording_errors(self) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            error.args = (self.reworded(str(error)),)
            raise

    def _files_in(self, folder: Path, named: Path) -> list[Path]:
        found = [
            path
            for path in sorted(folder.rglob("*"), key=_natural_order)
            if path.is_file() and not _is_hidden(path.relative_to(folder))
        ]
        others = [p for p in found if _NO_RECORD.fullmatch(p.name) or not p.stat().st_size]
        if others:
            listed = ", ".join(path.name for path in others)[:200]
            self.notes.append(f"{named}: passed over files that are empty or no records: {listed}.")
        if len(others) == len(found):
            raise FileError(named, "holds no recorded files. Name the files to read.")
        passed_over = set(others)
        return [path for path in found if path not in passed_over]

    def _unpacked(self, path: Path) -> list[Path]:
        members = _members(path)
        if len(members) < 2 or any(_DOCUMENT_MEMBER.fullmatch(m.filename) for m in members):
            return [path]
        folder = Path(tempfile.mkdtemp(prefix="strainwatch-zip-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._archives[folder] = path
        size_bytes = sum(member.file_size for member in members)
        if len(members) > _MOST_MEMBERS or size_bytes > shutil.disk_usage(folder).free / 2:
            raise FileError(
                path,
                f"holds {len(members):,} files of {size_bytes / 1e6:,.0f} MB, too much to unpack "
                "in TMPDIR. Unpack it, and name the folder.",
            )
        try:
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folder, members)
        except (*CORRUPTION_ERRORS, RuntimeError, ValueError) as error:
            cause = f"cannot be unpacked ({error}). Unpack it, and name the folder."
            raise FileError(path, self.reworded(cause)) from error
        return self._files_in(folder, path)


def _members(path: Path) -> list[zipfile.ZipInfo]:
    """Return a zip archive's visible files. The reader reports a file that cannot be opened."""
    try:
        if not path.is_file():
            return []
        with path.open("rb") as file:
            if compression_of(file.read(4)) != "zip":
                return []
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
    except (*CORRUPTION_ERRORS, RuntimeError, ValueError):
        return []
    return [m for m in members if not m.is_dir() and not _is_hidden(PurePath(m.filename))]


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _natural_order(path: Path) -> list[str | int]:
    """Return a key that puts log2 before log10."""
    parts = re.split(r"(\d+)", str(path))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
