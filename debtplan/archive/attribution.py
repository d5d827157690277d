"""Why the expected cost moved between two plans, and which auctions changed."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import scenario_mean
from debtplan.instruments.bills import classify_residual
from debtplan.problem.problem import PAR, Problem

COST_CHANGE_PARTS = (
    "sales carried out",
    "market moves",
    "auctions added or removed",
    "re-optimising",
)


def _market_value(plan: Problem) -> xr.DataArray:
    """Cash plus any concession, which is what `unit_cost` multiplies."""
    return (plan.nominal * plan.cash_price / PAR).fillna(0)


def attribute_cost_change(a: Problem, b: Problem) -> pd.Series:
    """Return parts that add up to B's expected cost less A's. Both must be keyed."""
    by_auction = [
        scenario_mean(p, _market_value(p) * p.unit_cost).sum("bond").to_series() for p in (a, b)
    ]
    change = by_auction[1].sub(by_auction[0]).dropna()
    done = [p.sold_cash.to_series()[lambda cash: cash > 0] for p in (a, b)]
    newly = done[1].sub(done[0], fill_value=0).abs().groupby("auction").sum()
    carried_out = change.index.isin(newly.index[newly > 1e-9])
    # The old plan at the new prices: what it expected to sell, times the move in expected cost.
    moved = scenario_mean(b, b.unit_cost) - scenario_mean(a, a.unit_cost)
    market = (scenario_mean(a, _market_value(a)) * moved).sum("bond").to_series()
    market = market.reindex(change.index)[~carried_out].sum()
    calendar = by_auction[1].drop(change.index).sum() - by_auction[0].drop(change.index).sum()
    parts = change[carried_out].sum(), market, calendar, change[~carried_out].sum() - market
    found = pd.Series(parts, index=COST_CHANGE_PARTS)
    if classify_residual(a).has_cost or classify_residual(b).has_cost:
        whole = float(scenario_mean(b, b.cost) - scenario_mean(a, a.cost))
        found[classify_residual(b).label] = whole - found.sum()
    return found


def find_changed_auctions(a: Problem, b: Problem, tolerance: float) -> pd.DataFrame:
    """Auctions of both plans whose likeliest bond or expected size differs.

    `worth` is what a switch of bond saves at B's prices; `within_gap` says that the solver could
    not have told the two choices apart.
    """
    auctions = a.data.indexes["auction"].intersection(b.data.indexes["auction"], sort=False).values
    size = "nominal" if a.nominal_sizes and b.nominal_sizes else "cash"
    old, new = (
        pd.DataFrame(scenario_mean(plan, plan[size]).transpose("auction", "bond").to_pandas()).loc[
            auctions
        ]
        for plan in (a, b)
    )
    table = pd.DataFrame(
        {
            "old_bond": old.idxmax(axis=1).where(old.sum(axis=1) > 0, ""),
            "new_bond": new.idxmax(axis=1).where(new.sum(axis=1) > 0, ""),
            "old_cash": old.sum(axis=1),
            "new_cash": new.sum(axis=1),
            "sold": b.past.sel(auction=auctions).values,
        }
    )
    switched = table.old_bond != table.new_bond
    unit = scenario_mean(b, b.unit_cost).where(b.eligible).to_series()

    def unit_cost(bonds: pd.Series) -> np.ndarray:
        return unit.reindex(list(zip(table.index, bonds, strict=True))).to_numpy()

    worth = table.new_cash * (unit_cost(table.old_bond) - unit_cost(table.new_bond))
    table["worth"] = worth.where(switched & ~table.sold)
    gap = max(b.options.gap, b.attrs.get("proven_gap", 0))
    table["within_gap"] = table.worth.abs() < gap * abs(float(scenario_mean(b, b.cost)))
    return table[switched | ((table.new_cash - table.old_cash).abs() > tolerance)]
