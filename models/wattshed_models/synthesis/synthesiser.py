"""Fit a fleet of measured homes, and make any number of synthetic ones from it."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.devices import HotWater, Solar
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, LocalDay, calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.day_correlation import DEMAND_RHYTHM, SOLAR_RHYTHM, DayCorrelation
from wattshed_models.synthesis.days import Dates, MeasuredHome, elapsed_kwh
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.hot_water import DrawModel, default_draws, fit_draws
from wattshed_models.synthesis.keyed_rng import KeyedRng
from wattshed_models.synthesis.markov import Chain, MarkovModel

Method = Literal["esog", "markov"]

#: A fixed array rarely averages more than this share of its rating over half an hour.
_PEAK_SHARE_OF_RATING = 0.85
#: An empty home's day is all zeros, like many a measured one. It gets a trickle, so that it is no copy.
_TRICKLE_KW = 0.004


class SourceHome(State):
    """What is kept of a measured home besides its load model."""

    settings: SiteSettings
    daily_kwh: float
    draws: DrawModel
    are_draws_measured: bool
    #: Its place among the solar model's homes.
    solar_index: int | None


class FleetModel(State):
    method: Method
    as_published: bool
    step_s: int
    #: The first and last whole days measured.
    first_day: dt.date
    last_day: dt.date
    sources: list[SourceHome]
    esog: list[EsogModel]
    demand: MarkovModel | None
    solar: MarkovModel | None
    demand_rhythm: DayCorrelation
    solar_rhythm: DayCorrelation


@dataclass(frozen=True, eq=False)
class SyntheticHome:
    #: With the tank, array and battery that the paper would give such a home.
    settings: SiteSettings
    #: The measured home that it stands for, or is most like.
    source: int
    start_s: int
    step_s: int
    load_kwh: Floats
    #: Only if its source has solar.
    solar_kwh: Floats | None
    drawn_l: Floats

    def series(self) -> SiteSeries:
        kwh = {"grid": self.load_kwh}
        if self.solar_kwh is not None:
            kwh = {"grid": self.load_kwh - self.solar_kwh, "solar": self.solar_kwh}
        return SiteSeries(self.settings, self.start_s, self.step_s, kwh)


def fit_fleet(
    homes: Sequence[MeasuredHome], esog: Sequence[EsogModel] = (), as_published: bool = False
) -> FleetModel:
    """With each home's ``esog`` model, which is slow enough to fit apart, or else by Markov chains."""
    loads = [home.load for home in homes]
    solar = [home.solar for home in homes if home.solar is not None]
    solar_indices = np.cumsum([home.solar is not None for home in homes]) - 1
    return FleetModel(
        "esog" if esog else "markov",
        as_published,
        DAY_S // loads[0].slots,
        dt.date.fromordinal(min(table.dates.ordinal[0] for table in loads)),
        dt.date.fromordinal(max(table.dates.ordinal[-1] for table in loads)),
        [_source(home, int(index)) for home, index in zip(homes, solar_indices, strict=True)],
        list(esog),
        None if esog else MarkovModel.fit("demand", loads, as_published),
        MarkovModel.fit("solar", solar, as_published) if solar else None,
        DEMAND_RHYTHM.refitted(loads),
        SOLAR_RHYTHM.refitted(solar) if solar else SOLAR_RHYTHM,
    )


def _source(home: MeasuredHome, solar_index: int) -> SourceHome:
    given = home.settings
    draws = None
    if home.water_heater is not None:
        draws = fit_draws(home.water_heater.kwh, given.hot_water or HotWater())
    solar = given.solar
    if solar is None and home.solar is not None:
        highest_kw = float(np.quantile(np.abs(home.solar.kwh), 0.999)) * home.solar.slots / 24
        solar = Solar(max(round(highest_kw / _PEAK_SHARE_OF_RATING, 1), 0.1))
    # Whole degrees keep the hemisphere and the sun's path, and do not give away the address.
    latitude, longitude = (
        None if each is None else float(round(each)) for each in (given.latitude, given.longitude)
    )
    settings = SiteSettings(
        given.site,
        zone=given.zone,
        holidays=given.holidays,
        latitude=latitude,
        longitude=longitude,
        solar=solar,
    )
    return SourceHome(
        settings,
        float(home.load.kwh.sum(axis=1).mean()),
        draws or (default_draws(given.occupants) if given.occupants else default_draws()),
        draws is not None,
        None if home.solar is None else solar_index,
    )


