"""Cost measures: each turns a scenario set into `unit_cost`, the cost of a unit of cash raised."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule, cost_measure
from debtplan.errors import DebtplanWarning, InputError, suggest
from debtplan.models.financing import EDITED_FROM, borrows_short
from debtplan.models.horizon_cost import horizon_cost, with_convexity
from debtplan.models.indexation import Indexation, in_money, linked_part, with_linked
from debtplan.scenarios.arrays import GRID, noted, notes_of
from debtplan.scenarios.continuation import continued, doubts_of, quarter_ends
from debtplan.scenarios.edits import PRICES_EDITED, prices_edited, same_where_used
from debtplan.scenarios.optional import has, has_bills
from debtplan.scenarios.pricing import Payments, yield_and_duration
from debtplan.scenarios.sales import with_sales
from debtplan.scenarios.trees import rate_model

OWN = "own"  # the name of costs that a user wrote into the dataset
_UNFAIR = (
    "Undiscounted, linked bonds seem dear, since they pay late. To choose between them and "
    "fixed-coupon ones, use --cost horizon."
)


@cost_measure
def lifetime(s: xr.Dataset) -> xr.DataArray:
    """Principal plus every coupon that the buyer receives, undiscounted: the paper's measure."""
    if (part := linked_part(s)) is None:
        return s.payments / s.price
    payments = Payments(part)
    paid = Indexation(part).paid(payments, np.ones(len(payments.dates)))
    return with_linked(s, s.payments, paid) / s.price


@cost_measure
def horizon(s: xr.Dataset) -> xr.DataArray:
    """The discounted cost of keeping the cash borrowed until a common horizon."""
    return horizon_cost(s)


@cost_measure
def yield_(s: xr.Dataset) -> xr.DataArray:
    """The yield at issue: cost is then a year's interest, and cost over cash the average yield."""
    return in_money(s, yield_and_duration(s, s.price)[0], as_it_goes=True)


MEASURES = (lifetime, horizon, yield_)


def find_measure(name: str, own: Iterable[Rule] = ()) -> Rule | None:
    known = [rule for rule in (*own, *MEASURES) if rule.kind == "cost measure"]
    return next((rule for rule in known if rule.name == name), None)


def require_measure(name: str, own: Iterable[Rule] = ()) -> Rule:
    measure = find_measure(name, own := list(own))
    if measure is None:
        known = [rule.name for rule in (*MEASURES, *own) if rule.kind == "cost measure"]
        raise InputError(
            f"There is no cost measure {name!r}. {suggest(name, known)} "
            "For one of your own, pass its file with --rules."
        )
    return measure


def unit_costs(scenarios: xr.Dataset, measure: Rule) -> xr.DataArray:
    with measure.blamed(), xr.set_options(arithmetic_join="exact"):
        costs = measure(scenarios)
        if not isinstance(costs, xr.DataArray) or not set(costs.dims) <= set(GRID.split()):
            raise InputError("a cost measure must return an array on auction, scenario and bond.")
        costs = xr.align(costs, scenarios.price, join="exact")[0].broadcast_like(scenarios.price)
        if not (usable := np.isfinite(costs)).all():
            if (~usable & (scenarios.eligible | (scenarios.sold_count > 0))).any():
                raise InputError(
                    "it gives NaN or infinity for a bond that may be sold. Fill the gaps."
                )
            costs = costs.where(usable, 0.0)
    costs = costs.transpose(*GRID.split())
    return costs.copy(data=np.require(costs.values, float, ["C", "W"]))


