"""Cash that is borrowed at the short rate, and not by selling a bond."""

import numpy as np
import xarray as xr

from debtplan.models.horizon_cost import rolled_over
from debtplan.scenarios.optional import GRID, has, has_bills, has_free_split, in_nominal, ours

EDITED_FROM = "edited_from"  # the attribute that names the measure behind an edited unit_cost
# Each of `programme_figures`, with its label and format.
PROGRAMME = {"linked_share": ("Share index-linked", ".1%"), "bills": ("Change in bills", ",.0f")}


def amount_due(s: xr.Dataset) -> float:
    """The cash that the whole remit asks for."""
    return float(ours(s, "total_amount") if has_free_split(s) else s.amount.sum())


def borrows_short(s: xr.Dataset) -> bool:
    """Whether bonds may raise other than the amount, so that the rest has a cost."""
    return in_nominal(s) or has_bills(s)


def short_rate_cost(s: xr.Dataset) -> xr.DataArray:
    """On (scenario): the cost of a unit of cash, borrowed at the short rate from the year's end.

    That is until the horizon, or for a year on the other measures. On a measure of the user's own,
    it costs what the bonds on offer do.
    """
    measure = s.attrs.get(EDITED_FROM) if s.attrs.get("cost") == "own" else s.attrs.get("cost")
    if measure == "horizon" and "rate_surprise" in s:
        return s.probability.copy(data=rolled_over(s))
    if measure not in ("lifetime", "yield") or "short_rate" not in s:
        return s.unit_cost.weighted(s.eligible * 1.0).mean(["auction", "bond"]).fillna(1.0)
    return s.short_rate.isel(auction=-1, drop=True) + (measure == "lifetime")


def shortfall_cost(s: xr.Dataset) -> xr.DataArray:
    """The same. Without bills it is held to the cheapest bond's, or an excess would pay."""
    cost, chance = short_rate_cost(s), s.probability.values
    if has_bills(s):
        return cost
    offered = (chance @ s.unit_cost.transpose(*GRID.split()).values)[s.eligible.values > 0]
    return cost - max(float(cost.values @ chance) - offered.min(initial=np.inf), 0)


def programme_figures(s: xr.Dataset, cash: xr.DataArray) -> dict[str, xr.DataArray]:
    """The expected `linked_share` of this cash and change in `bills`, where the case has them."""
    figures: dict[str, xr.DataArray] = {}
    if has(s, "linked") or has_bills(s):
        by_bond = cash.dot(s.probability).sum("auction")
        if has(s, "linked"):
            figures["linked_share"] = by_bond.dot(ours(s, "linked")) / by_bond.sum("bond")
        if has_bills(s):
            figures["bills"] = (amount_due(s) - by_bond.sum("bond")).round(6)
    return figures