class Synthesiser:
    """Homes for a span of days. Each depends on the seed and its own number, not on how many there are."""

    def __init__(self, model: FleetModel, first: dt.date, days: int, seed: int) -> None:
        if days < 1 or first.year < 1970 or first.toordinal() + days > dt.date(2200, 1, 1).toordinal():
            raise InputError(f"cannot make {days} days from {first}: give one or more, between 1970 and 2199")
        self.model = model
        self._dates = [first + dt.timedelta(days=each) for each in range(days)]
        self._seed = seed % 2**64
        shared = np.random.default_rng([self._seed])
        self._shared_demand = model.demand_rhythm.run(days, shared)
        self._shared_solar = model.solar_rhythm.run(days, shared)
        # Homes with the same draws, as all have by default, are told apart by their load.
        daily_kwh = np.array([source.daily_kwh for source in model.sources])
        self._load_places = sizes.places_of(daily_kwh)
        self._water_places = sizes.places_of(
            np.array([source.draws.daily_l for source in model.sources]) + 1e-6 * daily_kwh
        )

    def days_at(self, source: SourceHome) -> list[LocalDay]:
        calendar = calendar_of(source.settings)
        return [calendar.day_on(date) for date in self._dates]

    def homes(self, count: int | None = None) -> Iterator[SyntheticHome]:
        """By default, one home in the place of each measured one."""
        for number in range(len(self.model.sources) if count is None else count):
            yield self.home(number, is_unobserved=count is not None)

    def home(self, number: int, is_unobserved: bool = True) -> SyntheticHome:
        """An ``esog`` home takes the measured ones in turn. An unobserved ``markov`` one joins a cluster."""
        model, rng = self.model, np.random.default_rng([self._seed, 1 + number])
        index, chain = number % len(model.sources), None
        if model.demand and (is_unobserved or model.as_published):
            index, chain = model.demand.unobserved(rng)
        elif model.demand:
            chain = model.demand.observed(index, rng)
        source = model.sources[index]
        calendar, days = calendar_of(source.settings), self.days_at(source)
        load_kwh = elapsed_kwh(calendar, days, self._load_kwh(index, chain, Dates.of(days), rng), False)
        solar_kwh = None if source.solar_index is None else self.solar_kwh(source, days, rng)
        drawn_l = elapsed_kwh(calendar, days, self._drawn_l(source.draws, number), False)
        settings = self._settings(index, number, rng)
        return SyntheticHome(settings, index, days[0].start_s, model.step_s, load_kwh, solar_kwh, drawn_l)

    def solar_kwh(self, source: SourceHome, days: Sequence[LocalDay], rng: np.random.Generator) -> Floats:
        """Generation like that of a measured home, which must have solar."""
        model, dates = self.model, Dates.of(days)
        assert model.solar and source.solar_index is not None
        kwh = model.solar.sample(model.solar.observed(source.solar_index, rng), dates, rng)
        if not model.as_published:
            kwh = model.solar_rhythm.reordered(kwh, dates.month, self._shared_solar, rng)
        return elapsed_kwh(calendar_of(source.settings), days, kwh, standard_time=True)

    def _load_kwh(self, index: int, chain: Chain | None, dates: Dates, rng: np.random.Generator) -> Floats:
        model = self.model
        if model.demand and chain:
            kwh, kinds = model.demand.sample(chain, dates, rng), 2 * dates.season + dates.is_weekend
        else:
            kwh, kinds = model.esog[index].sample(dates, rng), 7 * dates.season + dates.weekday
        if not model.as_published:
            kwh = model.demand_rhythm.reordered(kwh, kinds, self._shared_demand, rng)
        trickle_kwh = _TRICKLE_KW * 24 / kwh.shape[1]
        is_empty = np.abs(kwh).max(axis=1, keepdims=True) < trickle_kwh
        return kwh + is_empty * trickle_kwh * rng.random(kwh.shape)

    def _drawn_l(self, model: DrawModel, number: int) -> Floats:
        draws = model.sample(KeyedRng(self._seed), number, [date.toordinal() for date in self._dates])
        drawn_l = np.zeros((len(self._dates), DAY_S // self.model.step_s))
        np.add.at(
            drawn_l, (draws.row, (draws.hour * 3600 // self.model.step_s).astype(np.intp)), draws.litres
        )
        return drawn_l

    def _settings(self, index: int, number: int, rng: np.random.Generator) -> SiteSettings:
        source = self.model.sources[index]
        nudge = (rng.random() - 0.5) / len(self.model.sources)
        solar = source.settings.solar or sizes.solar_for(self._load_places[index] + nudge)
        return msgspec.structs.replace(
            source.settings,
            site=f"synthetic-{number + 1:05}",
            hot_water=sizes.tank_for(self._water_places[index] + nudge),
            solar=solar,
            battery=sizes.battery_for(solar),
        )
