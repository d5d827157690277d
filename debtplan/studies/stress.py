"""Repricing a plan under moves of the curve that one factor cannot make."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.market.curves import get_latest_zero_rates, to_zero_rates
from debtplan.inputs.tables.dates import add_months, format_date, year_of, years_between
from debtplan.instruments.bills import classify_residual
from debtplan.instruments.registry import Holding, map_holdings
from debtplan.models.auctions.measures import (
    compute_unit_costs,
    find_stored_measure,
    get_measure_name,
)
from debtplan.models.auctions.valuation import get_decided_sizes, value_sales
from debtplan.models.reconciliation import can_be_costed, read_plan_result, require_plan
from debtplan.planning.calendar import find_central_scenario
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import later_quarter_times
from debtplan.rates.market import Market
from debtplan.rates.model import RateModel

NO_SHOCK = "no shock"
_TENORS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_TWIST = np.interp(_TENORS, [2, 20], [-0.005, 0.005])
_SHOCKS = {
    NO_SHOCK: 0 * _TENORS,
    "parallel +100 bp": 0.01 + 0 * _TENORS,
    "parallel -100 bp": -0.01 + 0 * _TENORS,
    "steeper: 2Y -50, 20Y +50": _TWIST,
    "flatter: 2Y +50, 20Y -50": -_TWIST,
}


def stress(
    plan: xr.Dataset, history: xr.DataArray | None = None, cost: Rule | None = None
) -> pd.DataFrame:
    """Cost a plan's central calendar under shocks to the curve, and to any inflation.

    Parameters
    ----------
    plan
        A plan that was made from a case.
    history
        Yields from `read_yields`; by default the plan's own window. Each whole year of them is a
        shock too: an auction's curve moves as the curve moved by the same point of that year.
    cost
        The plan's cost measure, if that is one of your own.

    Returns
    -------
    pandas.DataFrame
        For each shock the `cost`, and its `change` from that with no shock.

    Examples
    --------
    >>> import debtplan as dp
    >>> plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case("example"), steps=1))
    >>> bool(dp.stress(plan).change["parallel +100 bp"] > 0)
    True
    """
    require_plan(plan)
    if any(name not in plan for name in ("cash", "flow_date", "parameters")):
        raise InputError("A stress test needs a plan made from a case. Solve one first.")
    solved = read_plan_result(plan)
    measure = cost or find_stored_measure(solved)
    if measure is None:
        raise InputError(
            f"This plan's costs are on your own measure, {get_measure_name(solved)!r}. To stress it, "
            "pass that measure as `cost`."
        )
    if not can_be_costed(solved):
        warnings.warn(
            "This plan was solved on a cost expression of your own. The stress test is of the "
            "sales alone, and leaves out whatever yours adds.",
            DebtplanWarning,
            stacklevel=2,
        )
    market = restore_market(solved)
    stated, replays = _list_shocks(solved, market, history)
    shocks = stated | replays

    # Each shock becomes a scenario, in which the plan sells its central calendar.
    central = solved.isel(scenario=[find_central_scenario(solved)] * len(shocks))
    central = central.assign(scenario=np.arange(len(shocks)))
    shocked = _shift_rates(central, market, np.array(list(shocks.values())))
    others = np.array([market.stress_shocks.get(name, 0) for name in shocks])
    shocked = market.apply_stress(shocked, others)
    unit_cost = compute_unit_costs(shocked, measure)
    if classify_residual(solved).has_cost:
        costs = value_sales(shocked.assign(unit_cost=unit_cost), get_decided_sizes(central))[
            "cost"
        ].values
    else:
        market_value = central.nominal * central.cash_price / PAR
        costs = (market_value * unit_cost).sum(["auction", "bond"]).values
    table = pd.DataFrame({"cost": costs, "change": costs - costs[0]}, index=list(shocks))
    table.attrs["replays"] = len(replays)
    return table


def _list_shocks(
    plan: Problem, market: Market, history: xr.DataArray | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the stated shocks, and the replays of past years.

    Each is a shift of the curve, on (auction and then the year's end, tenor).
    """
    days = np.r_[plan.date.values.astype("datetime64[D]"), plan.end]
    offsets = np.maximum(days - plan.today, 0)
    shocks = {name: np.tile(shift, (len(offsets), 1)) for name, shift in _SHOCKS.items()}
    shocks |= dict.fromkeys(market.stress_shocks, shocks[NO_SHOCK])
    history = plan.yields.rename(yield_date="date") if history is None else history
    return shocks, _replay_past_years(history, plan.today, offsets)


