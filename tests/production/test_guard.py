"""Who is let in, against a real server on loopback with two routes of the test's own."""

import hashlib
import io
import json
import ssl
from contextlib import contextmanager

import pytest
from fastapi import Request
from prometheus_client import CollectorRegistry

from mainswatch import InputError
from mainswatch_services.cli.main import main
from mainswatch_services.runtime import users
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.sites import is_own_host
from mainswatch_services.runtime.users import User
from mainswatch_services.runtime.web import WebServer, make_app
from tests.production.calls import basic, call
from tests.servers import certificate

PASSWORD, TOKEN = "naïve: horse battery", "mw_" + "t" * 43
ANN, BOARD = basic("ann", PASSWORD), f"Bearer {TOKEN}"
NETWORK = {"network": "Net1", "sensors": "sensors.csv"}


@contextmanager
def serving(**flags):
    app = make_app(CollectorRegistry(), dict, lambda: {"store": "influxdb://db cannot be reached"})

    @app.api_route("/who", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
    async def who(request: Request):
        return {"user": request.state.user, "bytes": len(await request.body())}

    @app.post("/full")
    def full():
        raise OSError("database or disk is full")

    server = WebServer(app, read_settings(NETWORK | {"port": 0} | flags, {}))
    server.start()
    try:
        yield server.url
    finally:
        server.close()


@pytest.fixture(scope="module")
def known():
    return [
        User("ann", "operator", users.hash_password(PASSWORD)),
        User("board", "viewer", users.hash_token(TOKEN)),
    ]


@pytest.fixture
def users_file(tmp_path, known):
    users.write_users(tmp_path / "users", known)
    return tmp_path / "users"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, known):
    path = tmp_path_factory.mktemp("guard") / "users"
    users.write_users(path, known)
    with serving(users_file=path, max_upload_mb=0.01, allowed_hosts="Water.example.org, other") as url:
        yield url


@pytest.fixture(scope="module")
def unguarded():
    with serving() as url:
        yield url


def test_loopback_without_users_asks_for_nothing(unguarded):
    assert call(f"{unguarded}/who", "POST", b"abc").json() == {"user": None, "bytes": 3}
    assert "cannot be reached" in call(f"{unguarded}/readyz").json()["problems"]["store"]


@pytest.mark.parametrize("route", ["/who", "/metrics", "/openapi.json", "/absent", "/healthz/../who"])
def test_a_stranger_is_asked_to_log_in(guarded, route):
    answer = call(guarded + route)
    assert answer.status == 401
    assert answer.headers["WWW-Authenticate"].startswith("Basic ")


@pytest.mark.parametrize(
    "given",
    [
        basic("ann", "wrong"),
        basic("ann", ""),
        basic("ann", TOKEN),
        basic("nobody", PASSWORD),
        f"Bearer {users.hash_token(TOKEN)}",
        "Bearer",
        "Basic \xff===",
        ANN.replace("Basic", "Digest"),
    ],
)
def test_wrong_credentials_are_refused(guarded, given):
    assert call(f"{guarded}/who", authorization=given).status == 401


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_a_viewer_looks_and_an_operator_acts(guarded, method):
    assert call(f"{guarded}/who", authorization=BOARD).json()["user"] == "board"
    assert call(f"{guarded}/who", authorization=basic("board", TOKEN)).json()["user"] == "board"
    assert call(f"{guarded}/who", method, authorization=BOARD).status == 403
    assert call(f"{guarded}/who", method, authorization=ANN).json()["user"] == "ann"


def test_health_is_open_but_gives_a_stranger_no_reasons(guarded):
    assert call(f"{guarded}/healthz").status == 200
    hidden, shown = call(f"{guarded}/readyz"), call(f"{guarded}/readyz", authorization=BOARD)
    assert hidden.status == shown.status == 503
    assert b"influxdb" in shown.body and b"influxdb" not in hidden.body


@pytest.mark.parametrize(
    "host", ["evil.example", "127.0.0.1.evil.example", "evil.example@127.0.0.1", "[", ""]
)
def test_a_foreign_host_header_is_refused(unguarded, host):
    assert call(f"{unguarded}/who", host=host).status == 403


@pytest.mark.parametrize(
    "host", ["localhost:9000", "[::1]:80", "water.example.org", "WATER.example.org.:443"]
)
def test_the_servers_own_names_pass(guarded, host):
    assert call(f"{guarded}/who", host=host, authorization=BOARD).status == 200


def test_an_address_in_the_host_header_passes_only_beyond_loopback():
    assert is_own_host("192.0.2.7:8080", "0.0.0.0", [])
    assert not is_own_host("192.0.2.7:8080", "127.0.0.1", [])
    assert not is_own_host("evil.example", "0.0.0.0", [])


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("POST", {"origin": "https://evil.example"}, 403),
        ("POST", {"origin": "null"}, 403),
        ("POST", {"origin": "http://127.0.0.1:1"}, 403),
        ("POST", {"sec_fetch_site": "same-site"}, 403),
        ("POST", {"sec_fetch_site": "cross-site", "sec_fetch_dest": "document"}, 403),
        ("GET", {"sec_fetch_site": "cross-site", "sec_fetch_dest": "script"}, 403),
        ("GET", {"sec_fetch_site": "cross-site", "sec_fetch_dest": "document"}, 200),
        ("POST", {"sec_fetch_site": "same-origin", "origin": "https://proxy.example"}, 200),
        ("POST", {"origin": "http://localhost:8", "host": "localhost:8"}, 200),
    ],
)
def test_another_site_cannot_use_a_browsers_access(guarded, unguarded, method, headers, status):
    for url in (guarded, unguarded):
        answer = call(f"{url}/who", method, authorization=ANN, **headers)
        assert (answer.status, answer.headers["X-Frame-Options"]) == (status, "DENY")


