"""Cost measures: the definitions of what a sale costs, and how one is found by name.

A cost measure is a function from a scenario set to `unit_cost`, the cost of each unit of cash
raised, on (auction, scenario, bond). Three are built in: `lifetime`, `horizon` and `yield`. A user
may define more with `@cost_measure`, or write an array of costs straight into the dataset.

This module also costs the cash that bonds leave unraised, which is borrowed at the short rate.

A measure is held as a `Rule`, which is a named function. A `Holding` is the problem's bonds of one
instrument (fixed-coupon, index-linked or floating-rate), and its `subset` is the problem with only
those bonds. `map_holdings` runs a function on each holding and joins the results along `bond`.
"""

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

# The value of the option `cost` when a user wrote `unit_cost` directly, and no measure produced it.
USER_COSTS = "own"


@cost_measure
def lifetime(scenarios: xr.Dataset) -> xr.DataArray:
    """Principal plus every coupon that the buyer receives, undiscounted: the paper's measure.

    The payments on 100 of nominal are divided by the price, to give the cost of a unit of cash.
    """
    problem = decode(scenarios)

    def sum_payments(holding: Holding) -> np.ndarray:
        projected = holding.instrument.denomination.total_payments(holding.subset)
        # A weight of one at every time leaves a floating-rate note's extra interest undiscounted.
        return projected + holding.unexpected_interest(np.ones_like)

    return map_holdings(problem, sum_payments) / problem.price.transpose(*GRID_DIMS)


@cost_measure
def horizon(scenarios: xr.Dataset) -> xr.DataArray:
    """The discounted cost of keeping the cash borrowed until a common horizon.

    It includes refinancing, so it can compare maturities. `horizon_cost.py` has its equation.
    """
    return compute_horizon_cost(decode(scenarios))


@cost_measure
def yield_(scenarios: xr.Dataset) -> xr.DataArray:
    """The yield at issue. Cost is then a year's interest, and cost over cash is the average yield.

    The yield of a linked bond or a floating-rate note is what it turns out to pay in each scenario.
    """
    problem = decode(scenarios)
    yields, _ = yield_and_spread_duration(problem, problem.price)
    return convert_to_money_yields(problem, yields, realised=True)


@dataclass(frozen=True)
class Measure:
    """A built-in cost measure, with the facts about it that the rest of the package needs.

    Attributes
    ----------
    rule
        The function that computes the unit costs.
    describe
        A function that says what the measure is, for a report, given the options.
    rollover_cost
        A function that returns, on (scenario), this measure's cost of a unit of cash that is
        borrowed at the short rate from the year's end.
    rollover_needs
        The name of the array that `rollover_cost` reads. It is not called on a problem without it.
    runs_to_horizon
        Whether the measure always needs the paths to be extended beyond the year's end.
    is_undiscounted
        Whether the measure counts a late payment as fully as an early one.
    """

    rule: Rule
    describe: Callable[[Options], str]
    rollover_cost: Callable[[Problem], np.ndarray]
    rollover_needs: str
    runs_to_horizon: bool = False
    is_undiscounted: bool = False


def _get_last_short_rate(problem: Problem) -> np.ndarray:
    """Return on (scenario) the short rate at the year's last auction."""
    return problem.short_rate.isel(auction=-1).values


_MEASURES = (
    Measure(
        lifetime,
        describe=lambda _: (
            "lifetime cost: principal and coupons, undiscounted. It ignores refinancing, so it "
            "favours short bonds."
        ),
        # The principal, and one year's interest.
        rollover_cost=lambda problem: 1 + _get_last_short_rate(problem),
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
        rollover_cost=_get_last_short_rate,
        rollover_needs="short_rate",
    ),
)
MEASURES = {measure.rule.name: measure for measure in _MEASURES}


def get_measure_declaration(rule: Rule) -> Measure | None:
    """Return the `Measure` that describes a built-in cost measure, or None for a user's rule."""
    return next((measure for measure in _MEASURES if measure.rule is rule), None)


def get_measure_name(problem: Problem) -> str:
    """Return the name of the measure that the problem's unit costs are on.

    A problem that does not set the option `cost` was built by a user, who supplied its costs. The
    name is then `USER_COSTS`, and not the option's default.
    """
    if "cost" in problem.options.model_fields_set:
        return problem.options.cost
    return USER_COSTS


def find_measure(name: str, user_rules: Iterable[Rule] = ()) -> Rule | None:
    """Return the cost measure with this name, or None if there is none.

    A measure among `user_rules` takes precedence over a built-in one of the same name.
    """
    return next((rule for rule in _list_measures(user_rules) if rule.name == name), None)


def find_built_in_measure(problem: Problem) -> Measure | None:
    """Return the built-in measure that the problem's unit costs are on, or None if they are not.

    A user's measure may have the name of a built-in one. The problem's metadata records that, and
    the answer is then None.
    """
    name = get_measure_name(problem)
    if name == problem.meta.own_measure:  # the name of the user's measure that gave the costs
        return None
    return MEASURES.get(name)


