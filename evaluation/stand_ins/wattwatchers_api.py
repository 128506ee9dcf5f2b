"""A local stand-in for the Wattwatchers REST API v3, built from its documented behaviour."""

import json
import threading
import time
from collections.abc import Iterable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit

#: The only API key that the stand-in accepts.
KEY = "key_of_the_stand_in"
#: The longest span of time that one request may ask for.
_MAX_RANGE_S = {"long-energy": 7 * 86_400, "short-energy": 12 * 3600}

JsonObject = dict[str, Any]


def long_record(end_s: int, *joules: int | tuple[int, int], duration: int = 300) -> JsonObject:
    """A Long Energy record. Give each channel as its net joules, or as a (positive, negative) pair."""
    pairs = [energy if isinstance(energy, tuple) else (max(energy, 0), max(-energy, 0)) for energy in joules]
    return {
        "timestamp": end_s,
        "duration": duration,
        "eReal": [positive - negative for positive, negative in pairs],
        "eRealPositive": [positive for positive, _ in pairs],
        "eRealNegative": [negative for _, negative in pairs],
        "vRMSMin": [229.0] * len(pairs),
        "vRMSMax": [233.0] * len(pairs),
    }


class ServedRequest(NamedTuple):
    """A request that the stand-in answered, with the status that it gave."""

    monotonic_s: float
    method: str
    path: str
    query: dict[str, str]
    status: int


class WattwatchersStandIn:
    """An account whose devices and data the caller sets up. It answers at ``url`` inside a ``with`` block."""

    def __init__(self) -> None:
        self.devices: dict[str, JsonObject] = {}
        #: The records of each kind of energy data, by device id.
        self.energy: dict[str, dict[str, list[JsonObject]]] = {"long-energy": {}, "short-energy": {}}
        self.requests: list[ServedRequest] = []
        #: Answers to give in place of the next few real ones. Each is a status, headers and a body.
        self.interruptions: list[tuple[int, dict, object]] = []
        #: Headers that are sent with every answer.
        self.headers = {"X-RateLimit-TpsLimit": "500"}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler_for(self))
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(
            target=self._server.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True
        ).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def add_device(self, device_id: str, *categories: int, switch: str | None = None) -> None:
        """Add a monitor with a channel for each category id, and with a switch if its state is given."""
        channels = [
            {"id": f"{device_id}_C{number}", "categoryId": category}
            for number, category in enumerate(categories, start=1)
        ]
        # The extra key checks that a client ignores fields that it does not know.
        self.devices[device_id] = {"id": device_id, "channels": channels, "aKeyAddedLater": 1}
        if switch:
            self.devices[device_id]["switches"] = [{"id": f"{device_id}_S1", "state": switch}]

    def upload(self, device_id: str, records: Iterable[JsonObject], kind: str = "long-energy") -> None:
        """Add energy records, as if the monitor had just sent them."""
        earlier = self.energy[kind].get(device_id, [])
        self.energy[kind][device_id] = sorted([*earlier, *records], key=lambda record: record["timestamp"])

    def switch(self, device_id: str) -> JsonObject:
        return self.devices[device_id]["switches"][0]

    def carry_out_pending(self, device_id: str) -> None:
        """Move the switch to the state that was requested, as the monitor does when it next connects."""
        switch = self.switch(device_id)
        switch["state"] = switch.pop("pending")["state"]

    def answer(self, method: str, path: str, query: dict[str, str], body: Any) -> tuple[int, object]:
        """The status and the JSON body for an authorised request."""
        match path.strip("/").split("/"):
            case ["devices"]:
                return 200, list(self.devices)
            case [_, device_id, *_] if device_id not in self.devices:
                return 403, {"code": "FORBIDDEN", "httpCode": 403}
            case ["devices", device_id]:
                if method == "PATCH":
                    for change in body["switches"]:
                        self._request_switch_state(device_id, change["state"])
                return 200, self.devices[device_id]
            case [kind, device_id, *_] if device_id not in self.energy[kind]:
                return 204, None
            case [kind, device_id, "latest"]:
                return 200, {"timestamp": self.energy[kind][device_id][-1]["timestamp"]}
            case [kind, device_id]:
                return self._answer_energy(kind, device_id, query)
        raise ValueError(f"the stand-in has no route for {path}")

    def _request_switch_state(self, device_id: str, state: str) -> None:
        switch = self.switch(device_id)
        if state == switch["state"]:
            switch.pop("pending", None)
        else:
            switch["pending"] = {"state": state}

    def _answer_energy(self, kind: str, device_id: str, query: dict[str, str]) -> tuple[int, object]:
        from_s, to_s = int(query["fromTs"]), int(query["toTs"])
        has_known_granularity = kind == "short-energy" or query.get("granularity") == "5m"
        if not has_known_granularity or not 0 < to_s - from_s <= _MAX_RANGE_S[kind]:
            return 422, {"code": "UNPROCESSABLE_ENTITY", "httpCode": 422}
        records = self.energy[kind][device_id]
        return 200, [record for record in records if from_s <= record["timestamp"] < to_s]


def _encoded(reply: object) -> bytes:
    if reply is None:
        return b""
    return reply if isinstance(reply, bytes) else json.dumps(reply).encode()


def _handler_for(api: WattwatchersStandIn) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            url = urlsplit(self.path)
            query = dict(parse_qsl(url.query))
            body_bytes = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            body = json.loads(body_bytes or "null")
            headers = {}
            if self.headers["Authorization"] != f"Bearer {KEY}":
                status, reply = 401, {"code": "UNAUTHORIZED", "httpCode": 401}
            elif api.interruptions:
                status, headers, reply = api.interruptions.pop(0)
            else:
                status, reply = api.answer(self.command, url.path, query, body)
            content = _encoded(reply)
            api.requests.append(
                ServedRequest(
                    time.monotonic(), method=self.command, path=url.path, query=query, status=status
                )
            )
            self.send_response(status)
            for name, value in (api.headers | headers | {"Content-Length": len(content)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

        do_PATCH = do_GET

        def log_message(self, *_: object) -> None:
            """Keep the access log off stderr."""

    return Handler
