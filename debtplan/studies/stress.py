"""Stress tests: costing a plan's calendar under moves of the curve that its scenarios may lack.

A one-factor rate model, for instance, cannot twist the curve. A stress test holds the calendar of
the central scenario fixed, and reprices it under each of several shocks.

A shock is a shift Δ(t, τ) in the zero rate of tenor τ, at each auction date t and at the year's
end. A stated shock is the same at every t. A replay follows the moves of a past year. The rate
model's central discount factors P become

    P(t, t + τ) × exp(−Δ(t, τ) τ),

and each of the plan's dirty prices is scaled by the ratio of its shocked to its unshocked model
price. Shocks are given at the tenors `_TENORS`, and are linear between them and flat beyond.
"""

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
_TENORS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])  # years
# −50 bp up to two years, +50 bp from twenty, and linear in between.
_STEEPENING = np.interp(_TENORS, [2, 20], [-0.005, 0.005])
# The shift at each tenor, by the label of the shock. The rest of this module relies on the
# unshocked case being first.
_STATED_SHOCKS = {
    NO_SHOCK: np.zeros(len(_TENORS)),
    "parallel +100 bp": np.full(len(_TENORS), 0.01),
    "parallel -100 bp": np.full(len(_TENORS), -0.01),
    "steeper: 2Y -50, 20Y +50": _STEEPENING,
    "flatter: 2Y +50, 20Y -50": -_STEEPENING,
}
# A past year is replayed even if it overhangs either end of the history by this many days.
_HISTORY_OVERHANG_DAYS = 7

# Shifts of the curve by the label of the shock. Each is on (time, tenor), where the times are the
# auctions and then the year's end.
Shocks = dict[str, np.ndarray]


def stress(
    plan: xr.Dataset, history: xr.DataArray | None = None, cost: Rule | None = None
) -> pd.DataFrame:
    """Cost a plan's central calendar under shocks to the yield curve, and to any inflation.

    The bonds and sizes stay as the plan has them in its central scenario, and only auctions that
    are still to come are repriced. The shocks are parallel shifts of 100 basis points up and down,
    a steepening and a flattening, shocks to inflation if the plan has linked bonds, and a replay of
    each past year in `history`.

    Parameters
    ----------
    plan
        A plan that was made from a case.
    history
        Yields from `read_yields`. The default is the window of yields that the plan holds. Each
        year in them that covers the same days of the calendar as the rest of the plan is replayed:
        the curve at each auction moves as the curve had moved by that day of the past year.
    cost
        The cost measure, which is by default the plan's. You must pass it if it is one of your own.

    Returns
    -------
    pandas.DataFrame
        For each shock the `cost`, and its `change` from the cost with no shock. The number of past
        years that were replayed is in `attrs["replays"]`.

    Raises
    ------
    InputError
        If the plan was not made from a case, or its measure is your own and `cost` is not given.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> table = dp.stress(dp.STOCHASTIC.solve(scenarios, bucket="medium"))
    >>> table.index[:3].tolist()
    ['no shock', 'parallel +100 bp', 'parallel -100 bp']
    >>> bool(table.change["parallel +100 bp"] > 0)
    True
    """
    require_plan(plan)
    if any(name not in plan for name in ("cash", "flow_date", "parameters")):
        raise InputError("A stress test needs a plan made from a case. Solve one first.")
    solved = read_plan_result(plan)
    measure = cost or find_stored_measure(solved)
    if measure is None:
        raise InputError(
            f"This plan's costs are on your own measure, {get_measure_name(solved)!r}. To stress "
            "it, pass that measure as `cost`."
        )
    if not can_be_costed(solved):
        warnings.warn(
            "This plan was solved on a cost expression of your own. The stress test is of the "
            "sales alone, and leaves out whatever your expression adds.",
            DebtplanWarning,
            stacklevel=2,
        )

    market = restore_market(solved)
    stated, replays = _list_shocks(solved, market, history)
    shocks = stated | replays
    costs = _cost_under_shocks(solved, market, measure, shocks)
    table = pd.DataFrame({"cost": costs, "change": costs - costs[0]}, index=list(shocks))
    table.attrs["replays"] = len(replays)
    return table


