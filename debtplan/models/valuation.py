"""From the sizes of sales to cash, nominal and cost, in numbers: what `decisions` says in rules."""

import numpy as np
import xarray as xr

from debtplan.models.financing import amount_due, borrows_short, shortfall_cost
from debtplan.scenarios.optional import cash_price, has_bills, in_nominal, with_ours
from debtplan.scenarios.pricing import PAR, yield_and_duration

_SALES = ["auction", "bond"]


def size_name(s: xr.Dataset) -> str:
    """The array of a plan that was decided. The other follows from it."""
    return "nominal" if in_nominal(s) else "cash"


def concession(s: xr.Dataset, size: xr.DataArray) -> xr.Variable | float:
    """For price impact on sales still to come, in the units of the size."""
    if "impact_size" not in s:
        return 0.0
    steps = ((size - s.impact_size).clip(min=0) * s.impact_step.clip(min=0)).sum("impact_tier")
    applies = s.eligible.astype(bool) & ~s.past.astype(bool)
    return (steps * applies * yield_and_duration(s, s.price)[1]).fillna(0).variable


def valued(s: xr.Dataset, size: xr.DataArray) -> dict[str, xr.Variable]:
    """The cash, nominal and cost of sales of this size, at the prices and unit costs of `s`."""
    price, conceded = cash_price(s).variable / PAR, concession(s, size)
    if in_nominal(s):
        value = _or_nought(size.variable * price)
        cash, nominal = value - _or_nought(conceded * price), size.variable
    else:
        value = size.variable + conceded if "impact_size" in s else size.variable
        cash, nominal = size.variable, _or_nought(value / price)
    cost = _or_nought(value * s.unit_cost.variable).sum(_SALES, skipna=False)
    if borrows_short(s):
        cost = cost + (amount_due(s) - cash.sum(_SALES)) * shortfall_cost(s).variable
    return {"cash": cash, "nominal": nominal, "cost": cost}


def _or_nought(fresh: xr.Variable) -> xr.Variable:
    """A bond that is not sold may have no price."""
    fresh.values[np.isnan(fresh.values)] = 0
    return fresh


def with_shortfall(plan: xr.Dataset) -> xr.Dataset:
    if not borrows_short(plan):
        return plan
    name = "bill_change" if has_bills(plan) else "shortfall"
    return with_ours(plan, {name: amount_due(plan) - plan.cash.variable.sum(_SALES)})