def with_cost(scenarios: xr.Dataset, measure: Rule) -> xr.Dataset:
    """The scenario set, costed on `measure` at its present prices."""
    linked = has(scenarios, "real_moves")
    if (measure is horizon or linked) and "rate_surprise" not in scenarios:
        if "final_deviation" not in scenarios:
            raise InputError("The horizon cost needs debtplan's own scenarios. Start from a case.")
        scenarios = continued(scenarios)
    if measure is horizon and scenarios.sizes["scenario"] > 1:
        scenarios = noted(scenarios, *doubts_of(rate_model(scenarios), quarter_ends(scenarios)))
        scenarios = with_convexity(scenarios) if linked or has_bills(scenarios) else scenarios
    if has_bills(scenarios) and not measure.built_in:
        scenarios = noted(
            scenarios, f"On {measure.name}, bills cost the mean of the bonds on offer."
        )
    if measure is lifetime and linked:
        scenarios = noted(scenarios, _UNFAIR)
    elif _UNFAIR in (notes := notes_of(scenarios)):
        scenarios = scenarios.assign_attrs(notes="\n".join(n for n in notes if n != _UNFAIR))
    if prices_edited(scenarios):
        remark = f"{PRICES_EDITED}, so the {measure.name} cost was worked out again from them."
        scenarios = noted(scenarios, remark)
    costs = unit_costs(scenarios, measure)
    return scenarios.assign(
        unit_cost=costs.variable, costed_price=scenarios.price.variable.copy()
    ).assign_attrs(cost=measure.name)


def with_current_costs(scenarios: xr.Dataset, own: Iterable[Rule] = ()) -> xr.Dataset:
    """Costs that agree with the prices, whichever of the two a user has edited."""
    name = scenarios.attrs.get("cost", OWN)
    measure = find_measure(name, own)
    if "unit_cost" not in scenarios:
        if measure is None:
            raise InputError("The scenario set has no unit_cost. Add it, or name a cost measure.")
        return with_cost(scenarios, measure)
    if "costed_price" not in scenarios:
        return scenarios.assign_attrs(cost=OWN)
    edited = prices_edited(scenarios)
    if measure is None:
        doubt = f"{PRICES_EDITED}, and unit_cost was taken as it stands: keep the two in step."
        return cautioned(scenarios, doubt) if edited else scenarios
    if _is_cost_at(scenarios, scenarios.costed_price, measure):
        return with_cost(scenarios, measure) if edited else scenarios
    if edited and _is_cost_at(scenarios, scenarios.price, measure):
        return with_cost(scenarios, measure)
    kept = {EDITED_FROM: name} if borrows_short(scenarios) else {}  # the short rate costs as before
    return cautioned(
        scenarios.drop_vars("costed_price").assign_attrs(kept, cost=OWN),
        f"unit_cost is no longer the {name} cost of these bonds, and was taken as it stands. "
        f"To work it out again, solve with cost={name!r}.",
    )


def with_costed_sales(archive: xr.Dataset, sales: pd.DataFrame) -> xr.Dataset:
    """With `sales` as its past, and costed at their prices unless its costs are a user's own."""
    sold = with_sales(archive, sales)
    if "costed_price" not in archive or prices_edited(archive) or not costs_follow(archive):
        return sold
    return with_cost(sold.drop_vars("costed_price"), require_measure(archive.attrs["cost"]))


def costs_follow(scenarios: xr.Dataset) -> bool:
    """Whether `unit_cost` is a built-in measure's, at the prices from which it was worked out."""
    measure = find_measure(scenarios.attrs.get("cost", OWN))
    if measure is None or "unit_cost" not in scenarios:
        return False
    if "costed_price" not in scenarios:
        return scenarios.attrs.get("decisions") == "mean-price"
    return _is_cost_at(scenarios, scenarios.costed_price, measure)


def _is_cost_at(scenarios: xr.Dataset, price: xr.DataArray, measure: Rule) -> bool:
    costs = unit_costs(scenarios.assign(price=price), measure)
    return same_where_used(scenarios, scenarios.unit_cost, costs)


def cautioned(scenarios: xr.Dataset, *doubts: str) -> xr.Dataset:
    """Each doubt is a warning now, and a note on every result."""
    for doubt in doubts:
        warnings.warn(doubt, DebtplanWarning, stacklevel=5)
    return noted(scenarios, *doubts) if doubts else scenarios
