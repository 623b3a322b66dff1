"""`strainwatch doctor`: faults in the options of `serve`, and in the files and ports they name."""

import socket
from datetime import UTC, datetime
from pathlib import Path

import pytest

from strainwatch.times import DAY, SECOND
from tests.support.certificates import EXPIRED, Authority
from tests.support.doctor import SOURCE, assert_one, findings, said, toml
from tests.support.servers import free_port


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"broker_user": "anna"}, "--broker-user, --broker-password and --broker-ca need --broker"),
        ({"tls_key": "key.pem"}, "--tls-key needs --tls-cert"),
        ({"cluster": True}, "--cluster needs"),
        ({"allowed_host": ["http://x/"]}, "--allowed-host takes a name"),
        ({"backup_keep": 3}, "--backup-keep need --backup-dir"),
        ({"backup_dir": Path(), "backup_every_hours": 0}, "--backup-every-hours must be above 0"),
        ({"heartbeat": "nowhere"}, "--heartbeat: must start with http"),
        ({"broker": "127.0.0.1"}, "must start with mqtt://"),
        ({"database": "mysql://x"}, "--database must be"),
    ],
)
def test_options_that_serve_would_refuse(tmp_path, options, expected):
    assert_one(said(tmp_path, **options), expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[structures.s.gauges.g]\ncurv = 1", "curv: unknown key"),
        (SOURCE.format("a", "x/two words"), "not a topic filter for the embedded broker"),
        (SOURCE.format("a", "x/+/1") + SOURCE.format("b", "x/1/+"), "overlap in part"),
        (SOURCE.format("a", "x") + 'channels = { x = "north" }', "north, which s does not have"),
    ],
)
def test_faults_in_the_site_file(tmp_path, content, expected):
    assert_one(said(tmp_path, config=toml(tmp_path, content)), expected)


def test_certificates_that_are_unreadable_or_out_of_date(tmp_path):
    issuer = Authority(tmp_path)
    cert, key = issuer.issue("localhost", **EXPIRED)
    assert_one(said(tmp_path, tls_cert=cert, tls_key=key), "expired at 2002-01-01")
    assert_one(said(tmp_path, tls_cert=cert), "Check --tls-cert and --tls-key")
    closed = f"mqtts://127.0.0.1:{free_port()}"
    assert (
        "--broker-cert expired"
        in said(tmp_path, broker=closed, broker_cert=cert, broker_key=key)[0]
    )
    start, end = datetime(2049, 1, 1, tzinfo=UTC), datetime(2051, 1, 1, tzinfo=UTC)
    cert, key = issuer.issue("localhost", not_before=start, not_after=end)
    files = {"tls_cert": cert, "tls_key": key}
    assert_one(said(tmp_path, **files), "not valid before 2049-01-01")
    late_us = int(end.timestamp()) * SECOND - 10 * DAY
    assert "expires in 10 days" in " ".join(said(tmp_path, late_us, level="note", **files))


def test_only_the_services_own_certificate_needs_a_restart(tmp_path):
    cert, key = Authority(tmp_path).issue("localhost", **EXPIRED)
    closed, soon_us = f"mqtts://127.0.0.1:{free_port()}", 1_009_843_200 * SECOND - 5 * DAY
    files = {"tls_cert": cert, "tls_key": key, "broker_cert": cert, "broker_key": key}
    found = findings(tmp_path, soon_us, broker=closed, **files)
    own, client = (each.text for each in found if each.subject == "certificate")
    assert "5 days. Renew it, and restart" in own and "needs no restart" in client


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert_one(said(tmp_path, port=port), "Address already in use", "another --port")
        assert_one(said(tmp_path, mqtt_port=port), "another --mqtt-port")
    assert_one(said(tmp_path, port=port, mqtt_port=port), "are equal")


def test_a_host_on_the_network_needs_a_token_and_a_login(tmp_path, monkeypatch):
    monkeypatch.setattr("strainwatch.doctor.service.is_loopback", lambda _: False)
    token, login = said(tmp_path)
    assert "token create" in token and "login create" in login
    assert said(tmp_path, has_admin_token=True) == [login]
