"""The efficient frontier of a year's plan: expected cost against CVaR, as in the paper's figure 4.

`epsilon_constraint` finds the plans. This module discards any that another beats on both expected
cost and the CVaR that is limited. It stores the rest on the dimension `point`, from the least risky
to the cheapest.
"""

from typing import Unpack

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import Rule, objective
from debtplan.errors import InputError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.auctions.paper_rules import expected_cost
from debtplan.models.reconciliation import compute_average_maturities, mark_dominated
from debtplan.models.risk import RISK_RULE, get_limited_risk_name
from debtplan.planning.built import Built
from debtplan.planning.model import STOCHASTIC, Model, compile_model, prepare_model, require_model
from debtplan.planning.preparation import decode_scenarios
from debtplan.problem.codec import encode
from debtplan.problem.problem import Problem
from debtplan.problem.views import strip_results
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.epsilon_constraint import FrontierSearch, with_objective

# In millions. Costs or CVaRs that are closer than this are taken to be equal.
_TOLERANCE = 1e-6
_RISK_DECIMALS = 6  # that same tolerance, for sorting plans by CVaR
_MIN_POINTS = 2  # the two ends
_MAX_POINTS = 200


@objective
def least_cvar(m: Issuance) -> Expression:
    """Minimise CVaR."""
    return m.cost_cvar


def frontier(
    scenarios: xr.Dataset,
    model: Model = STOCHASTIC,
    points: int = 10,
    thorough: bool = False,
    progress: Progress = ignore_progress,
    **options: Unpack[PlanOptions],
) -> xr.Dataset:
    """Trace the efficient frontier of expected cost against CVaR, by the epsilon-constraint method.

    The cheapest plan and the least risky plan are found first. Expected cost is then minimised
    under evenly spaced limits on CVaR between those two. A plan that another beats on both expected
    cost and the CVaR that is limited is left out, so the frontier may have fewer points than were
    asked for. To get the whole plan of a point, solve the scenario set with that point's `cvar` as
    `cvar_limit`.

    Parameters
    ----------
    scenarios
        A scenario set, or a plan or frontier, which holds one.
    model
        The rules that every plan keeps. They must include the rule `cvar`.
    points
        How many points to try, from 2 to 200, including both ends.
    thorough
        Whether to solve each point to the gap or the time limit. Very tight limits are slow to
        prove, so by default each gets a fixed effort, and reports the gap that it proved.
    progress
        A function that is called with a description of each step.
    **options
        Changes to the options that the scenario set holds. `cvar_limit` is ignored.

    Returns
    -------
    xarray.Dataset
        The scenario set, with these arrays on `point`, from the least risky plan to the cheapest:
        `expected_cost`, `cvar`, `sd`, `average_maturity`, `proven_gap`, `dominated`, and the sales
        in `point_cash`. A point is `dominated` if another is cheaper and has no higher CVaR of
        total cost, which can happen when the limit is on the CVaR above the mean.

    Raises
    ------
    InputError
        If `points` is out of range, the rule `cvar` is dropped, there is only one scenario, or
        `decisions` is "mean-price".
    InfeasibleError
        If no plan keeps the rules.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> safest, cheapest = dp.frontier(scenarios, points=2, bucket="medium").expected_cost.values
    >>> bool(cheapest < safest)
    True
    """
    require_model(model)
    if not _MIN_POINTS <= points <= _MAX_POINTS:
        raise InputError(
            f"A frontier takes from {_MIN_POINTS} to {_MAX_POINTS} points, not {points}."
        )
    model, problem = prepare_model(model, decode_scenarios(scenarios), options)
    has_risk = problem.sizes["scenario"] > 1 and problem.options.decisions != "mean-price"
    if RISK_RULE not in model or not has_risk:
        raise InputError("A frontier needs the rule cvar and several scenarios. Restore them.")

    def compile_with(limited_problem: Problem, goal: Rule) -> Built:
        return compile_model(with_objective(model, goal, expected_cost), limited_problem)

    search = FrontierSearch(
        problem,
        compile_with,
        expected_cost,
        least_cvar,
        _TOLERANCE,
        quick=not thorough,
        progress=progress,
    )
    notes = []
    try:
        safest, _ = search.solve_ends()
        if np.isfinite(safest.attrs["bound"]):
            notes.append(f"No plan has a CVaR under {safest.attrs['bound']:,.1f}.")
        # The safest plan ignores cost, so it is not a point itself. The first limit is its CVaR.
        limits = search.space_limits(safest, points)
        del safest  # a plan is large
        for number, limit in enumerate(limits, start=1):
            progress(f"Point {number} of {points}")
            search.solve_under(limit)
    except KeyboardInterrupt:
        finished = search.results
        notes.append(f"Interrupted with {len(finished)} of the {points} points finished.")
        partial_frontier = None
        if finished:
            partial_frontier = _assemble_frontier(model, finished, len(finished), thorough, notes)
        raise interrupts.make_interrupt_with_result(partial_frontier) from None
    return _assemble_frontier(model, search.results, points, thorough, notes)


