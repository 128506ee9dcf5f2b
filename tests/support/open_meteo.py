"""A stand-in for Open-Meteo's forecast API, on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit


def temp_c_at(time_s):
    return 10.0 + time_s // 3600 % 24


@contextmanager
def open_meteo_stand_in(now_s):
    """Its ``queries`` are what was asked. Each (status, headers, body) in ``faults`` spoils one reply."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query = dict(parse_qsl(urlsplit(self.path).query))
            server.queries.append(query)
            status, headers, body = (
                server.faults.pop(0) if server.faults else (200, {}, _reply(query, now_s()))
            )
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.queries, server.faults = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/v1/forecast"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _reply(query, now_s):
    today = int(now_s) // 86_400
    times_s = range(
        (today - int(query["past_days"])) * 86_400, (today + int(query["forecast_days"])) * 86_400, 3600
    )
    return json.dumps(
        {
            "latitude": float(query["latitude"]) + 0.025,
            "longitude": float(query["longitude"]),
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "unixtime", "temperature_2m": "°C"},
            "hourly": {"time": list(times_s), "temperature_2m": [temp_c_at(time_s) for time_s in times_s]},
        }
    )
