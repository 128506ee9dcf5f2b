"""Convert the signals of an OpenADR event into power requests and prices.

The event has been parsed by the openleadr library. A SIMPLE signal gives a level from 0 to 3, a LOAD_DISPATCH
signal a change in power or a limit, and an ELECTRICITY_PRICE signal a price. Firm flexibility is the part of
the sites' offers that can be promised, allowing for sites that fail to deliver.
"""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wattshed_common.errors import InputError
from wattshed_models.dispatch.events import STEP_S, Kind
from wattshed_stream.dispatch.openadr.settings import VenSettings

OpenAdrPayload = Mapping[str, Any]

#: The kW in one unit of a signal in watts, for each of OpenADR's SI scale codes.
_KW_PER_UNIT = {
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
_MAX_PLAUSIBLE_KW = 1e7
#: An OpenADR event with no duration lasts until it is cancelled. It is given the longest that we allow.
_OPEN_ENDED_S = 12 * 3600


class PowerRequest(NamedTuple):
    """What one interval asks of the fleet.

    If ``kw`` is ``None``, it asks for ``firm_share`` of the firm flexibility.
    """

    kind: Kind
    start_s: int
    end_s: int
    kw: float | None
    firm_share: float = 0.0


class PriceInterval(NamedTuple):
    """A price in dollars per kWh, and the time for which it applies."""

    start_s: int
    end_s: int
    per_kwh: float


def read_signals(
    event: OpenAdrPayload, settings: VenSettings
) -> tuple[list[PowerRequest], list[PriceInterval]]:
    """Return an event's requests and prices, or raise an ``InputError`` saying why it is unsupported."""
    signals = event["event_signals"]
    signals = signals if isinstance(signals, list) else signals["event_signals"]
    simple = []
    dispatched = []
    prices = []
    for signal in signals:
        name = signal["signal_name"].upper()
        kind = signal["signal_type"]
        intervals = list(_intervals(signal, event["active_period"]))
        if (name, kind) == ("SIMPLE", "level"):
            simple += [request for interval in intervals for request in _simple_requests(*interval, settings)]
        elif name == "LOAD_DISPATCH" and kind in ("delta", "setpoint"):
            kw_per_unit = _kw_per_unit(signal)
            for start_s, end_s, value in intervals:
                dispatched += _load_dispatch_requests(
                    signal_type=kind, start_s=start_s, end_s=end_s, kw=value * kw_per_unit, settings=settings
                )
        elif (name, kind) == ("ELECTRICITY_PRICE", "price"):
            _check_price(signal, settings)
            prices += [PriceInterval(*interval) for interval in intervals]
        else:
            raise InputError(f"a {name} signal of type {kind} is not supported")
    # Servers often add a SIMPLE signal for clients that support nothing else. It is then ignored.
    has_other_signals = any(signal["signal_name"].upper() != "SIMPLE" for signal in signals)
    return _merge_adjacent(dispatched if has_other_signals else simple), prices


def _intervals(signal: OpenAdrPayload, period: OpenAdrPayload) -> Iterator[tuple[int, int, float]]:
    """Yield each interval's start, end and value. One with no start begins when the previous one ends."""
    start: dt.datetime = period["dtstart"]
    for interval in signal["intervals"]:
        start = interval.get("dtstart") or start
        duration = interval.get("duration") or period["duration"] or dt.timedelta(seconds=_OPEN_ENDED_S)
        end = start + duration
        value = float(interval["signal_payload"])
        if not math.isfinite(value):
            raise InputError("a signal's value is not a number")
        yield int(start.timestamp()), int(end.timestamp()), value
        start = end


def _round_to_steps(start_s: int, end_s: int) -> tuple[int, int]:
    """Round both ends to the nearest five minutes, so that adjacent intervals stay adjacent."""
    start_s, end_s = ((time_s + STEP_S // 2) // STEP_S * STEP_S for time_s in (start_s, end_s))
    if end_s <= start_s:
        raise InputError("an interval is shorter than five minutes")
    return start_s, end_s


def _simple_requests(start_s: int, end_s: int, level: float, settings: VenSettings) -> list[PowerRequest]:
    if level not in (0, 1, 2, 3):
        raise InputError(f"SIMPLE has levels 0 to 3, not {level:g}")
    share = settings.simple_levels[int(level) - 1] if level else 0.0
    if not share:
        return []
    start_s, end_s = _round_to_steps(start_s, end_s)
    return [PowerRequest("lower", start_s, end_s, kw=None, firm_share=share)]


def _load_dispatch_requests(
    signal_type: str, start_s: int, end_s: int, kw: float, settings: VenSettings
) -> list[PowerRequest]:
    if abs(kw) > _MAX_PLAUSIBLE_KW:
        raise InputError(f"{kw:g} kW is not plausible")
    if signal_type == "setpoint":
        if kw < 0:
            raise InputError("a setpoint below zero is not supported")
        return [PowerRequest("import_limit", *_round_to_steps(start_s, end_s), kw)]
    if not kw:
        return []
    raises = (kw > 0) == (settings.positive_delta == "raise")
    start_s, end_s = _round_to_steps(start_s, end_s)
    return [PowerRequest("raise" if raises else "lower", start_s, end_s, kw=abs(kw))]


def _unit(signal: OpenAdrPayload) -> OpenAdrPayload | None:
    """Return the signal's unit. openleadr leaves it in its XML form if an earlier signal had no unit."""
    for name, item in signal.items():
        if isinstance(item, Mapping) and "item_units" in item:
            scale = item.get("si_scale_code", "none")
            description = item.get("item_description")
            return {"name": name, "unit": item["item_units"], "scale": scale, "description": description}
    return signal.get("measurement")


def _kw_per_unit(signal: OpenAdrPayload) -> float:
    """Return the factor that converts the signal's values to kW. A signal with no unit is taken as kW."""
    unit = _unit(signal)
    if not unit:
        return 1.0
    if unit.get("unit") != "W" or unit.get("scale", "none") not in _KW_PER_UNIT:
        raise InputError(f"LOAD_DISPATCH must be real power in W, not {unit.get('description')}")
    return _KW_PER_UNIT[unit.get("scale", "none")]


def _check_price(signal: OpenAdrPayload, settings: VenSettings) -> None:
    if settings.usual_price_per_kwh is None:
        raise InputError("price signals need usual_price_per_kwh in the VEN's settings")
    unit = _unit(signal)
    if unit and (str(unit.get("name")).lower() != "currencyperkwh" or unit.get("scale", "none") != "none"):
        raise InputError(f"ELECTRICITY_PRICE must be in currency per kWh, not {unit.get('description')}")


def _merge_adjacent(requests: list[PowerRequest]) -> list[PowerRequest]:
    """Merge adjacent equal requests into one, so that the energy they need is assessed together."""
    merged: list[PowerRequest] = []
    for request in sorted(requests, key=lambda request: request.start_s):
        if merged and request.start_s < merged[-1].end_s:
            raise InputError("its intervals overlap")
        if merged and _continues(merged[-1], request):
            merged[-1] = request._replace(start_s=merged[-1].start_s)
        else:
            merged.append(request)
    return merged


def _continues(earlier: PowerRequest, later: PowerRequest) -> bool:
    is_same = (earlier.kind, earlier.kw, earlier.firm_share) == (later.kind, later.kw, later.firm_share)
    return is_same and earlier.end_s == later.start_s
