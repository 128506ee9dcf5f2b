"""The tariffs of Azuatalam, Chapman and Verbič (2020), tables IV and V, on every day of the week."""

from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import DailyCharge, DemandCharge, Rate, Tariff, Window

_DEMAND_PER_KW = 4.2112
_PEAK = (Window(times=("07:00-09:00", "17:00-20:00")),)
_SHOULDER = (Window(times=("09:00-17:00", "20:00-22:00")),)


def _anytime(per_kwh: float) -> tuple[Rate, ...]:
    return (Rate(per_kwh, "anytime"),)


def _time_of_use(off_peak: float, shoulder: float, peak: float) -> tuple[Rate, ...]:
    return Rate(peak, "peak", _PEAK), Rate(shoulder, "shoulder", _SHOULDER), Rate(off_peak, "off-peak")


def _family(prefix: str, per_day: float, feed_in: float, **usage: tuple[Rate, ...]) -> list[Tariff]:
    def tariff(name: str, rates: tuple[Rate, ...], *demand: DemandCharge) -> Tariff:
        return Tariff(prefix + name, rates, _anytime(feed_in), daily=(DailyCharge(per_day),), demand=demand)

    monthly, top_four = DemandCharge(_DEMAND_PER_KW), DemandCharge(_DEMAND_PER_KW, top_days=4)
    return [
        *(tariff(name, usage[name]) for name in ("flat", "tou")),
        *(tariff(name, usage[name], monthly) for name in ("flatd", "toud")),
        *(tariff(f"{name}4", usage[name], top_four) for name in ("flatd", "toud")),
    ]


_RETAIL = _family(
    "", 1.5511, 0.09,
    flat=_anytime(0.313170), tou=_time_of_use(0.213400, 0.371470, 0.385880),
    flatd=_anytime(0.235018), toud=_time_of_use(0.188532, 0.279319, 0.286750),
)  # fmt: skip
_NETWORK = _family(
    "network-", 0.8568, 0.0,
    flat=_anytime(0.110321), tou=_time_of_use(0.046287, 0.126922, 0.139934),
    flatd=_anytime(0.032169), toud=_time_of_use(0.021419, 0.034771, 0.040804),
)  # fmt: skip
_PASS_THROUGH = (Rate(0.0, "dynamic", dynamic_factor=1.0),)
_DYNAMIC = Tariff(
    "dynamic", _PASS_THROUGH, _PASS_THROUGH, notes=("the dynamic prices alone, with no other charges",)
)

BUILTIN_TARIFFS = {tariff.name: tariff for tariff in (*_RETAIL, *_NETWORK, _DYNAMIC)}


def builtin_tariff(name: str) -> Tariff:
    try:
        return BUILTIN_TARIFFS[name.strip().lower()]
    except KeyError:
        raise InputError(f"unknown tariff {name!r}; built in are {', '.join(BUILTIN_TARIFFS)}") from None


def tariff_of(settings: SiteSettings) -> Tariff | None:
    return builtin_tariff(settings.tariff) if isinstance(settings.tariff, str) else settings.tariff