def _assemble_frontier(
    model: Model, plans: list[Problem], points_tried: int, thorough: bool, notes: list[str]
) -> xr.Dataset:
    """Return the efficient ones among `plans` as a frontier's archive.

    The first plan must be the cheapest, and supplies the scenario set and the rules. `notes` are
    those made so far, to which notes on the points are added.
    """
    cheapest = plans[0]
    efficient = _select_efficient_plans(plans)
    result = _stack_points(cheapest, efficient)
    result = result.assign_attrs(solver_version=cheapest.attrs["solver_version"])
    notes = [*notes, *_describe_points(model, efficient, points_tried, thorough)]
    return encode(mark_dominated(result).with_meta(plan_notes=tuple(notes)))


def _select_efficient_plans(plans: list[Problem]) -> list[Problem]:
    """Return the plans in order of rising risk, keeping each that is cheaper than all before it."""
    risk_name = get_limited_risk_name(plans[0])

    def risk_then_cost(plan: Problem) -> tuple[float, float]:
        return round(plan.attrs[risk_name], _RISK_DECIMALS), plan.attrs["expected_cost"]

    safest, *others = sorted(plans, key=risk_then_cost)
    efficient = [safest]
    for plan in others:
        if plan.attrs["expected_cost"] < efficient[-1].attrs["expected_cost"] - _TOLERANCE:
            efficient.append(plan)
    return efficient


def _stack_points(cheapest: Problem, plans: list[Problem]) -> Problem:
    """Return the scenario set and rules of `cheapest`, with the plans' results on `point`."""
    attribute_of_array = {
        "expected_cost": "expected_cost",
        "cvar": get_limited_risk_name(cheapest),
        "sd": "sd",
        "proven_gap": "proven_gap",
    }
    arrays: dict[str, object] = {}
    for name, attribute in attribute_of_array.items():
        arrays[name] = ("point", [plan.attrs[attribute] for plan in plans])

    # The rules are the same at every point, but which of them bind is not.
    other_dims = set(cheapest.data.dims) - {"rule"}
    rules = cheapest.data.drop_dims(other_dims).drop_vars("rule_state")
    arrays |= {str(name): array for name, array in rules.items() if array.dims}

    arrays["point_cash"] = xr.concat([plan.cash for plan in plans], "point")
    arrays["point"] = np.arange(len(plans))
    result = strip_results(cheapest).assign(arrays)
    result = result.assign(average_maturity=compute_average_maturities(result))
    if result.nominal_sizes:
        result = result.assign(point_nominal=xr.concat([plan.nominal for plan in plans], "point"))
    return result


def _describe_points(
    model: Model, plans: list[Problem], points_tried: int, thorough: bool
) -> list[str]:
    """Return notes on the points that are unproven, violate a soft rule, or were discarded."""
    notes = []
    short_of_gap = sum(plan.attrs["status"] != "optimal" for plan in plans)
    if short_of_gap:
        remedy = "a longer --time-limit" if thorough else "--thorough"
        notes.append(
            f"Points short of the gap asked for: {short_of_gap}. For more effort, use {remedy}."
        )

    without_bound = sum(not np.isfinite(plan.attrs["proven_gap"]) for plan in plans)
    if without_bound:
        notes.append(f"Points with no gap proven: {without_bound}. Raise --time-limit.")

    soft_rules = {rule.name for rule in model if rule.penalty is not None}
    violating = sum(_violates_any(plan, soft_rules) for plan in plans)
    if violating:
        notes.append(
            f"Points that break a soft rule: {violating}. Their cost does not include the penalty. "
            "To see the breaches of one, plan with its CVaR as the limit."
        )

    if len(plans) < points_tried:
        notes.append(
            f"{len(plans)} of the {points_tried} limits gave a plan that no other one beats."
        )
    return notes


def _violates_any(plan: Problem, rule_names: set[str]) -> bool:
    return any(breach.rule in rule_names for breach in plan.meta.breaches)