def _cost_under_shocks(plan: Problem, market: Market, measure: Rule, shocks: Shocks) -> np.ndarray:
    """Return the cost of the plan's central calendar under each shock.

    Each shock becomes a scenario, which starts as a copy of the central one. All the shocks can
    then be costed at once, by the code that costs any scenario set.
    """
    central = plan.isel(scenario=[find_central_scenario(plan)] * len(shocks))
    central = central.assign(scenario=np.arange(len(shocks)))
    shocked = _shift_rates(central, market, np.array(list(shocks.values())))
    # A market may have shocks to other risk factors, such as inflation.
    factor_shocks = np.array([market.stress_shocks.get(label, 0) for label in shocks])
    shocked = market.apply_stress(shocked, factor_shocks)
    unit_cost = compute_unit_costs(shocked, measure)

    if classify_residual(plan).has_cost:
        # The cash that bonds leave to be borrowed at the short rate must be costed too.
        values = value_sales(shocked.assign(unit_cost=unit_cost), get_decided_sizes(central))
        return values["cost"].values
    market_value = central.nominal * central.cash_price / PAR
    return (market_value * unit_cost).sum(["auction", "bond"]).values


# Making the shocks


def _list_shocks(
    plan: Problem, market: Market, history: xr.DataArray | None
) -> tuple[Shocks, Shocks]:
    """Return the stated shocks, and the replays of the past years in `history`.

    The market's shocks to other risk factors are among the stated ones, with no shift of the curve.
    """
    days = np.r_[plan.date.values.astype("datetime64[D]"), plan.end]
    days_from_review = np.maximum(days - plan.today, 0)
    stated = {label: np.tile(shift, (len(days), 1)) for label, shift in _STATED_SHOCKS.items()}
    stated |= dict.fromkeys(market.stress_shocks, stated[NO_SHOCK])
    if history is None:
        history = plan.yields.rename(yield_date="date")
    return stated, _replay_past_years(history, plan.today, days_from_review)


def _replay_past_years(
    history: xr.DataArray, review: np.datetime64, days_from_review: np.ndarray
) -> Shocks:
    """Return a shock for each anniversary of the review from which the history can be replayed.

    `days_from_review` is on (time): the days from the review to each auction and to the year's end.
    """
    zero_rates = to_zero_rates(history)
    dates = zero_rates.date.values.astype("datetime64[D]")
    earliest_start = dates[0] - _HISTORY_OVERHANG_DAYS
    latest_end = dates[-1] + _HISTORY_OVERHANG_DAYS

    replays = {}
    for year in range(year_of(dates[0]), year_of(dates[-1]) + 1):
        start = add_months(review, 12 * (year - year_of(review)))
        if start < earliest_start or start + days_from_review[-1] > latest_end:
            continue
        # Moves are measured from the day before the start, as a review knows only earlier yields.
        days = np.maximum(np.r_[start - 1, start + days_from_review], dates[0])
        shifts = _measure_curve_moves(zero_rates, days)
        if shifts is not None:
            replays[f"as from {format_date(start)}"] = shifts
    return replays


def _measure_curve_moves(zero_rates: xr.DataArray, days: np.ndarray) -> np.ndarray | None:
    """Return the move in zero rates from the first of `days` to each later one, on (time, tenor).

    The moves are interpolated to `_TENORS`. The result is None if the history has a gap at one of
    the days, or if some day has no quoted tenor in common with the first.
    """
    try:
        curves = [get_latest_zero_rates(zero_rates, day, "a stress test").values for day in days]
    except InputError:
        return None
    base_curve, *later_curves = curves

    shifts = []
    for curve in later_curves:
        move = curve - base_curve
        is_quoted = ~np.isnan(move)
        if not is_quoted.any():
            return None
        shifts.append(np.interp(_TENORS, zero_rates.tenor.values[is_quoted], move[is_quoted]))
    return np.array(shifts)


