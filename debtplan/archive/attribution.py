"""Attribution of the change in expected cost between two plans, and the auctions that changed.

Write v for the market value that a plan sells of a bond at an auction, u for its unit cost, and
E for the mean over that plan's own scenarios. An auction then costs c = Σ_bonds E[v u], and the
change in expected cost from the old plan to the new is split into parts that add up to it:

    sales carried out          Σ (c_new − c_old), over auctions whose recorded sales differ
    market moves               Σ E[v_old] (E[u_new] − E[u_old]), over the other shared auctions
    auctions added or removed  Σ c_new over the added auctions, less Σ c_old over the removed
    re-optimising              Σ (c_new − c_old) over those other auctions, less market moves

If either plan leaves cash to be raised by bills or at the short rate, a fifth part holds the change
in the cost of that. The auctions of both plans must be labelled by `alignment.label_by_identity`.
"""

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
# In millions. Recorded sales that differ by no more than this differ only by rounding.
_SOLD_CASH_TOLERANCE = 1e-9


def attribute_cost_change(old: Problem, new: Problem) -> pd.Series:
    """Split the new plan's expected cost less the old plan's into the parts defined above.

    Returns
    -------
    pandas.Series
        The amount of each of `COST_CHANGE_PARTS`, in millions, followed by that of bills or of
        borrowing at the short rate if either plan has any.
    """
    old_costs = _expected_cost_by_auction(old)
    new_costs = _expected_cost_by_auction(new)
    change = new_costs.sub(old_costs).dropna()  # by auction, for those that both plans have
    shared_auctions = change.index
    is_carried_out = shared_auctions.isin(_find_auctions_carried_out(old, new))

    carried_out = change[is_carried_out].sum()
    market_moves = _market_moves_by_auction(old, new).reindex(shared_auctions)
    market = market_moves[~is_carried_out].sum()
    added_or_removed = new_costs.drop(shared_auctions).sum() - old_costs.drop(shared_auctions).sum()
    reoptimising = change[~is_carried_out].sum() - market
    parts = pd.Series(
        (carried_out, market, added_or_removed, reoptimising), index=COST_CHANGE_PARTS
    )

    if classify_residual(old).has_cost or classify_residual(new).has_cost:
        # Whatever the auctions do not explain is the cost of the cash that they leave to raise.
        total_change = float(scenario_mean(new, new.cost) - scenario_mean(old, old.cost))
        parts[classify_residual(new).label] = total_change - parts.sum()
    return parts


def _market_value(plan: Problem) -> xr.DataArray:
    """Return the value of each sale at its market price, on (auction, scenario, bond).

    This is the cash raised plus any price concession, and it is what `unit_cost` multiplies.
    """
    return (plan.nominal * plan.cash_price / PAR).fillna(0)


def _expected_cost_by_auction(plan: Problem) -> pd.Series:
    return scenario_mean(plan, _market_value(plan) * plan.unit_cost).sum("bond").to_series()


def _find_auctions_carried_out(old: Problem, new: Problem) -> pd.Index:
    """Return the auctions whose recorded sales differ, which are those held between the plans."""
    old_sold = old.sold_cash.to_series()  # by auction and bond
    new_sold = new.sold_cash.to_series()
    change = new_sold[new_sold > 0].sub(old_sold[old_sold > 0], fill_value=0)
    change_by_auction = change.abs().groupby("auction").sum()
    return change_by_auction.index[change_by_auction > _SOLD_CASH_TOLERANCE]


def _market_moves_by_auction(old: Problem, new: Problem) -> pd.Series:
    """Return how much more the old plan's expected sales cost at the new expected unit costs."""
    unit_cost_change = scenario_mean(new, new.unit_cost) - scenario_mean(old, old.unit_cost)
    expected_sales = scenario_mean(old, _market_value(old))
    return (expected_sales * unit_cost_change).sum("bond").to_series()


def find_changed_auctions(old: Problem, new: Problem, tolerance: float) -> pd.DataFrame:
    """Return the auctions of both plans whose main bond or expected size differs.

    An auction's main bond is the one of which it expects to sell most.

    Parameters
    ----------
    old, new
        The two plans.
    tolerance
        The largest change of expected size, in millions, that is ignored.

    Returns
    -------
    pandas.DataFrame
        A row for each such auction. `old_bond` and `new_bond` are its main bonds, or "" if it
        sells nothing. `old_cash` and `new_cash` are its expected sizes, which are nominal if both
        plans have nominal sizes. `sold` says that it is past in the new plan. `worth` is what a
        switch of bond saves at the new plan's unit costs, and is NaN if there is no switch, if the
        auction is past, or if the new plan could not sell both bonds there. `within_gap` says that
        this saving is smaller than the new plan's absolute gap, so that the solver might as well
        have chosen either bond.
    """
    old_auctions = old.data.indexes["auction"]
    auctions = old_auctions.intersection(new.data.indexes["auction"], sort=False).values
    size_array = "nominal" if old.nominal_sizes and new.nominal_sizes else "cash"
    old_sizes = _tabulate_expected_sizes(old, size_array).loc[auctions]
    new_sizes = _tabulate_expected_sizes(new, size_array).loc[auctions]
    table = pd.DataFrame(
        {
            "old_bond": _find_main_bonds(old_sizes),
            "new_bond": _find_main_bonds(new_sizes),
            "old_cash": old_sizes.sum(axis=1),
            "new_cash": new_sizes.sum(axis=1),
            "sold": new.past.sel(auction=auctions).values,
        }
    )
    is_switched = table.old_bond != table.new_bond
    is_resized = (table.new_cash - table.old_cash).abs() > tolerance

    unit_costs = scenario_mean(new, new.unit_cost).where(new.eligible).to_series()
    old_bond_cost = _look_up_unit_costs(unit_costs, table.old_bond)
    new_bond_cost = _look_up_unit_costs(unit_costs, table.new_bond)
    saving = table.new_cash * (old_bond_cost - new_bond_cost)
    table["worth"] = saving.where(is_switched & ~table.sold)

    relative_gap = max(new.options.gap, new.attrs.get("proven_gap", 0))
    absolute_gap = relative_gap * abs(float(scenario_mean(new, new.cost)))
    table["within_gap"] = table.worth.abs() < absolute_gap
    return table[is_switched | is_resized]


def _tabulate_expected_sizes(plan: Problem, size_array: str) -> pd.DataFrame:
    """Return the mean of `cash` or `nominal`, with a row for each auction and a column per bond."""
    expected_sizes = scenario_mean(plan, plan[size_array])
    return pd.DataFrame(expected_sizes.transpose("auction", "bond").to_pandas())


def _find_main_bonds(sizes: pd.DataFrame) -> pd.Series:
    """Return for each auction (row) the bond (column) that sells most, or "" if none sells."""
    return sizes.idxmax(axis=1).where(sizes.sum(axis=1) > 0, "")


def _look_up_unit_costs(unit_costs: pd.Series, bonds: pd.Series) -> np.ndarray:
    """Return the unit cost of one bond at each auction, or NaN where it has none.

    `unit_costs` is indexed by (auction, bond), and `bonds` names a bond for each auction.
    """
    auction_bond_pairs = list(zip(bonds.index, bonds, strict=True))
    return unit_costs.reindex(auction_bond_pairs).to_numpy()
