"""The built-in tariffs: flat and time-of-use rates, each with or without a demand charge.

Their prices, in dollars, are the retail and network tariffs of Azuatalam, Chapman and Verbič (2020),
Tables IV and V. The time-of-use periods apply on every day of the week.
"""

from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import DailyCharge, DemandCharge, Rate, Tariff, Window

#: Dollars a month for each kW of peak demand.
_DEMAND_PER_KW = 4.2112
_PEAK = (Window(times=("07:00-09:00", "17:00-20:00")),)
_SHOULDER = (Window(times=("09:00-17:00", "20:00-22:00")),)

_Rates = tuple[Rate, ...]


def _anytime(per_kwh: float) -> _Rates:
    return (Rate(per_kwh, name="anytime"),)


def _time_of_use(*, off_peak: float, shoulder: float, peak: float) -> _Rates:
    return (
        Rate(peak, name="peak", when=_PEAK),
        Rate(shoulder, name="shoulder", when=_SHOULDER),
        Rate(off_peak, name="off-peak"),
    )


def _six_tariffs(
    *,
    prefix: str,
    supply_per_day: float,
    feed_in_per_kwh: float,
    flat: _Rates,
    tou: _Rates,
    flat_with_demand: _Rates,
    tou_with_demand: _Rates,
) -> list[Tariff]:
    """The flat and time-of-use (``tou``) tariffs, each in three versions.

    The plain name has no demand charge. A name ending in ``d`` charges for the month's highest half hour of
    import. A name ending in ``d4`` charges for the mean of the month's four highest daily peaks.
    """

    def tariff(name: str, usage: _Rates, *demand: DemandCharge) -> Tariff:
        return Tariff(
            name=prefix + name,
            usage=usage,
            feed_in=_anytime(feed_in_per_kwh),
            daily=(DailyCharge(supply_per_day),),
            demand=demand,
        )

    monthly_peak = DemandCharge(_DEMAND_PER_KW)
    top_four_days = DemandCharge(_DEMAND_PER_KW, top_days=4)
    return [
        tariff("flat", flat),
        tariff("tou", tou),
        tariff("flatd", flat_with_demand, monthly_peak),
        tariff("toud", tou_with_demand, monthly_peak),
        tariff("flatd4", flat_with_demand, top_four_days),
        tariff("toud4", tou_with_demand, top_four_days),
    ]


_RETAIL = _six_tariffs(
    prefix="",
    supply_per_day=1.5511,
    feed_in_per_kwh=0.09,
    flat=_anytime(0.313170),
    tou=_time_of_use(off_peak=0.213400, shoulder=0.371470, peak=0.385880),
    flat_with_demand=_anytime(0.235018),
    tou_with_demand=_time_of_use(off_peak=0.188532, shoulder=0.279319, peak=0.286750),
)
#: The network operator's charges alone, without the retailer's.
_NETWORK = _six_tariffs(
    prefix="network-",
    supply_per_day=0.8568,
    feed_in_per_kwh=0.0,
    flat=_anytime(0.110321),
    tou=_time_of_use(off_peak=0.046287, shoulder=0.126922, peak=0.139934),
    flat_with_demand=_anytime(0.032169),
    tou_with_demand=_time_of_use(off_peak=0.021419, shoulder=0.034771, peak=0.040804),
)
#: A rate with no fixed part, which charges exactly the price from the dynamic price feed.
_PASS_THROUGH = (Rate(0.0, name="dynamic", dynamic_factor=1.0),)
_DYNAMIC = Tariff(
    name="dynamic",
    usage=_PASS_THROUGH,
    feed_in=_PASS_THROUGH,
    notes=("the dynamic prices alone, with no other charges",),
)

BUILTIN_TARIFFS = {tariff.name: tariff for tariff in (*_RETAIL, *_NETWORK, _DYNAMIC)}


def builtin_tariff(name: str) -> Tariff:
    """The built-in tariff of this name, ignoring letter case. An unknown name raises ``InputError``."""
    try:
        return BUILTIN_TARIFFS[name.strip().lower()]
    except KeyError:
        raise InputError(f"unknown tariff {name!r}; built in are {', '.join(BUILTIN_TARIFFS)}") from None


def tariff_of(settings: SiteSettings) -> Tariff | None:
    """The tariff that a site's settings name or hold, if any."""
    return builtin_tariff(settings.tariff) if isinstance(settings.tariff, str) else settings.tariff
