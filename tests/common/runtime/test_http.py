import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from wattshed_common.runtime.http import KeepAliveConnection, NoResponseError, send_request


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append((self.path, self.client_address[1]))
        self.send_response({"/moved": 302, "/busy": 429}.get(self.path, 200))
        self.send_header("Location", "/")
        self.send_header("Retry-After", "7")
        self.send_header("Content-Length", "10")
        self.end_headers()
        self.wfile.write(b"0123456789")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def get(server, path, max_body_bytes=None, **options):
    url = f"http://127.0.0.1:{server.server_port}{path}"
    return send_request("GET", url, timeout_s=30, max_body_bytes=max_body_bytes, **options)


def test_a_redirect_is_followed_only_on_request(server):
    assert get(server, "/moved").status == 302
    assert len(server.requests) == 1
    assert get(server, "/moved", follow_redirects=True).status == 200


def test_an_error_status_is_returned_with_its_body_and_delay(server):
    response = get(server, "/busy")
    assert (response.is_success, response.retry_after_s, response.body) == (False, 7, b"0123456789")


def test_a_body_is_cut_at_the_limit(server):
    assert get(server, "/", max_body_bytes=4).body == b"0123"


def test_a_server_that_never_answers_gives_an_error_with_the_cause(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(NoResponseError, match="timed out"):
        send_request("GET", f"http://127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.05, max_body_bytes=0)


def test_a_connection_is_reused_unless_a_body_was_cut(server):
    connection = KeepAliveConnection("127.0.0.1", server.server_port, use_tls=False, timeout_s=30)
    bodies = [
        connection.send_request("GET", "/", max_body_bytes=limit, headers={}, body=None).body
        for limit in (100, 4, 100)
    ]
    connection.close()
    assert bodies == [b"0123456789", b"0123", b"0123456789"]
    first, second, third = (client_port for _, client_port in server.requests)
    assert first == second != third