def find_stored_measure(problem: Problem, user_rules: Iterable[Rule] = ()) -> Rule | None:
    """Return the measure that the problem's unit costs are on, or None if its code is not at hand.

    A dataset stores only the name of its measure. That is looked up among `user_rules`, and then
    among the built-in measures. A built-in one never stands in for a user's of the same name.
    """
    measure = find_measure(get_measure_name(problem), user_rules)
    is_built_in = measure is not None and get_measure_declaration(measure) is not None
    if is_built_in and find_built_in_measure(problem) is None:  # a user's namesake gave the costs
        return None
    return measure


def require_measure(name: str, user_rules: Iterable[Rule] = ()) -> Rule:
    """Return the cost measure with this name, or raise an `InputError` that suggests others.

    A measure among `user_rules` takes precedence over a built-in one of the same name.
    """
    user_rules = list(user_rules)  # it is read twice
    measure = find_measure(name, user_rules)
    if measure is None:
        known = dict.fromkeys([*MEASURES, *(rule.name for rule in _list_measures(user_rules))])
        raise InputError(
            f"There is no cost measure {name!r}. {suggest_alternatives(name, known)} "
            "For one of your own, pass its file with --rules."
        )
    return measure


def _list_measures(user_rules: Iterable[Rule]) -> list[Rule]:
    """Return the cost measures among `user_rules`, followed by the built-in ones."""
    user_measures = [rule for rule in user_rules if rule.kind == "cost measure"]
    return [*user_measures, *(measure.rule for measure in _MEASURES)]


def compute_unit_costs(problem: Problem, measure: Rule) -> xr.DataArray:
    """Run a cost measure, check its result, and return it on (auction, scenario, bond).

    The measure may be a user's, so nothing is assumed. Its result may omit dimensions, over which
    it is broadcast, but its labels must be exactly those of the prices. Any failure is reported as
    an error in the measure, with its file and line.
    """
    price = problem.price
    with measure.blamed(), xr.set_options(arithmetic_join="exact"):
        costs = measure(encode(problem))
        if not isinstance(costs, xr.DataArray) or not set(costs.dims) <= set(GRID_DIMS):
            raise InputError("a cost measure must return an array on auction, scenario and bond.")
        xr.align(costs, price, join="exact", copy=False)  # raises if the labels differ
        costs = xr.DataArray(costs.variable.set_dims(price.sizes), price.coords)
        costs = _fill_unused_gaps(problem, costs)
    costs = costs.transpose(*GRID_DIMS)
    # A broadcast array is a read-only view, so it is copied into one of its own.
    return costs.copy(data=np.array(costs.values, float, order="C"))


def _fill_unused_gaps(problem: Problem, costs: xr.DataArray) -> xr.DataArray:
    """Replace NaN and infinite unit costs by zero, but raise for a past or eligible sale.

    `costs` is what a measure returned, on (auction, scenario, bond). A measure need not cost a bond
    at an auction that cannot sell it, but a NaN left there would spoil any sum over the sales.
    """
    is_finite = np.isfinite(costs)
    if is_finite.all():
        return costs
    is_used = problem.eligible | (problem.sold_count > 0)
    if (~is_finite & is_used).any():
        raise InputError("it gives NaN or infinity for a bond that may be sold. Fill the gaps.")
    return costs.where(is_finite, 0.0)


def compute_short_rate_cost(problem: Problem) -> xr.DataArray:
    """Return on (scenario) the cost of a unit of cash that is borrowed at the short rate.

    The borrowing starts at the year's end. It lasts until the horizon on the horizon cost, and for
    one year on the other built-in measures. Where no built-in measure applies, or the problem lacks
    the rates that it needs, the cost is the mean unit cost of the eligible sales in the scenario.
    """
    name = get_measure_name(problem)
    if name == USER_COSTS and problem.meta.edited_from:
        # A user edited costs that came from the measure `edited_from`. That edit was of the bonds'
        # costs alone, so borrowing at the short rate is still costed on that measure.
        name = problem.meta.edited_from
    measure = MEASURES.get(name)
    if measure and measure.rollover_needs in problem:  # the array of rates that it reads
        return problem.probability.copy(data=measure.rollover_cost(problem))
    eligible_costs = problem.unit_cost.weighted(problem.eligible * 1.0)
    return eligible_costs.mean(["auction", "bond"]).fillna(1.0)


def compute_residual_cost(problem: Problem) -> xr.DataArray:
    """Return on (scenario) the cost of each unit of the residual: the total less the bonds' cash.

    The residual is borrowed at the short rate. If it is a change in bills, which the plan is meant
    to choose, it simply has the cost of such borrowing.

    Otherwise it is a shortfall, which arises because sizes are in nominal and prices move. An
    excess then earns what a shortfall costs, so if that were more than the cheapest bond costs, it
    would pay to sell too much of that bond. To prevent this, the cost is shifted down, if
    necessary, until its mean is no more than the lowest expected unit cost of an eligible sale.
    """
    short_rate_cost = compute_short_rate_cost(problem)
    if classify_residual(problem).is_decision:
        return short_rate_cost
    probability = problem.probability.values
    # The expected unit costs are on (auction, bond).
    expected_unit_cost = probability @ problem.unit_cost.transpose(*GRID_DIMS).values
    cheapest = expected_unit_cost[problem.eligible.values > 0].min(initial=np.inf)
    excess_over_cheapest = float(short_rate_cost.values @ probability) - cheapest
    return short_rate_cost - max(excess_over_cheapest, 0)
