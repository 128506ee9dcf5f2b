"""openleadr's own VTN on loopback, with mutual TLS and signed messages."""

import asyncio
import datetime as dt
import subprocess
import threading
from collections import defaultdict

from openleadr import OpenADRServer, objects
from openleadr.utils import certificate_fingerprint

from tests.support.needs import need_program
from tests.support.waiting import wait_for
from wattshed.demo.servers.process import free_port

VEN_ID = "ven-1"
WATTS = objects.Measurement(
    "powerReal", "RealPower", "W", scale="none", power_attributes=objects.PowerAttributes(50, 230, True)
)


def make_certificates(folder):
    openssl = need_program("openssl", "install Debian's package openssl")
    new = "req -x509 -newkey rsa:2048 -nodes -days 2"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, extra in (("ca", ""), ("vtn", signed), ("ven", signed)):
        words = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {extra}".split()
        subprocess.run([openssl, *words], cwd=folder, check=True, capture_output=True)


def signal(name, kind, *intervals, measurement=None):
    """Each interval is a start, a length in minutes and a value."""
    spans = [
        objects.Interval(dt.datetime.fromtimestamp(start_s, dt.UTC), dt.timedelta(minutes=minutes), value)
        for start_s, minutes, value in intervals
    ]
    return objects.EventSignal(spans, name, kind, f"signal-{name}", measurement=measurement)


class Vtn:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.answers, self.telemetry, self.registrations = {}, defaultdict(list), 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self.server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def fingerprint(self, name):
        return certificate_fingerprint((self.folder / f"{name}.pem").read_bytes())

    def settings_file(self, folder, *lines, signer="vtn"):
        files = {"cert_file": "ven.pem", "key_file": "ven.key", "ca_file": "ca.pem"}
        settings = [
            f'url = "https://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"',
            'name = "aggregator"',
            f'vtn_fingerprint = "{self.fingerprint(signer)}"',
            *(f'{key} = "{self.folder / name}"' for key, name in files.items()),
        ]
        (folder / "openadr.toml").write_text("\n".join([*settings, *lines]))
        return folder / "openadr.toml"

    async def _start(self):
        cert, key, ca = (str(self.folder / name) for name in ("vtn.pem", "vtn.key", "ca.pem"))
        known = {
            "ven_id": VEN_ID,
            "fingerprint": self.fingerprint("ven"),
            "registration_id": "registration-1",
        }
        self.server = OpenADRServer(
            "VTN",
            cert,
            key,
            show_fingerprint=False,
            http_port=self.port,
            http_cert=cert,
            http_key=key,
            http_ca_file=ca,
            requested_poll_freq=dt.timedelta(seconds=1),
            ven_lookup=lambda ven_id: known,
        )

        async def on_registration(registration_info):
            self.registrations += 1
            return VEN_ID, known["registration_id"]

        async def on_report(
            ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval
        ):
            return self.telemetry[resource_id, scale, unit].extend, dt.timedelta(seconds=2)

        self.server.add_handler("on_create_party_registration", on_registration)
        self.server.add_handler("on_register_report", on_report)
        await self.server.run()

    def _ask(self, name, act):
        """Gives the VEN's answer."""

        def note(ven_id, event_id, opt_type):
            self.answers[event_id] = opt_type

        async def ask():
            self.answers.pop(name, None)
            self.server.event_callbacks[name] = act(note), note

        self._call(ask())
        return wait_for(lambda: self.answers.get(name), f"an answer to {name}", 40)

    def _without(self, name):
        events = self.server.events.get(VEN_ID, [])
        self.server.events[VEN_ID] = [event for event in events if event.event_descriptor.event_id != name]

    def send(self, name, *signals, modification=0, is_test=False):
        about = objects.EventDescriptor(name, modification, "oadr://programme", "far", test_event=is_test)
        event = objects.Event(about, list(signals), targets=[objects.Target(ven_id=VEN_ID)])

        def replace(note):
            self._without(name)
            self.server.add_raw_event(VEN_ID, event, note)

        return self._ask(name, replace)

    def cancel(self, name):
        return self._ask(name, lambda _: self.server.cancel_event(VEN_ID, name))

    def next_answer(self, name):
        return self._ask(name, lambda _: None)

    def forget(self, name):
        self._loop.call_soon_threadsafe(self._without, name)