# Applying the shocks


def _shift_rates(central: Problem, market: Market, shifts: np.ndarray) -> Problem:
    """Apply one shock to each scenario: to its prices, its short rates and its later rates.

    `shifts` is on (scenario, time, tenor), and its first scenario has no shock.
    """
    prices = _shift_prices(central, market, shifts)
    shocked = central.assign(price=central.price.copy(data=prices))
    at_auctions = shifts[:, :-1]
    at_year_end = shifts[:, -1]

    if "short_rate" in central:
        at_shortest_tenor = at_auctions[:, :, 0].T  # (auction, scenario)
        shocked = shocked.assign(short_rate=central.short_rate + at_shortest_tenor)

    if "rate_surprise" in central:
        # The shift at the year's end lasts, so later refinancing meets it too. A shift Δ(τ) in zero
        # rates is a shift d(Δ τ)/dτ in forward rates, and later short rates move by that.
        quarter_times = later_quarter_times(central)
        years_after_end = quarter_times - quarter_times[0]
        zero_shifts = _interpolate_shifts(at_year_end, years_after_end)
        forward_shifts = np.gradient(zero_shifts * years_after_end, years_after_end, axis=1)
        shocked = shocked.assign(rate_surprise=(("scenario", "later_quarter"), forward_shifts))
    return shocked


def _shift_prices(central: Problem, market: Market, shifts: np.ndarray) -> np.ndarray:
    """Return shocked clean prices on (auction, scenario, bond). Past auctions keep their prices.

    The plan's own prices need not be the rate model's, since they may hold spreads or edits. They
    are therefore scaled as the model's prices move, and not replaced by them.
    """
    upcoming = np.flatnonzero(~central.past.values)
    years_to_settlement = years_between(central.today, central.settlement.values)

    def price_holding(holding: Holding) -> np.ndarray:
        """Return the model's shocked prices of one instrument's bonds, at the upcoming auctions."""
        rate_model = holding.instrument.denomination.discount_model(market)
        prices = np.empty((len(upcoming), len(shifts), holding.bond_mask.sum()))
        for row, auction in enumerate(upcoming.tolist()):
            log_discount = partial(
                _shifted_log_discount, rate_model, years_to_settlement[auction], shifts[:, auction]
            )
            prices[row] = holding.payments.clean_prices(auction, log_discount)
        return holding.instrument.interest.quote_prices(prices)

    accrued = central.accrued.values[upcoming, None]  # (auction, 1, bond)
    model_dirty = map_holdings(central, price_holding) + accrued
    unshocked_model_dirty = model_dirty[:, :1]
    prices = central.price.values.copy()
    plan_dirty = prices[upcoming] + accrued
    prices[upcoming] = plan_dirty * model_dirty / unshocked_model_dirty - accrued
    return prices


def _shifted_log_discount(
    rate_model: RateModel, time: float, shifts: np.ndarray, maturities: np.ndarray
) -> np.ndarray:
    """Return ln P(t, t + τ) − Δ(τ) τ on (shock, maturity), at `time` years from the review.

    `shifts` is Δ on (shock, tenor), and `maturities` is τ in years.
    """
    shift_in_log_discount = _interpolate_shifts(shifts, maturities) * maturities
    return rate_model.log_price(time, maturities) - shift_in_log_discount


def _interpolate_shifts(shifts: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """Interpolate shifts on (shock, tenor) to (shock, maturity), linearly and flat beyond the ends.

    Interpolation is linear in the shifts, so one matrix of weights serves for every shock.
    """
    unit_shifts = np.eye(len(_TENORS))
    weights = np.array([np.interp(maturities, _TENORS, unit) for unit in unit_shifts])
    return shifts @ weights
