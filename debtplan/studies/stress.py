"""Repricing a plan under moves of the curve that one factor cannot make."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.market.curves import latest, zero_rates
from debtplan.inputs.tables.dates import add_months, as_day, iso, year_of, years_between
from debtplan.models.costs import require_measure, unit_costs
from debtplan.models.financing import borrows_short
from debtplan.models.stored_figures import as_plan, require_plan
from debtplan.models.valuation import size_name, valued
from debtplan.planning.calendar import central_scenario
from debtplan.scenarios.continuation import quarter_ends
from debtplan.scenarios.optional import cash_price, has, linked_bonds, ours, with_ours
from debtplan.scenarios.pricing import PAR, Payments
from debtplan.scenarios.rates import RateModel
from debtplan.scenarios.trees import inflation_model, rate_model

BASE = "no shock"
_TENORS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 50])
_TWIST = np.interp(_TENORS, [2, 20], [-0.005, 0.005])
_SHOCKS = {
    BASE: 0 * _TENORS,
    "parallel +100 bp": 0.01 + 0 * _TENORS,
    "parallel -100 bp": -0.01 + 0 * _TENORS,
    "steeper: 2Y -50, 20Y +50": _TWIST,
    "flatter: 2Y +50, 20Y -50": -_TWIST,
}
_INFLATION = {"inflation +100 bp": 0.01, "inflation -100 bp": -0.01}  # for good, at the same yields


def stress(
    plan: xr.Dataset, history: xr.DataArray | None = None, cost: Rule | None = None
) -> pd.DataFrame:
    """The `cost` of the plan's central calendar under each shock, and its `change`.

    Each whole year of `history` (yields from `read_yields`) is a shock too: an auction's curve
    moves as the curve moved by the same point of that year. `cost` is needed for a measure of
    your own.
    """
    require_plan(plan)
    if any(name not in plan for name in ("cash", "flow_date", "parameters")):
        raise InputError("A stress test needs a plan made from a case. Solve one first.")
    plan = as_plan(plan)
    measure = cost or require_measure(plan.attrs["cost"])
    today, end = as_day(plan.attrs["review_date"]), as_day(plan.attrs["end"])
    offsets = np.maximum(np.r_[plan.date.values.astype("datetime64[D]"), end] - today, 0)
    shocks = {name: np.tile(shift, (len(offsets), 1)) for name, shift in _SHOCKS.items()}
    if linked := has(plan, "index_surprise"):
        shocks |= dict.fromkeys(_INFLATION, shocks[BASE])
    shocks |= _past_years(
        plan.yields.rename(yield_date="date") if history is None else history, today, offsets
    )
    shifts = np.array(list(shocks.values()))  # (shock, auction and then the year's end, tenor)

    held = plan.isel(scenario=[central_scenario(plan)] * len(shocks))
    held = held.assign_coords(scenario=np.arange(len(shocks)))
    payments, prices = Payments(plan), held.price.values.copy()
    models = [rate_model(plan), *([inflation_model(plan).real] if linked else [])]
    for auction in np.flatnonzero(~plan.past.values).tolist():
        wait, accrued = (
            years_between(today, payments.settlement[auction]),
            payments.accrued[auction],
        )
        clean = [
            payments.clean(auction, partial(_shifted, m, wait, shifts[:, auction])) for m in models
        ]
        dirty = accrued + np.where(linked_bonds(plan), clean[-1], clean[0])
        # Shocks move the plan's own prices, which need not be the model's central ones.
        prices[auction] = (prices[auction] + accrued) * dirty / dirty[0] - accrued
    sold = held.nominal * cash_price(held) / PAR
    shocked = held.assign(price=held.price.copy(data=prices))
    if "rate_surprise" in plan:  # the year's last move lasts, so refinancing meets it too
        times = quarter_ends(plan) - quarter_ends(plan)[0]
        forwards = np.gradient(_at(shifts[:, -1], times) * times, times, axis=1)
        shocked["rate_surprise"] = ("scenario", "later_quarter"), forwards
    if linked:
        shocked = _with_inflation(shocked, np.array([_INFLATION.get(name, 0) for name in shocks]))
    unit = unit_costs(shocked, measure)
    costs = (sold * unit).sum(["auction", "bond"]).values
    if borrows_short(plan):
        shocked["short_rate"] = held.short_rate + shifts[:, :-1, 0].T
        costs = valued(shocked.assign(unit_cost=unit), held[size_name(plan)])["cost"].values
    return pd.DataFrame({"cost": costs, "change": costs - costs[0]}, index=list(shocks))


def _with_inflation(s: xr.Dataset, extra: np.ndarray) -> xr.Dataset:
    """With each scenario's index growing so much faster than expected, from the review on."""
    today, moves = as_day(s.attrs["review_date"]), 0 * ours(s, "real_moves")
    later = years_between(today, as_day(s.attrs["end"])) + np.arange(s.sizes["later_year"])
    moves[..., 1] = np.outer(years_between(today, s.settlement.values).clip(min=0), extra)
    surprise = ("scenario", "later_year"), np.expm1(np.outer(extra, later))
    return with_ours(s, {"real_moves": moves, "index_surprise": surprise})


def _shifted(model: RateModel, wait: float, shifts: np.ndarray, years: np.ndarray) -> np.ndarray:
    return model.log_price(wait, years) - _at(shifts, years) * years


def _at(shifts: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Shifts (shock, tenor) at other maturities, flat beyond the ends."""
    return shifts @ np.array([np.interp(years, _TENORS, unit) for unit in np.eye(len(_TENORS))])


def _past_years(
    history: xr.DataArray, today: np.datetime64, offsets: np.ndarray
) -> dict[str, np.ndarray]:
    """Moves over each year of the history that starts at the review's point in the calendar."""
    zeros, years = zero_rates(history), {}
    dates = zeros.date.values.astype("datetime64[D]")
    for back in range(year_of(dates[0]) - year_of(today), year_of(dates[-1]) - year_of(today) + 1):
        start = add_months(today, 12 * back)
        if not dates[0] - 7 <= start or start + offsets[-1] > dates[-1] + 7:
            continue
        try:
            days = np.maximum(np.r_[start - 1, start + offsets], dates[0])
            rows = np.array([latest(zeros, day, "a stress test").values for day in days])
        except InputError:  # a hole in the history
            continue
        moves, tenors = rows[1:] - rows[0], zeros.tenor.values
        if (quoted := ~np.isnan(moves)).any(axis=1).all():
            years[f"as from {iso(start)}"] = np.array(
                [
                    np.interp(_TENORS, tenors[q], move[q])
                    for move, q in zip(moves, quoted, strict=True)
                ]
            )
    return years
