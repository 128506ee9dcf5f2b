"""Make any number of synthetic homes, for any dates, from a model of a fleet of measured homes.

``fit_fleet`` makes the ``FleetModel``, which can be saved, and a ``Synthesiser`` draws homes from it. A
*source* is one of the measured homes, and a *slot* is one of a day's equal intervals, such as a half hour.
The modules ``esog`` (enveloped sum of Gaussians) and ``markov`` cite the papers that the two methods
follow.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.devices import HotWater, Solar
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay, calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.day_correlation import (
    DEFAULT_DEMAND_CORRELATION,
    DEFAULT_SOLAR_CORRELATION,
    DayCorrelation,
)
from wattshed_models.synthesis.days import Dates, DayTable, MeasuredHome, elapsed_kwh
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.hot_water import DrawModel, default_draws, fit_draws
from wattshed_models.synthesis.keyed_rng import KeyedRng
from wattshed_models.synthesis.markov import Chain, MarkovModel

#: How load is modelled: as an enveloped sum of Gaussians, or as Markov chains.
Method = Literal["esog", "markov"]

#: An array of unknown size is rated from its peak slot, which we assume to be this share of its rating.
_PEAK_SHARE_OF_RATING = 0.85
#: The peak slot is taken at this quantile, so that a few bad readings do not set it.
_PEAK_QUANTILE = 0.999
#: The least rating that is estimated.
_MIN_ARRAY_KW = 0.1
#: Small enough that load affects a home's rank by hot-water use only when volumes are equal.
_TIE_BREAK_L_PER_KWH = 1e-6
#: An empty home's synthetic day would be all zeros, and so an exact copy of measured days. It is given a
#: random load of up to this power instead.
_EMPTY_HOME_KW = 0.004


class SourceHome(State):
    """What a fleet model keeps of a measured home, besides the model of its load."""

    settings: SiteSettings
    #: The home's mean daily gross load.
    daily_kwh: float
    #: The model of the hot water that is drawn from its tank.
    draws: DrawModel
    #: Whether ``draws`` was fitted to a water-heater channel, or is the default.
    are_draws_measured: bool
    #: The home's index among the homes of the solar model, or ``None`` if it has no solar channel.
    solar_index: int | None


class FleetModel(State):
    """The fitted models of a fleet of measured homes. This is what a saved model file holds."""

    method: Method
    #: Whether the methods follow their papers, without our changes.
    as_published: bool
    #: The length of a slot.
    step_s: int
    #: The first and last whole days that were measured.
    first_day: dt.date
    last_day: dt.date
    sources: list[SourceHome]
    #: A load model for each source home, if the method is ``esog``.
    esog: list[EsogModel]
    #: The load model of all the homes, if the method is ``markov``.
    demand: MarkovModel | None
    #: Solar uses Markov chains under either method.
    solar: MarkovModel | None
    #: How daily energy is correlated between homes and days. ``name=`` is a field's key in saved models.
    demand_correlation: DayCorrelation = msgspec.field(name="demand_rhythm")
    solar_correlation: DayCorrelation = msgspec.field(name="solar_rhythm")


@dataclass(frozen=True, eq=False)
class SyntheticHome:
    """One synthetic home. Its series have a value for each ``step_s`` from ``start_s``."""

    #: The settings include a tank, an array and a battery, which ``sizes`` chooses.
    settings: SiteSettings
    #: The index of the measured home that this home was drawn from, or is most like.
    source: int
    start_s: int
    step_s: int
    #: Gross load.
    load_kwh: Floats
    #: Generation, or ``None`` unless the source home has a solar channel.
    solar_kwh: Floats | None
    #: Hot water drawn from the tank.
    drawn_l: Floats

    def series(self) -> SiteSeries:
        """The home as its meter would record it."""
        if self.solar_kwh is None:
            kwh = {"grid": self.load_kwh}
        else:
            kwh = {"grid": self.load_kwh - self.solar_kwh, "solar": self.solar_kwh}
        return SiteSeries(self.settings, start_s=self.start_s, step_s=self.step_s, kwh=kwh)


def fit_fleet(
    homes: Sequence[MeasuredHome], esog: Sequence[EsogModel] = (), as_published: bool = False
) -> FleetModel:
    """Fit a fleet model to homes that all have the same step.

    For the ``esog`` method, pass each home's fitted model. They are slow to fit, so the caller does that,
    and can do it in parallel. Without them, the method is ``markov``.
    """
    loads = [home.load for home in homes]
    solar = [home.solar for home in homes if home.solar is not None]
    solar_indices = np.cumsum([home.solar is not None for home in homes]) - 1
    return FleetModel(
        method="esog" if esog else "markov",
        as_published=as_published,
        step_s=DAY_S // loads[0].slots,
        first_day=dt.date.fromordinal(min(table.dates.ordinal[0] for table in loads)),
        last_day=dt.date.fromordinal(max(table.dates.ordinal[-1] for table in loads)),
        sources=[_source_home(home, int(index)) for home, index in zip(homes, solar_indices, strict=True)],
        esog=list(esog),
        demand=None if esog else MarkovModel.fit("demand", loads, as_published),
        solar=MarkovModel.fit("solar", solar, as_published) if solar else None,
        demand_correlation=DEFAULT_DEMAND_CORRELATION.refitted(loads),
        solar_correlation=DEFAULT_SOLAR_CORRELATION.refitted(solar) if solar else DEFAULT_SOLAR_CORRELATION,
    )


def _source_home(home: MeasuredHome, solar_index: int) -> SourceHome:
    settings = home.settings
    measured_draws = None
    if home.water_heater is not None:
        measured_draws = fit_draws(home.water_heater.kwh, tank=settings.hot_water or HotWater())
    assumed_draws = default_draws(settings.occupants) if settings.occupants else default_draws()
    solar = settings.solar
    if solar is None and home.solar is not None:
        solar = _estimated_array(home.solar)
    return SourceHome(
        settings=SiteSettings(
            settings.site,
            zone=settings.zone,
            holidays=settings.holidays,
            latitude=_to_whole_degree(settings.latitude),
            longitude=_to_whole_degree(settings.longitude),
            solar=solar,
        ),
        daily_kwh=float(home.load.kwh.sum(axis=1).mean()),
        draws=measured_draws or assumed_draws,
        are_draws_measured=measured_draws is not None,
        solar_index=None if home.solar is None else solar_index,
    )


def _estimated_array(generation: DayTable) -> Solar:
    peak_kw = float(np.quantile(np.abs(generation.kwh), _PEAK_QUANTILE)) * generation.slots / 24
    return Solar(capacity_kw=max(round(peak_kw / _PEAK_SHARE_OF_RATING, 1), _MIN_ARRAY_KW))


def _to_whole_degree(degrees: float | None) -> float | None:
    """Round a coordinate so that it keeps the hemisphere and the sun's path, but hides the address."""
    return None if degrees is None else float(round(degrees))


