"""An OpenADR event, as openleadr gives it, in the service's terms."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wattshed_common.errors import InputError
from wattshed_models.dispatch.events import STEP_S, Kind
from wattshed_stream.dispatch.openadr.settings import VenSettings

Parsed = Mapping[str, Any]

_TO_KILO = {
    "p": 1e-15,
    "n": 1e-12,
    "micro": 1e-9,
    "m": 1e-6,
    "c": 1e-5,
    "d": 1e-4,
    "none": 1e-3,
    "k": 1.0,
    "M": 1e3,
    "G": 1e6,
    "T": 1e9,
}
#: An event with no duration lasts until it is cancelled. This is as long as one of ours can be.
_OPEN_ENDED_S = 12 * 3600


class Ask(NamedTuple):
    """One interval's call on the fleet: in kW, or else as a share of the firm flexibility."""

    kind: Kind
    start_s: int
    end_s: int
    kw: float | None
    firm_share: float = 0.0


class Price(NamedTuple):
    start_s: int
    end_s: int
    per_kwh: float


def read_signals(event: Parsed, settings: VenSettings) -> tuple[list[Ask], list[Price]]:
    """An InputError says why the event cannot be followed."""
    signals = event["event_signals"]
    signals = signals if isinstance(signals, list) else signals["event_signals"]
    simple, dispatched, prices = [], [], []
    for signal in signals:
        name, kind = signal["signal_name"].upper(), signal["signal_type"]
        intervals = list(_intervals(signal, event["active_period"]))
        if (name, kind) == ("SIMPLE", "level"):
            simple += [ask for interval in intervals for ask in _simple(*interval, settings)]
        elif name == "LOAD_DISPATCH" and kind in ("delta", "setpoint"):
            to_kw = _to_kw(signal)
            for start_s, end_s, value in intervals:
                dispatched += _dispatch(kind, start_s, end_s, value * to_kw, settings)
        elif (name, kind) == ("ELECTRICITY_PRICE", "price"):
            _check_price(signal, settings)
            prices += [Price(*interval) for interval in intervals]
        else:
            raise InputError(f"a {name} signal of type {kind} is not supported")
    # VTNs often send SIMPLE beside a fuller signal, for VENs that know nothing else.
    is_fuller = any(signal["signal_name"].upper() != "SIMPLE" for signal in signals)
    return _joined(dispatched if is_fuller else simple), prices


def _intervals(signal: Parsed, period: Parsed) -> Iterator[tuple[int, int, float]]:
    """An interval with no start of its own follows the one before."""
    start: dt.datetime = period["dtstart"]
    for interval in signal["intervals"]:
        start = interval.get("dtstart") or start
        end = start + (interval.get("duration") or period["duration"] or dt.timedelta(seconds=_OPEN_ENDED_S))
        if not math.isfinite(value := float(interval["signal_payload"])):
            raise InputError("a signal's value is not a number")
        yield int(start.timestamp()), int(end.timestamp()), value
        start = end


def _on_steps(start_s: int, end_s: int) -> tuple[int, int]:
    """To the nearest five minutes, so that intervals which touch still do."""
    start_s, end_s = ((time_s + STEP_S // 2) // STEP_S * STEP_S for time_s in (start_s, end_s))
    if end_s <= start_s:
        raise InputError("an interval is shorter than five minutes")
    return start_s, end_s


def _simple(start_s: int, end_s: int, level: float, settings: VenSettings) -> list[Ask]:
    if level not in (0, 1, 2, 3):
        raise InputError(f"SIMPLE has levels 0 to 3, not {level:g}")
    share = settings.simple_levels[int(level) - 1] if level else 0.0
    return [Ask("lower", *_on_steps(start_s, end_s), None, share)] if share else []


def _dispatch(signal_type: str, start_s: int, end_s: int, kw: float, settings: VenSettings) -> list[Ask]:
    if abs(kw) > 1e7:
        raise InputError(f"{kw:g} kW is not plausible")
    if signal_type == "setpoint":
        if kw < 0:
            raise InputError("a setpoint below zero is not supported")
        return [Ask("import_limit", *_on_steps(start_s, end_s), kw)]
    raises = (kw > 0) == (settings.positive_delta == "raise")
    return [Ask("raise" if raises else "lower", *_on_steps(start_s, end_s), abs(kw))] if kw else []


def _unit(signal: Parsed) -> Parsed | None:
    """openleadr leaves a unit as it was in the XML if an earlier signal of the event had none."""
    for name, item in signal.items():
        if isinstance(item, Mapping) and "item_units" in item:
            scale, description = item.get("si_scale_code", "none"), item.get("item_description")
            return {"name": name, "unit": item["item_units"], "scale": scale, "description": description}
    return signal.get("measurement")


def _to_kw(signal: Parsed) -> float:
    """A signal that names no unit is taken to be in kW."""
    if not (unit := _unit(signal)):
        return 1.0
    if unit.get("unit") != "W" or unit.get("scale", "none") not in _TO_KILO:
        raise InputError(f"LOAD_DISPATCH must be real power in W, not {unit.get('description')}")
    return _TO_KILO[unit.get("scale", "none")]


def _check_price(signal: Parsed, settings: VenSettings) -> None:
    if settings.usual_price_per_kwh is None:
        raise InputError("price signals need usual_price_per_kwh in the VEN's settings")
    unit = _unit(signal)
    if unit and (str(unit.get("name")).lower() != "currencyperkwh" or unit.get("scale", "none") != "none"):
        raise InputError(f"ELECTRICITY_PRICE must be in currency per kWh, not {unit.get('description')}")


def _joined(asks: list[Ask]) -> list[Ask]:
    """Like intervals that touch are one event, so that their energy is judged together."""
    joined: list[Ask] = []
    for ask in sorted(asks, key=lambda one: one.start_s):
        if joined and ask.start_s < joined[-1].end_s:
            raise InputError("its intervals overlap")
        if joined and joined[-1]._replace(start_s=joined[-1].end_s, end_s=ask.end_s) == ask:
            ask = ask._replace(start_s=joined.pop().start_s)
        joined.append(ask)
    return joined
