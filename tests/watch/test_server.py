"""The server's guards, on real loopback sockets."""

import contextlib
import re
import socket
import threading
import time
from importlib.resources import files

import numpy as np
import pytest

from accgossip.errors import InputError
from accgossip.readers import load_network
from accgossip.watch import server as server_module
from accgossip.watch.access import Access
from accgossip.watch.server import WatchServer
from tests.processes import wait_until
from tests.watch.viewer import ended, request, states, status, until


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(server_module, "UPDATE_S", 0.005)
    monkeypatch.setattr(server_module, "LINGER_S", 0.3)
    with contextlib.closing(WatchServer("127.0.0.1", 0)) as opened:
        opened.feed.network(load_network("path:3", seed=0, notify=print), "acc2", ["value"])
        yield opened


def connect(server, words=b"GET /events HTTP/1.0\r\nHost: localhost\r\n\r\n"):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", server.port))
    connection.sendall(words)
    return connection


def handlers():
    return [thread for thread in threading.enumerate() if "process_request" in thread.name]


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9", "127.0.0.1:8642", "[::1]:80"])
def test_a_loopback_name_is_served_at_any_port(server, host):
    assert status(server.url, host=host) == 200


@pytest.mark.parametrize(
    "host",
    ["", "site.example", "localhost.site.example", "127.0.0.1.example", "a@localhost", "192.0.2.1", "[::1"],
)
def test_any_other_host_header_is_refused(server, host):
    assert [status(server.url + name, host=host) for name in ("", "events", "page.js")] == [403] * 3


def test_beyond_loopback_everything_needs_the_token(server):
    server.access = Access("0.0.0.0", "0.0.0.0")  # The socket itself stays on loopback.
    token = server.access.root.strip("/")
    assert len(token) == 32 and token not in Access("0.0.0.0", "0.0.0.0").root
    for wrong in ("", f"{token[:-1]}/", f"{token[:-1]}x/", f"{token}0/"):
        assert [status(server.url + wrong + name) for name in ("", "events", "page.js")] == [403] * 3
    url = f"{server.url}{token}/"
    assert next(states(url))["about"]["network"]["names"] == ["0", "1", "2"]
    assert [status(url, host=host) for host in ("192.0.2.1:8642", "site.example")] == [200, 200]


def test_a_proxy_that_passes_on_its_own_name_needs_the_token(server):
    url = server.url[:-1] + server.access.token_path
    for name in ("", "events", "page.js"):
        with request(url + name, host="hub.example") as response:
            assert response.status == 200 and response.headers["X-Accel-Buffering"] == "no"
        assert status(f"{url[:-2]}x/{name}", host="hub.example") == 403
    claims = b"Host: site.example\r\nX-Forwarded-Host: localhost\r\nX-Forwarded-For: 127.0.0.1"
    with connect(server, b"GET /events HTTP/1.0\r\n" + claims + b"\r\n\r\n") as connection:
        assert connection.recv(12) == b"HTTP/1.0 403"


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "OPTIONS"])
def test_it_is_read_only(server, method):
    assert status(server.url + "events", method=method) == 501


@pytest.mark.parametrize("name", ["../server.py", "static/page.js", "%2e%2e/server.py", "page.js/"])
def test_it_serves_no_file_but_its_own(server, name):
    assert status(server.url + name) == 404


def test_the_page_is_whole_and_may_load_nothing_from_outside(server):
    names = {path.name for path in files("accgossip.watch").joinpath("static").iterdir()}
    for name in names - {"index.html"} | {"", "report.css"}:
        with request(server.url + name) as response:
            assert response.status == 200
            policy, text = response.headers["Content-Security-Policy"], response.read().decode()
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        assert set(re.findall(r"https?://[^\"]*", text)) <= {"http://www.w3.org/2000/svg"}


def test_a_port_in_use_is_an_error_unless_none_was_asked_for(server, monkeypatch):
    with pytest.raises(InputError, match=f"port {server.port} of 127.0.0.1: Address already in use"):
        WatchServer("127.0.0.1", server.port)
    monkeypatch.setattr(server_module, "DEFAULT_PORT", server.port)
    with contextlib.closing(WatchServer("127.0.0.1", None)) as other:
        assert other.port != server.port and status(other.url + "page.js") == 200


def test_a_viewer_that_reads_nothing_holds_up_neither_the_feed_nor_others_nor_the_end(server):
    with connect(server):
        assert server.wait_for_viewer(30)
        server.feed.event(0, "x" * 20_000_000)  # More than the socket's buffers hold.
        stream = states(server.url)
        until(stream, lambda state: state["events"])
        for k in range(100):
            server.feed.sample(k, [1, 2, k], 2)
        server.feed.end("converged", "done")
        assert until(stream, ended)["latest"]["values"] == [1, 2, 99]
        began_at = time.monotonic()
        server.close()
        assert time.monotonic() - began_at < server_module.SOCKET_TIMEOUT_S / 2
        assert handlers(), "the first viewer was not stuck, so this test showed nothing"


def test_viewers_that_vanish_or_stall_are_dropped_quietly(server, monkeypatch, capfd):
    monkeypatch.setattr(server_module._Handler, "timeout", 0.2)
    monkeypatch.setattr(server_module, "_KEEP_ALIVE_S", 0.01)
    with connect(server, b"GET / HT") as unfinished:
        with connect(server):
            assert server.wait_for_viewer(30)
        assert unfinished.recv(1) == b""
        wait_until(lambda: not handlers())
    assert not capfd.readouterr().err


def test_connections_are_bounded_and_their_places_come_free(server):
    wait_until(lambda: not handlers())
    with contextlib.ExitStack() as held:
        for _ in range(server_module.MOST_CONNECTIONS):
            assert held.enter_context(connect(server)).recv(4) == b"HTTP"
        with connect(server, b"") as extra:
            extra.settimeout(server_module.SOCKET_TIMEOUT_S / 2)
            assert extra.recv(1) == b""
    wait_until(lambda: not handlers())
    assert status(server.url + "page.js") == 200


def test_closing_waits_for_a_browser_that_is_still_loading(server, monkeypatch):
    monkeypatch.setattr(server_module, "LINGER_S", 60)
    assert status(server.url) == 200
    server.feed.sample(0, [1, 2, 3], 2)
    server.feed.end("converged", "done")
    closing = threading.Thread(target=server.close)
    closing.start()
    closing.join(0.4)
    assert closing.is_alive()
    (state,) = states(server.url)
    assert state["end"]["text"] == "done" and len(state["points"]) == 1
    closing.join(30)
    assert not closing.is_alive()


def test_numbers_that_json_lacks_reach_the_page_as_null(server):
    server.feed.sample(0, [np.nan, np.inf, 1e308], -1e308, waits=[np.inf, 0, 0])
    latest = next(states(server.url))["latest"]
    assert (latest["values"], latest["distances"], latest["error"]) == ([None, None, 1e308], [None] * 3, None)
