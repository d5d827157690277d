"""The standard debt indicators, for a year's sales and for the stock before and after."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import as_day, year_of, years_between
from debtplan.models.financing import amount_due
from debtplan.models.indexation import in_money
from debtplan.models.stored_figures import as_plan, require_plan
from debtplan.scenarios.optional import has, has_bills, linked_bonds, ours, uplift
from debtplan.scenarios.pricing import PAR, yields_at
from debtplan.scenarios.trees import inflation_model, rate_model

PORTFOLIOS = ("sales", "opening stock", "closing stock")
_NEEDED = ("nominal", "coupon", "maturity", "flow_date", "periods", "parameters")


def has_indicators(plan: xr.Dataset) -> bool:
    return all(name in plan for name in _NEEDED)


def indicators(plan: xr.Dataset) -> xr.Dataset:
    """Expected `indicators` and `redemptions` by year, of the sales and of the whole stock.

    Sales are weighted by cash. The stock is weighted by nominal with any indexation, and its
    duration by market value on the review's curve. Bills are only in their own row.
    """
    require_plan(plan)
    if not has_indicators(plan):
        raise InputError(f"Indicators need a plan with the arrays {', '.join(_NEEDED)}.")
    plan = as_plan(plan)
    start, end = as_day(plan.attrs["start"]), as_day(plan.attrs["end"])
    chance = plan.probability.values
    sold = (chance @ plan.nominal.values).sum(axis=0)
    auction, scenario, bond = cells = np.nonzero(plan.cash.values)
    cash = plan.cash.values[cells] * chance[scenario]
    yields, durations = yields_at(plan, auction, bond, plan.price.values[cells])
    if linked_bonds(plan).any():
        yields = in_money(plan, plan.price.copy(data=_on_grid(plan, cells, yields))).values[cells]
    averages = [
        cash @ values / (cash.sum() or np.nan)
        for values in (plan.years.values[auction, bond], durations, yields)
    ]
    maturity, coupon = plan.maturity.values, plan.coupon.values
    opening = plan.outstanding.values * (maturity > start)
    closing = (plan.outstanding.values + sold) * (maturity > end)

    nominals = np.array([sold, opening, closing])
    held = np.array(
        [
            n * np.asarray(uplift(plan, f"{when}_ratio"))
            for n, when in zip(nominals, ("closing", "opening", "closing"), strict=True)
        ]
    )
    totals, days = (
        np.where(held.any(axis=1), held.sum(axis=1), np.nan),
        np.array([end, start, end])[:, None],
    )
    soon = (maturity > days) & (years_between(days, maturity) <= 1)
    timing = np.array([averages, _of_stock(plan, held[1], start), _of_stock(plan, held[2], end)])
    rows = {
        "nominal": nominals.sum(axis=1),
        **dict(zip(("average_maturity", "duration", "yield_at_issue"), timing.T, strict=True)),
        "average_coupon": held @ coupon / totals,
        "annual_interest": held @ coupon,
        "maturing_in_a_year": (held * soon).sum(axis=1) / totals,
    }
    if (linked := linked_bonds(plan)).any():
        of_cash = cash @ linked[bond] / (cash.sum() or np.nan)
        rows |= {
            "with_indexation": held.sum(axis=1),
            "linked_share": np.r_[of_cash, (held @ linked / totals)[1:]],
        }
    if has(plan, "bills_outstanding"):
        change, stock = (
            (amount_due(plan) - cash.sum()) * has_bills(plan),
            float(ours(plan, "bills_outstanding")),
        )
        rows["bills"] = np.array([change, stock, stock + change])
    due = plan.maturity.dt.year.values
    years = np.arange(year_of(start), max(due.max(), year_of(start)) + 1)
    profile = held @ (due[:, None] == years)
    return xr.Dataset(
        {
            "indicators": (("portfolio", "indicator"), np.array([*rows.values()]).T),
            "redemptions": (("portfolio", "year"), profile),
        },
        coords={
            "portfolio": np.array(PORTFOLIOS, dtype=object),
            "indicator": np.array([*rows], dtype=object),
            "year": years,
        },
    )


def _on_grid(plan: xr.Dataset, cells: tuple[np.ndarray, ...], values: np.ndarray) -> np.ndarray:
    grid = np.zeros(plan.price.shape)
    grid[cells] = values
    return grid


def _of_stock(plan: xr.Dataset, nominal: np.ndarray, day: np.datetime64) -> list[float]:
    """Average maturity and modified duration on `day`, and NaN for the yield at issue."""
    held = nominal > 0
    if not held.any():
        return [np.nan] * 3
    times = np.nan_to_num(years_between(day, plan.flow_date.transpose("bond", "flow").values[held]))
    flows = plan.flow_amount.transpose("bond", "flow").values[held] * (times > 0)
    times = np.maximum(times, 0)
    logs = rate_model(plan).log_price(0, times)
    if (linked := linked_bonds(plan)[held]).any():
        logs[linked] = inflation_model(plan).real.log_price(0, times[linked])
    values = (flows * np.exp(logs)).sum(axis=1)
    rate = np.zeros(len(values))
    for _ in range(20):
        discounted = flows * np.exp(-rate[:, None] * times)
        macaulay = (discounted * times).sum(axis=1) / discounted.sum(axis=1)
        rate += np.log(discounted.sum(axis=1) / values) / macaulay
    modified = macaulay * np.exp(-rate / plan.attrs["coupon_frequency"])
    lives = years_between(day, plan.maturity.values[held])
    return [
        float(np.average(lives, weights=nominal[held])),
        float(np.average(modified, weights=nominal[held] * values / PAR)),
        np.nan,
    ]
