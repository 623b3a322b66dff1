import pytest

from strainwatch.archive import raw_limits


@pytest.fixture
def thinning(monkeypatch):
    """Leave only a few hundred samples of each gauge raw."""
    monkeypatch.setattr(raw_limits, "RAW_SAMPLES_KEPT", 300)