class Synthesiser:
    """Draws homes for a span of days.

    A home depends only on the model, the dates, the seed and its own number, so asking for more homes does
    not change the earlier ones.
    """

    def __init__(self, model: FleetModel, first: dt.date, days: int, seed: int) -> None:
        if days < 1 or first.year < 1970 or first.toordinal() + days > dt.date(2200, 1, 1).toordinal():
            raise InputError(f"cannot make {days} days from {first}: give one or more, between 1970 and 2199")
        self.model = model
        self._dates = [first + dt.timedelta(days=offset) for offset in range(days)]
        self._seed = seed % 2**64

        fleet_rng = np.random.default_rng([self._seed])
        self._fleet_demand_scores = model.demand_correlation.draw_scores(days, fleet_rng)
        self._fleet_solar_scores = model.solar_correlation.draw_scores(days, fleet_rng)

        daily_kwh = np.array([source.daily_kwh for source in model.sources])
        daily_l = np.array([source.draws.daily_l for source in model.sources])
        self._load_ranks = sizes.ranks_of(daily_kwh)
        # Homes with the default draws all use the same volume, so their load breaks the tie.
        self._water_ranks = sizes.ranks_of(daily_l + _TIE_BREAK_L_PER_KWH * daily_kwh)

    def days_at(self, source: SourceHome) -> list[LocalDay]:
        """The span's local days, in a measured home's time zone."""
        calendar = calendar_of(source.settings)
        return [calendar.day_on(date) for date in self._dates]

    def homes(self, count: int | None = None) -> Iterator[SyntheticHome]:
        """Draw ``count`` new homes or, by default, one home in the place of each measured one."""
        are_new = count is not None
        for number in range(len(self.model.sources) if count is None else count):
            yield self.home(number, is_new=are_new)

    def home(self, number: int, is_new: bool = True) -> SyntheticHome:
        """Draw the home with the given number.

        Homes take the measured homes' models in turn. The exception is a ``markov`` home that ``is_new``, or
        is made as published: it is assigned to a cluster at random.
        """
        model = self.model
        rng = np.random.default_rng([self._seed, 1 + number])
        source_index = number % len(model.sources)
        chain = None
        if model.demand and (is_new or model.as_published):
            source_index, chain = model.demand.draw_new_home(rng)
        elif model.demand:
            chain = model.demand.draw_measured_home(source_index, rng)

        source = model.sources[source_index]
        calendar = calendar_of(source.settings)
        days = self.days_at(source)
        # The order of these draws is part of what a seed reproduces.
        load_table = self._load_table(source_index, chain, dates=Dates.of(days), rng=rng)
        solar_kwh = None if source.solar_index is None else self.solar_kwh(source, days, rng)
        settings = self._settings(source_index, number, rng)
        return SyntheticHome(
            settings=settings,
            source=source_index,
            start_s=days[0].start_s,
            step_s=model.step_s,
            load_kwh=elapsed_kwh(calendar, days, load_table, standard_time=False),
            solar_kwh=solar_kwh,
            drawn_l=elapsed_kwh(calendar, days, self._draws_table(source.draws, number), standard_time=False),
        )

    def solar_kwh(self, source: SourceHome, days: Sequence[LocalDay], rng: np.random.Generator) -> Floats:
        """Draw a series of generation like that of a measured home, which must have a solar channel."""
        model, dates = self.model, Dates.of(days)
        assert model.solar and source.solar_index is not None
        chain = model.solar.draw_measured_home(source.solar_index, rng)
        kwh = model.solar.sample(chain, dates, rng)
        if not model.as_published:
            kwh = model.solar_correlation.reordered(
                kwh, day_classes=dates.month, fleet_scores=self._fleet_solar_scores, rng=rng
            )
        return elapsed_kwh(calendar_of(source.settings), days, kwh, standard_time=True)

    def _load_table(
        self, source_index: int, chain: Chain | None, *, dates: Dates, rng: np.random.Generator
    ) -> Floats:
        """Gross load in kWh, by day and slot."""
        model = self.model
        if model.demand and chain:
            kwh = model.demand.sample(chain, dates, rng)
            day_classes = dates.season_and_day_type
        else:
            kwh = model.esog[source_index].sample(dates, rng)
            day_classes = dates.season_and_weekday
        if not model.as_published:
            kwh = model.demand_correlation.reordered(
                kwh, day_classes=day_classes, fleet_scores=self._fleet_demand_scores, rng=rng
            )
        empty_home_kwh = _EMPTY_HOME_KW * 24 / kwh.shape[1]
        is_empty = np.abs(kwh).max(axis=1, keepdims=True) < empty_home_kwh
        return kwh + is_empty * empty_home_kwh * rng.random(kwh.shape)

    def _draws_table(self, model: DrawModel, number: int) -> Floats:
        """Hot water drawn in litres, by day and slot."""
        draws = model.sample(
            KeyedRng(self._seed), home=number, day=[date.toordinal() for date in self._dates]
        )
        slot = (draws.hour * HOUR_S // self.model.step_s).astype(np.intp)
        drawn_l = np.zeros((len(self._dates), DAY_S // self.model.step_s))
        np.add.at(drawn_l, (draws.row, slot), draws.litres)
        return drawn_l

    def _settings(self, source_index: int, number: int, rng: np.random.Generator) -> SiteSettings:
        """The source home's settings, with a new site name and sized devices. A measured array is kept."""
        source = self.model.sources[source_index]
        # Device sizes follow the home's rank among the measured homes, by load or by hot-water use. A small
        # sample has few distinct ranks, and would never give the rare sizes. So the rank is moved at random,
        # by up to half of the spacing between ranks.
        rank_offset = (rng.random() - 0.5) / len(self.model.sources)
        solar = source.settings.solar or sizes.solar_for(self._load_ranks[source_index] + rank_offset)
        return msgspec.structs.replace(
            source.settings,
            site=f"synthetic-{number + 1:05}",
            hot_water=sizes.tank_for(self._water_ranks[source_index] + rank_offset),
            solar=solar,
            battery=sizes.battery_for(solar),
        )