def _shift_rates(central: Problem, market: Market, shifts: np.ndarray) -> Problem:
    """Move each scenario's prices and rates. `shifts` are on (scenario, time, tenor)."""
    ahead = np.flatnonzero(~central.past.values)
    waits = years_between(central.today, central.settlement.values)

    def model_prices(holding: Holding) -> np.ndarray:
        model = holding.instrument.denomination.discount_model(market)
        values = np.empty((len(ahead), len(shifts), holding.bond_mask.sum()))
        for row, auction in enumerate(ahead.tolist()):
            log_discount = partial(_shifted_log_discount, model, waits[auction], shifts[:, auction])
            values[row] = holding.payments.clean_prices(auction, log_discount)
        return holding.instrument.interest.quote_prices(values)

    # Shocks move the plan's own prices, which need not be the model's central ones.
    accrued = central.accrued.values[ahead, None]
    dirty = map_holdings(central, model_prices) + accrued
    prices = central.price.values.copy()
    prices[ahead] = (prices[ahead] + accrued) * dirty / dirty[:, :1] - accrued
    shocked = central.assign(price=central.price.copy(data=prices))
    if "short_rate" in central:
        shocked = shocked.assign(short_rate=central.short_rate + shifts[:, :-1, 0].T)
    if "rate_surprise" in central:  # the year's last move lasts, so refinancing meets it too
        times = later_quarter_times(central) - later_quarter_times(central)[0]
        forwards = np.gradient(_interpolate_shifts(shifts[:, -1], times) * times, times, axis=1)
        shocked = shocked.assign(rate_surprise=(("scenario", "later_quarter"), forwards))
    return shocked


def _shifted_log_discount(
    model: RateModel, wait: float, shifts: np.ndarray, years: np.ndarray
) -> np.ndarray:
    return model.log_price(wait, years) - _interpolate_shifts(shifts, years) * years


def _interpolate_shifts(shifts: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Shifts (shock, tenor) at other maturities, flat beyond the ends."""
    return shifts @ np.array([np.interp(years, _TENORS, unit) for unit in np.eye(len(_TENORS))])


def _replay_past_years(
    history: xr.DataArray, today: np.datetime64, offsets: np.ndarray
) -> dict[str, np.ndarray]:
    """Moves over each year of the history that starts at the review's point in the calendar."""
    zeros, years = to_zero_rates(history), {}
    dates = zeros.date.values.astype("datetime64[D]")
    for back in range(year_of(dates[0]) - year_of(today), year_of(dates[-1]) - year_of(today) + 1):
        start = add_months(today, 12 * back)
        if not dates[0] - 7 <= start or start + offsets[-1] > dates[-1] + 7:
            continue
        try:
            days = np.maximum(np.r_[start - 1, start + offsets], dates[0])
            rows = np.array(
                [get_latest_zero_rates(zeros, day, "a stress test").values for day in days]
            )
        except InputError:  # a hole in the history
            continue
        moves, tenors = rows[1:] - rows[0], zeros.tenor.values
        if (quoted := ~np.isnan(moves)).any(axis=1).all():
            years[f"as from {format_date(start)}"] = np.array(
                [
                    np.interp(_TENORS, tenors[q], move[q])
                    for move, q in zip(moves, quoted, strict=True)
                ]
            )
    return years
