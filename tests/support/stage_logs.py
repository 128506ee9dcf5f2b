"""Simulated logs that cause every stage event, and a way to watch what each stage does with them."""

from collections import defaultdict

from msgspec.structs import replace

from tests.support.homes import MONDAY_S, STRICT, home_readings, mild_weather
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.feeds import EndOfData, Prices, Tick
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import save
from wattshed_stream.engine import Engine, stage_runner
from wattshed_stream.engine.stage_list import STAGES

SITES = ("first", "second")
STEP_S = 1800
STEPS_PER_DAY = DAY_S // STEP_S


def metered_home(days, site, **options):
    """A home with solar, an unmetered car, a metered tank and a supply that is sometimes too high."""
    readings = []
    for reading in home_readings(days, site, solar=True, car=True, seed=SITES.index(site), **options):
        hour = (reading.start_s - MONDAY_S) // HOUR_S
        tank_kwh = 3.6 * reading.duration_s / HOUR_S if hour % 24 == 1 else 0.0
        grid_kwh, solar_kwh = reading.kwh
        metered = replace(
            reading,
            channels=("grid", "solar", "tank"),
            roles=("grid", "solar", "hot_water"),
            kwh=(grid_kwh + tank_kwh, solar_kwh, tank_kwh),
            volts_max=(260.0 if hour % 200 == 50 else 235.0,) * 3,
        )
        readings.append(metered)
    return readings


def eventful_log(start_s=MONDAY_S, days=36):
    """Two live homes with a clock change, gaps, late readings, replaced meters, and a battery at the end."""
    arrivals = [arrival for site in SITES for arrival in _arrivals(site, start_s, days)]
    ticks = [(now_s, Tick(now_s)) for now_s in range(start_s + STEP_S, start_s + days * DAY_S + 1, STEP_S)]
    price_s = start_s + (days - 1) * DAY_S + HOUR_S
    prices = [(price_s, Prices("spot", (price_s,), (STEP_S,), (0.3,)))]
    in_time_order = sorted(ticks + arrivals + prices, key=lambda arrival: arrival[0])
    return [
        mild_weather(days + 3, start_s, is_forecast=True),
        *(message for _, message in in_time_order),
        *map(EndOfData, SITES),
    ]


def _arrivals(site, start_s, days):
    """Each message of one home, with the time at which it reaches the service."""
    for step, reading in enumerate(metered_home(days, site, start_s=start_s)):
        day = step // STEPS_PER_DAY
        arrival_s = reading.start_s + STEP_S
        if 200 <= step < 230:  # Lost for good.
            continue
        if 500 <= step < 520:  # A day late.
            arrival_s += DAY_S
        if day == days - 1 and step % STEPS_PER_DAY in (20, 21):  # Lost, while the site is steered.
            continue
        if day >= 15:  # The tank's meter is exchanged daily.
            reading = replace(reading, channels=("grid", "solar", f"tank-{min(day, 26)}"))
        clock_error_s = 3 * HOUR_S if day == 2 else 0
        yield arrival_s, replace(reading, sent_s=arrival_s - clock_error_s)
    planned_s = start_s + (days - 1) * DAY_S
    settings = SiteSettings(site, battery=Battery(10, 5), tariff="tou", control=True)
    yield planned_s, settings
    yield planned_s + 22 * STEP_S, replace(settings, import_limit_kw=9.0)
    later_s = planned_s + 2 * HOUR_S
    yield later_s, DeviceState(site, "battery", later_s, charge_fraction=0.8)
    yield later_s, SetpointAck(site, "unknown", "battery", later_s, "applied")
    yield later_s, SiteOrder(site, "event", 1, later_s, later_s + HOUR_S, change_kw=-1.0)


class WatchedStage:
    """Passes each call on to a real stage. ``intercept(stage, batch)`` runs first, and may raise."""

    def __init__(self, stage, published, intercept):
        self.name, self.state_type, self.event_types = stage.name, stage.state_type, stage.event_types
        self.reset = stage.reset
        self._stage, self._published, self._intercept = stage, published, intercept

    def process(self, batch):
        self._intercept(self._stage, batch)
        results = self._stage.process(batch)
        self._published[self.name] += results
        return results


class WatchedEngine:
    """An engine that records what each stage publishes."""

    def __init__(self, options=STRICT, intercept=lambda stage, batch: None):
        #: Messages by the name of the stage that returned them.
        self.published = defaultdict(list)
        self._options, self._intercept = options, intercept
        self.engine = self._watching(lambda: Engine(options=options))

    def restart(self):
        parts = list(self.engine.snapshot())
        self.engine = self._watching(lambda: Engine.restore(parts, self._options))

    def site(self, site_id):
        return self.engine._sites[site_id]

    def saved_state(self, stage, site_id):
        """The encoded state that a stage holds for a site, or ``None`` for a stage that has none."""
        return None if stage.state_type is None else save(self.site(site_id).state(stage.state_type))

    def _watching(self, create_engine):
        stage_runner.STAGES = [
            lambda partition, create=create: WatchedStage(create(partition), self.published, self._intercept)
            for create in STAGES
        ]
        try:
            return create_engine()
        finally:
            stage_runner.STAGES = STAGES
