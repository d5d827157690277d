"""Cost measures: each turns a scenario set into `unit_cost`, the cost of a unit of cash raised."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.dsl.rules import Rule, cost_measure
from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.options import Options
from debtplan.instruments.bills import classify_residual
from debtplan.instruments.pricing import convert_to_money_yields, yield_and_spread_duration
from debtplan.instruments.registry import Holding, map_holdings
from debtplan.models.auctions.horizon_cost import compute_horizon_cost, compute_rollover_cost
from debtplan.problem.codec import decode, encode
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS

USER_COSTS = "own"  # the name of costs that a user wrote into the dataset


@cost_measure
def lifetime(scenarios: xr.Dataset) -> xr.DataArray:
    """Principal plus every coupon that the buyer receives, undiscounted: the paper's measure."""
    problem = decode(scenarios)

    def total_paid(holding: Holding) -> np.ndarray:
        projected = holding.instrument.denomination.total_payments(holding.subset)
        return projected + holding.unexpected_interest(np.ones_like)

    return map_holdings(problem, total_paid) / problem.price.transpose(*GRID_DIMS)


@cost_measure
def horizon(scenarios: xr.Dataset) -> xr.DataArray:
    """The discounted cost of keeping the cash borrowed until a common horizon."""
    return compute_horizon_cost(decode(scenarios))


@cost_measure
def yield_(scenarios: xr.Dataset) -> xr.DataArray:
    """The yield at issue: cost is then a year's interest, and cost over cash the average yield."""
    problem = decode(scenarios)
    yields, _ = yield_and_spread_duration(problem, problem.price)
    return convert_to_money_yields(problem, yields, realised=True)


@dataclass(frozen=True)
class Measure:
    """What a built-in cost measure declares about itself.

    Parameters
    ----------
    meaning
        Says what it is, given the options.
    rollover_cost
        Gives on (scenario) the cost of a unit of cash borrowed at the short rate from the year's
        end, if the problem has the array `rollover_needs`.
    runs_to_horizon
        Whether it needs paths that go on past the year's end, whatever the bonds.
    is_undiscounted
        Whether it counts a late payment as fully as an early one.
    """

    rule: Rule
    describe: Callable[[Options], str]
    rollover_cost: Callable[[Problem], np.ndarray]
    rollover_needs: str
    runs_to_horizon: bool = False
    is_undiscounted: bool = False


_MEASURES = (
    Measure(
        lifetime,
        describe=lambda _: (
            "lifetime cost: principal and coupons, undiscounted. It ignores refinancing, so it "
            "favours short bonds."
        ),
        rollover_cost=lambda problem: 1 + problem.short_rate.isel(auction=-1).values,
        rollover_needs="short_rate",
        is_undiscounted=True,
    ),
    Measure(
        horizon,
        describe=lambda options: (
            f"horizon cost: the discounted cost of staying borrowed for {options.horizon:g} years, "
            f"with an assumed term premium of {options.term_premium_bp:g} bp."
        ),
        rollover_cost=compute_rollover_cost,
        rollover_needs="rate_surprise",
        runs_to_horizon=True,
    ),
    Measure(
        yield_,
        describe=lambda _: "yield at issue times cash raised: a year's interest.",
        rollover_cost=lambda problem: problem.short_rate.isel(auction=-1).values,
        rollover_needs="short_rate",
    ),
)
MEASURES = {measure.rule.name: measure for measure in _MEASURES}


def get_measure_declaration(rule: Rule) -> Measure | None:
    """Return what a built-in measure declares, or None for a user's."""
    return next((measure for measure in _MEASURES if measure.rule is rule), None)


def get_measure_name(problem: Problem) -> str:
    """Return the name of the measure that its costs are on. A set that names none has its own."""
    return problem.options.cost if "cost" in problem.options.model_fields_set else USER_COSTS


def find_measure(name: str, own: Iterable[Rule] = ()) -> Rule | None:
    """Return the cost measure of that name. One of the user's `own` rules comes first."""
    return next((rule for rule in _list_measures(own) if rule.name == name), None)


def find_built_in_measure(problem: Problem) -> Measure | None:
    """Return the built-in measure that its costs are on. A user's of the same name is not it."""
    name = get_measure_name(problem)
    return None if name == problem.meta.own_measure else MEASURES.get(name)


def find_stored_measure(problem: Problem, own: Iterable[Rule] = ()) -> Rule | None:
    """Return the measure that its costs are on, if that is built in or among the `own` rules."""
    measure = find_measure(get_measure_name(problem), own)
    if measure and get_measure_declaration(measure) and not find_built_in_measure(problem):
        return None
    return measure


def require_measure(name: str, own: Iterable[Rule] = ()) -> Rule:
    own = list(own)
    measure = find_measure(name, own)
    if measure is None:
        known = dict.fromkeys([*MEASURES, *(rule.name for rule in _list_measures(own))])
        raise InputError(
            f"There is no cost measure {name!r}. {suggest_alternatives(name, known)} "
            "For one of your own, pass its file with --rules."
        )
    return measure


def _list_measures(own: Iterable[Rule]) -> list[Rule]:
    own_measures = [rule for rule in own if rule.kind == "cost measure"]
    return [*own_measures, *(measure.rule for measure in _MEASURES)]


def compute_unit_costs(problem: Problem, measure: Rule) -> xr.DataArray:
    """Run a cost measure, and return its checked result on the whole grid."""
    price = problem.price
    with measure.blamed(), xr.set_options(arithmetic_join="exact"):
        costs = measure(encode(problem))
        if not isinstance(costs, xr.DataArray) or not set(costs.dims) <= set(GRID_DIMS):
            raise InputError("a cost measure must return an array on auction, scenario and bond.")
        xr.align(costs, price, join="exact", copy=False)  # which refuses other labels
        costs = xr.DataArray(costs.variable.set_dims(price.sizes), price.coords)
        usable = np.isfinite(costs)
        if not usable.all():
            if (~usable & (problem.eligible | (problem.sold_count > 0))).any():
                raise InputError(
                    "it gives NaN or infinity for a bond that may be sold. Fill the gaps."
                )
            costs = costs.where(usable, 0.0)
    costs = costs.transpose(*GRID_DIMS)
    return costs.copy(data=np.array(costs.values, float, order="C"))


def compute_short_rate_cost(problem: Problem) -> xr.DataArray:
    """Return on (scenario) the cost of a unit of cash, borrowed short from the year's end.

    That is until the horizon, or for a year on the other measures. On a measure of the user's own,
    it costs what the bonds on offer do.
    """
    name = get_measure_name(problem)
    measure = MEASURES.get(problem.meta.edited_from or USER_COSTS if name == USER_COSTS else name)
    if measure and measure.rollover_needs in problem:
        return problem.probability.copy(data=measure.rollover_cost(problem))
    on_offer = problem.unit_cost.weighted(problem.eligible * 1.0)
    return on_offer.mean(["auction", "bond"]).fillna(1.0)


def compute_residual_cost(problem: Problem) -> xr.DataArray:
    """Return on (scenario) the cost of each unit of cash that bonds leave of the total.

    Unless the plan is meant to choose that amount, its expected cost is held to the cheapest
    bond's. Otherwise it would pay to raise too much.
    """
    cost = compute_short_rate_cost(problem)
    if classify_residual(problem).is_decision:
        return cost
    probability = problem.probability.values
    expected = probability @ problem.unit_cost.transpose(*GRID_DIMS).values  # (auction, bond)
    cheapest = expected[problem.eligible.values > 0].min(initial=np.inf)
    return cost - max(float(cost.values @ probability) - cheapest, 0)
