"""Cost measures: each turns a scenario set into `unit_cost`, the cost of a unit of cash raised."""

import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from debtplan.dsl.rules import Rule, cost_measure
from debtplan.errors import DebtplanWarning, InputError, suggest
from debtplan.models.horizon_cost import continued, horizon_cost
from debtplan.scenarios.arrays import GRID, noted
from debtplan.scenarios.pricing import yield_and_duration

OWN = "own"  # the name of costs that a user wrote into the dataset


@cost_measure
def lifetime(s: xr.Dataset) -> xr.DataArray:
    """Principal plus every coupon that the buyer receives, undiscounted: the paper's measure."""
    return s.payments / s.price


@cost_measure
def horizon(s: xr.Dataset) -> xr.DataArray:
    """The discounted cost of keeping the cash borrowed until a common horizon."""
    return horizon_cost(s)


@cost_measure
def yield_(s: xr.Dataset) -> xr.DataArray:
    """The yield at issue: cost is then a year's interest, and cost over cash the average yield."""
    return yield_and_duration(s, s.price)[0]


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
        usable = np.isfinite(costs)
        if (~usable & (scenarios.eligible | (scenarios.sold_count > 0))).any():
            raise InputError("it gives NaN or infinity for a bond that may be sold. Fill the gaps.")
    return costs.where(usable, 0.0).astype(float).transpose(*GRID.split())


def with_cost(scenarios: xr.Dataset, measure: Rule) -> xr.Dataset:
    """The scenario set, costed on `measure` at its present prices."""
    if measure is horizon and "rate_surprise" not in scenarios:
        if "final_deviation" not in scenarios:
            raise InputError("The horizon cost needs debtplan's own scenarios. Start from a case.")
        scenarios = continued(scenarios)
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
    used = scenarios.eligible | (scenarios.sold_count > 0)

    def same(one: xr.DataArray, other: xr.DataArray) -> bool:
        return bool(((abs(one - other) <= 1e-9) | ~used).all())

    prices_edited = not same(scenarios.price, scenarios.costed_price)
    if measure is None:
        doubt = "Prices were edited, and unit_cost was taken as it stands: keep the two in step."
        return _cautioned(scenarios, doubt) if prices_edited else scenarios
    as_costed = scenarios.assign(price=scenarios.costed_price)
    if same(scenarios.unit_cost, unit_costs(as_costed, measure)):
        if prices_edited:
            remark = f"Prices were edited, so the {name} cost was worked out again from them."
            return noted(with_cost(scenarios, measure), remark)
        return scenarios
    if prices_edited and same(scenarios.unit_cost, unit_costs(scenarios, measure)):
        return scenarios.assign(costed_price=scenarios.price)
    return _cautioned(
        scenarios.drop_vars("costed_price").assign_attrs(cost=OWN),
        f"unit_cost is no longer the {name} cost of these bonds, and was taken as it stands. "
        f"To work it out again, solve with cost={name!r}.",
    )


def _cautioned(scenarios: xr.Dataset, doubt: str) -> xr.Dataset:
    warnings.warn(doubt, DebtplanWarning, stacklevel=5)
    return noted(scenarios, doubt)