def test_a_large_body_is_refused_whether_or_not_it_says_so(guarded):
    assert call(f"{guarded}/who", "POST", b"x" * 10_485, authorization=ANN).json()["bytes"] == 10_485
    assert call(f"{guarded}/who", "POST", content_length=str(10**12), authorization=ANN).status == 413
    assert call(f"{guarded}/who", "POST", iter([b"x" * 6000] * 2), authorization=ANN).status == 413


@pytest.mark.parametrize("body", ["[" * 300 + "]" * 300, '{"a": NaN}', '"\\ud800"'], ids=range(3))
def test_json_that_no_route_could_keep_is_refused(unguarded, body):
    assert call(f"{unguarded}/who", "POST", body, content_type="application/json").status == 422


def test_a_disk_that_fails_is_a_reason_to_try_again(unguarded):
    answer = call(f"{unguarded}/full", "POST")
    assert answer.status == 503 and "disk is full" in answer.json()["detail"]


def test_one_callers_flood_slows_nobody_else(users_file):
    with serving(users_file=users_file, max_requests_per_s=0.001) as url:
        first, second = (call(f"{url}/who", authorization=BOARD) for _ in range(2))
        assert (first.status, second.status) == (200, 429) and int(second.headers["Retry-After"]) > 900
        assert call(f"{url}/who", authorization=ANN).status == call(f"{url}/healthz").status == 200


def test_guessing_is_stopped_at_its_address_and_logs_no_password(users_file, monkeypatch, caplog):
    monkeypatch.setattr("mainswatch_services.runtime.login.GUESSES_AT_ONCE", 2)
    monkeypatch.setattr("mainswatch_services.runtime.login.GUESSES_PER_S", 0.001)
    guesses = [basic("ann", "guess-1"), basic("ann", "guess-2"), ANN]
    with serving(users_file=users_file, trusted_proxies="127.0.0.1") as url:
        statuses = [call(f"{url}/who", authorization=g, x_forwarded_for="192.0.2.7").status for g in guesses]
        assert statuses == [401, 401, 429]
        assert call(f"{url}/who", authorization=ANN).status == 200
    assert "login failed" in caplog.text and "guess-" not in str([vars(record) for record in caplog.records])


def test_the_command_changes_who_a_running_server_lets_in(users_file, capsys, monkeypatch):
    file = ["--users-file", str(users_file)]
    with serving(users_file=users_file) as url:
        assert main(["user", "scada", "--role", "operator", "--token", "--json", *file]) == 0
        token = json.loads(capsys.readouterr().out)["token"]
        assert call(f"{url}/who", "POST", authorization=f"Bearer {token}").json()["user"] == "scada"
        assert call(f"{url}/who", authorization=ANN).status == 200
        monkeypatch.setattr("sys.stdin", io.StringIO("another password\n"))
        assert main(["user", "ann", *file]) == main(["user", "board", "--remove", *file]) == 0
        assert [call(f"{url}/who", authorization=old).status for old in (ANN, BOARD)] == [401, 401]
        assert call(f"{url}/who", "POST", authorization=basic("ann", "another password")).status == 200
        assert token not in users_file.read_text() and "another" not in users_file.read_text()
        assert users_file.stat().st_mode & 0o777 == 0o600
        users_file.unlink()
        assert call(f"{url}/who", authorization=f"Bearer {token}").status == 401


def test_a_password_is_kept_as_salted_scrypt(known):
    _, salt, key = known[0].hash.split("$")
    given = {"salt": bytes.fromhex(salt), "n": 32768, "r": 8, "p": 3, "maxmem": 2**26, "dklen": 32}
    assert hashlib.scrypt(PASSWORD.encode(), **given).hex() == key
    assert users.hash_password(PASSWORD) != known[0].hash


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("# nobody", "no users"),
        ("ann:operator:hunter2", "line 1"),
        (f"# Mainswatch users, version 2.\nann:operator:sha256${'0' * 64}", "a later Mainswatch"),
        (f"\nann:admin:sha256${'0' * 64}", "line 2"),
    ],
)
def test_a_bad_users_file_stops_the_start_and_is_not_quoted(tmp_path, text, fault):
    (tmp_path / "users").write_text(text)
    with pytest.raises(InputError, match=fault) as refusal, serving(users_file=tmp_path / "users"):
        pass
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "flags", [{"host": "0.0.0.0"}, {"host": "::"}, {"host": ""}, {"allowed_hosts": "a.org"}]
)
def test_other_machines_are_not_served_without_users(flags):
    with pytest.raises(InputError, match="without credentials"):
        read_settings(NETWORK | flags, {})
    assert read_settings(NETWORK | flags | {"users_file": "users"}, {}).users_file


def test_http_can_be_served_over_tls(tmp_path, users_file):
    cert, key = certificate(tmp_path)
    with serving(users_file=users_file, tls_cert_file=cert, tls_key_file=key) as url:
        assert url.startswith("https://")
        assert (
            call(f"{url}/who", trust=ssl.create_default_context(cafile=cert), authorization=BOARD).status
            == 200
        )
    with pytest.raises(InputError, match="PEM"), serving(tls_cert_file=users_file):
        pass
