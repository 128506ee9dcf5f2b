"""A webhook on loopback that keeps what Alertmanager sends it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.received.append((self.path.strip("/"), json.loads(body)))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port, self.received = self.server_address[1], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def notifications(self, receiver):
        """The alerts of each notification to ``page``, ``ticket`` or ``heartbeat``."""
        return [body["alerts"] for name, body in list(self.received) if name == receiver]

    def alerts(self, receiver, alertname, status="firing"):
        return [
            alert
            for alerts in self.notifications(receiver)
            for alert in alerts
            if (alert["labels"]["alertname"], alert["status"]) == (alertname, status)
        ]
