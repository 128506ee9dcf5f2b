"""A simulated home under the controller, whose forecast is its usual day."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

from wattshed_common.control import HouseholdDemand, SimulatedHome
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.simulation.closed_loop import ClosedLoop
from wattshed_models.tariffs import PriceBook

BATTERY = Battery(6.0, 3.0)
HOUR_S = 3600


def sydney(*parts):
    return int(dt.datetime(*parts, tzinfo=ZoneInfo("Australia/Sydney")).timestamp())


MIDNIGHT_S = sydney(2024, 6, 3)


def at(hours):
    """The time this many hours after the first midnight."""
    return MIDNIGHT_S + round(hours * HOUR_S)


def usual_load_kw(time_s):
    return 1.2 if 17 <= (time_s - MIDNIGHT_S) / HOUR_S % 24 < 22 else 0.4


def usual_solar_kw(time_s):
    return 2.5 if 9 <= (time_s - MIDNIGHT_S) / HOUR_S % 24 < 15 else 0.0


def nothing(time_s):
    return 0.0


class Rig:
    """``load`` and ``sun`` give kW at a time. Further keywords are the site's settings."""

    def __init__(
        self,
        load=usual_load_kw,
        sun=nothing,
        trips=(),
        prices=(),
        step_s=1800,
        start_s=MIDNIGHT_S,
        **settings,
    ):
        self.settings = SiteSettings(**{"site": "home", "control": True, "tariff": "tou"} | settings)
        self.load, self.solar, self.step_s, self.now_s = load, sun, step_s, start_s
        self.prices = PriceBook.holding(prices)
        self.home = SimulatedHome(self.settings, trips)
        self.loop = ClosedLoop(self.home, SiteContext(self.settings), self.forecast, self.prices)
        self.steps, self.outputs = {}, []

    def forecast(self, now_s):
        start_s = now_s - now_s % HOUR_S
        load, solar = (
            np.array([kw(start_s + hour * HOUR_S) for hour in range(48)]) for kw in (self.load, self.solar)
        )

        def bands(kwh):
            return Bands(*(tuple((kwh + offset).tolist()) for offset in (0, -0.2, 0, 0.3)))

        return Forecast(self.settings.site, now_s, start_s, bands(load - solar), bands(load), bands(solar))

    def run_until(self, end_s, load=None, drawn_l=nothing):
        """``load`` is what really happens, if that is not what was forecast."""
        while self.now_s < end_s:
            now_s = self.now_s
            load_kw = (load or self.load)(now_s)
            demand = HouseholdDemand(load_kw, solar_kw=self.solar(now_s), drawn_l=drawn_l(now_s))
            step, outputs = self.loop.step(now_s, self.step_s, demand)
            self.steps[now_s] = step
            self.outputs += outputs
            self.now_s += self.step_s
        return self

    def send(self, message):
        return self.loop.controller.receive(message, self.loop.context)

    def all(self, kind):
        """The controller's outputs of this type so far."""
        return [output for output in self.outputs if isinstance(output, kind)]

    def kw(self, name, start_s=0, end_s=np.inf):
        """One of the home's powers, such as ``grid``, in each step that started in this span."""
        return np.array(
            [getattr(step, f"{name}_kw") for time_s, step in self.steps.items() if start_s <= time_s < end_s]
        )
