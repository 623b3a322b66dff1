import pytest

from tests.support.doctor import NOW_US
from tests.support.site import Site, signal, window


@pytest.fixture(autouse=True)
def known_program(monkeypatch):
    """Spare each test the starting of nats-server, for its version."""
    monkeypatch.setattr("strainwatch.doctor.broker.nats_server", lambda: "nats-server")


@pytest.fixture
def site(tmp_path):
    """A site whose one gauge has had samples just now."""
    with Site(tmp_path) as opened:
        opened.now_us = NOW_US
        opened.put()
        opened.send(window(signal(1000), 0, 1000))
        yield opened
