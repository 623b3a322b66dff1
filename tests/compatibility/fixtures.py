"""The stored formats' fixtures, and choosing among them."""

import gzip
from pathlib import Path

import pytest

FORMATS = sorted((Path(__file__).parent / "formats").iterdir())


def formats(first="0001", last="9999"):
    """Return a mark that runs a test on the formats from one to another."""
    chosen = [folder for folder in FORMATS if first <= folder.name <= last]
    return pytest.mark.parametrize("folder", chosen, ids=lambda folder: folder.name)


def unpacked(path):
    return gzip.decompress(path.read_bytes())
