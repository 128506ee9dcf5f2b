"""Schedule a home whose load, sunshine, hot-water use and trips are all known in advance."""

from itertools import pairwise

import numpy as np

from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import DAY_S, calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.devices import DemandSeries, device_models_of
from wattshed_models.planning import GridTerms, Method, Problem, Schedule, planner_for
from wattshed_models.planning.schedule import DEVICE_POWERS, DEVICE_STATES
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook, bill_series


def schedule_with_foresight(
    home: DemandSeries,
    tariff: Tariff,
    prices: PriceBook | None = None,
    method: Method = "fast",
    *,
    by_month: bool = True,
    mip_gap: float = 0.01,
    max_nodes: int = 200,
) -> Schedule:
    """The cheapest schedule for a known demand, as in Azuatalam, Chapman and Verbič (2020).

    Parameters
    ----------
    home
        The demand and the site's settings. The battery starts at its reserve, and the tank at its
        thermostat's cut-out.
    tariff, prices
        The tariff, and the prices that a dynamic one follows.
    method, mip_gap, max_nodes
        The planner, as for ``planner_for``.
    by_month
        Solve a month at a time, as the paper does, but with a day of the next month so that the storage
        does not end empty. Otherwise the span is one problem, which is slower and gives the true optimum.

    Returns
    -------
    Schedule
        Its series are NaN in the demand's gaps, and its ``cost`` is the bill for what could be priced.
    """
    prices = prices or PriceBook()
    planner = planner_for(method, mip_gap, max_nodes)
    devices = device_models_of(home.settings)
    known_steps = home.known_steps
    month_starts = known_steps.searchsorted(_first_steps_of_months(home)) if by_month else ()
    overlap_steps = DAY_S // home.step_s

    whole = Schedule(grid_kw=np.full(len(home.load_kw), np.nan))
    for first, end in pairwise(np.unique([0, *month_starts, len(known_steps)])):
        steps = known_steps[first : end + overlap_steps]
        terms = [device.foresight_terms(home, steps, so_far=whole) for device in devices]
        problem = Problem(
            hours=np.full(len(steps), home.step_s / 3600),
            net_load_kw=home.net_load_kw[steps],
            grid=_grid_terms(home, steps, tariff=tariff, prices=prices),
            devices=[device_terms for device_terms in terms if device_terms is not None],
        )
        _copy_into(whole, planner.solve(problem), steps=known_steps[first:end])

    metered = SiteSeries(
        home.settings, home.start_s, home.step_s, {"grid": whole.grid_kw * home.step_s / 3600}
    )
    whole.cost = sum(bill.priced_total for bill in bill_series(metered, tariff, prices))
    return whole


def _first_steps_of_months(home: DemandSeries) -> np.ndarray:
    starts_s = home.starts_s
    days = calendar_of(home.settings).days_between(home.start_s, int(starts_s[-1]) + 1)
    return starts_s.searchsorted([day.start_s for day in days[1:] if day.date.day == 1])


def _grid_terms(home: DemandSeries, steps: np.ndarray, tariff: Tariff, prices: PriceBook) -> GridTerms:
    """The tariff is applied to an unbroken run of steps, from which the gaps are then taken out."""
    edges_s = home.start_s + home.step_s * np.arange(steps[0], steps[-1] + 2)
    tariff_terms = TariffTerms(tariff, home.settings, edges_s, prices)
    demand = [month.term for month in tariff_terms.demand_terms(whole_months=False)]
    return tariff_terms.grid_terms(demand).restricted_to(steps - steps[0])


def _copy_into(whole: Schedule, part: Schedule, steps: np.ndarray) -> None:
    """Copy one solved period into these steps of the whole schedule, without its extra day at the end."""
    for name in ("grid_kw", *DEVICE_POWERS, *DEVICE_STATES):
        values = getattr(part, name)
        if not len(values):
            continue
        if not len(getattr(whole, name)):
            setattr(whole, name, np.full(len(whole.grid_kw), np.nan))
        getattr(whole, name)[steps] = values[: len(steps)]
    whole.relaxed += part.relaxed
    whole.is_optimal &= part.is_optimal
