"""A local stand-in for the Wattwatchers REST API v3, built from its documented behaviour."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

KEY = "key_of_the_stand_in"
_LONGEST_RANGE_S = {"long-energy": 7 * 86_400, "short-energy": 12 * 3600}


def long_record(end_s, *joules, duration=300):
    """Each channel is its net joules, or a pair of positive and negative."""
    pairs = [each if isinstance(each, tuple) else (max(each, 0), max(-each, 0)) for each in joules]
    return {
        "timestamp": end_s,
        "duration": duration,
        "eReal": [positive - negative for positive, negative in pairs],
        "eRealPositive": [positive for positive, _ in pairs],
        "eRealNegative": [negative for _, negative in pairs],
        "vRMSMin": [229.0] * len(pairs),
        "vRMSMax": [233.0] * len(pairs),
    }


class WattwatchersApi:
    def __init__(self):
        self.devices = {}
        self.energy = {"long-energy": {}, "short-energy": {}}
        #: The time, method, path, query and status of each request.
        self.requests = []
        #: Answers to give first, each a status, headers and a body.
        self.interruptions = []
        self.headers = {"X-RateLimit-TpsLimit": "500"}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add_device(self, device_id, *categories, switch=None):
        channels = [{"id": f"{device_id}_C{n}", "categoryId": each} for n, each in enumerate(categories, 1)]
        self.devices[device_id] = {"id": device_id, "channels": channels, "aKeyAddedLater": 1}
        if switch:
            self.devices[device_id]["switches"] = [{"id": f"{device_id}_S1", "state": switch}]

    def upload(self, device_id, records, kind="long-energy"):
        known = self.energy[kind].get(device_id, [])
        self.energy[kind][device_id] = sorted([*known, *records], key=lambda record: record["timestamp"])

    def switch(self, device_id):
        return self.devices[device_id]["switches"][0]

    def carry_out_pending(self, device_id):
        switch = self.switch(device_id)
        switch["state"] = switch.pop("pending")["state"]

    def _answer(self, method, path, query, body):
        match path.strip("/").split("/"):
            case ["devices"]:
                return 200, list(self.devices)
            case [_, device_id, *_] if device_id not in self.devices:
                return 403, {"code": "FORBIDDEN", "httpCode": 403}
            case ["devices", device_id]:
                for change in body["switches"] if method == "PATCH" else ():
                    if change["state"] == self.switch(device_id)["state"]:
                        self.switch(device_id).pop("pending", None)
                    else:
                        self.switch(device_id)["pending"] = {"state": change["state"]}
                return 200, self.devices[device_id]
            case [kind, device_id, *_] if device_id not in self.energy[kind]:
                return 204, None
            case [kind, device_id, "latest"]:
                return 200, {"timestamp": self.energy[kind][device_id][-1]["timestamp"]}
            case [kind, device_id]:
                from_s, to_s = int(query["fromTs"]), int(query["toTs"])
                is_fine = kind == "short-energy" or query.get("granularity") == "5m"
                if not is_fine or not 0 < to_s - from_s <= _LONGEST_RANGE_S[kind]:
                    return 422, {"code": "UNPROCESSABLE_ENTITY", "httpCode": 422}
                return 200, [
                    each for each in self.energy[kind][device_id] if from_s <= each["timestamp"] < to_s
                ]

    def _handler(api):
        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                url = urlsplit(self.path)
                query = dict(parse_qsl(url.query))
                body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
                headers = {}
                if self.headers["Authorization"] != f"Bearer {KEY}":
                    status, reply = 401, {"code": "UNAUTHORIZED", "httpCode": 401}
                elif api.interruptions:
                    status, headers, reply = api.interruptions.pop(0)
                else:
                    status, reply = api._answer(self.command, url.path, query, body)
                content = (
                    reply
                    if isinstance(reply, bytes)
                    else b""
                    if reply is None
                    else json.dumps(reply).encode()
                )
                api.requests.append((time.monotonic(), self.command, url.path, query, status))
                self.send_response(status)
                for name, value in (api.headers | headers | {"Content-Length": len(content)}).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

            do_PATCH = do_GET

            def log_message(self, *_):
                pass

        return Handler
