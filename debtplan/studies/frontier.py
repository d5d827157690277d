"""Expected cost against CVaR, from the least risky plan to the cheapest (the paper's figure 4)."""

from typing import Unpack

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import objective
from debtplan.errors import InputError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.auctions.paper_rules import expected_cost
from debtplan.models.reconciliation import compute_average_maturities, mark_dominated
from debtplan.models.risk import RISK_RULE, get_limited_risk_name
from debtplan.planning.model import STOCHASTIC, Model, compile_model, prepare_model, require_model
from debtplan.planning.preparation import decode_scenarios
from debtplan.problem.codec import encode
from debtplan.problem.problem import Problem
from debtplan.problem.views import strip_results
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.epsilon_constraint import FrontierSearch, with_objective

_TOLERANCE = 1e-6  # in millions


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
    """Find plans at evenly spaced limits on CVaR, none beaten by another on both cost and risk.

    Parameters
    ----------
    scenarios
        A scenario set, or a plan or frontier, which holds one.
    model
        The rules that every plan keeps.
    points
        How many limits to try.
    thorough
        Whether to solve each to the gap or the time limit. Very tight limits are slow to prove, so
        by default each gets a fixed effort, and reports its own gap.
    progress
        A function that is told of each step.
    **options
        Changes to the options that the scenario set holds.

    Returns
    -------
    xarray.Dataset
        The scenario set, with each plan's cash and figures on `point`.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> dp.frontier(scenarios, points=2, bucket="medium").sizes["point"]
    2
    """
    require_model(model)
    if not 2 <= points <= 200:
        raise InputError(f"A frontier takes from 2 to 200 points, not {points}.")
    model, problem = prepare_model(model, decode_scenarios(scenarios), options)
    has_risk = problem.sizes["scenario"] > 1 and problem.options.decisions != "mean-price"
    if RISK_RULE not in model or not has_risk:
        raise InputError("A frontier needs the rule cvar and several scenarios. Restore them.")

    search = FrontierSearch(
        problem,
        lambda each, goal: compile_model(with_objective(model, goal, expected_cost), each),
        expected_cost,
        least_cvar,
        _TOLERANCE,
        quick=not thorough,
        progress=progress,
    )
    plans, remarks = search.results, []
    try:
        safest, _ = search.solve_ends()
        if np.isfinite(safest.attrs["bound"]):
            remarks.append(f"No plan has a CVaR under {safest.attrs['bound']:,.1f}.")
        limits = search.space_limits(safest, points)
        del safest  # a plan is large
        for number, limit in enumerate(limits, 1):
            progress(f"Point {number} of {points}")
            search.solve_under(limit)
    except KeyboardInterrupt:
        remarks.append(f"Interrupted with {len(plans)} of the {points} points finished.")
        so_far = _assemble_frontier(model, plans, len(plans), thorough, remarks) if plans else None
        raise interrupts.make_interrupt_with_result(so_far) from None
    return _assemble_frontier(model, plans, points, thorough, remarks)


def _assemble_frontier(
    model: Model, plans: list[Problem], points: int, thorough: bool, remarks: list[str]
) -> xr.Dataset:
    """Return the plans that no other beats, as a frontier. The first given is the cheapest."""
    cheapest = plans[0]
    risk = get_limited_risk_name(cheapest)
    kept: list[Problem] = []
    for plan in sorted(plans, key=lambda p: (round(p.attrs[risk], 6), p.attrs["expected_cost"])):
        if not kept or plan.attrs["expected_cost"] < kept[-1].attrs["expected_cost"] - _TOLERANCE:
            kept.append(plan)

    figures = {
        "expected_cost": "expected_cost",
        "cvar": risk,
        "sd": "sd",
        "proven_gap": "proven_gap",
    }
    rules = cheapest.data.drop_dims(set(cheapest.data.dims) - {"rule"}).drop_vars("rule_state")
    result = strip_results(cheapest).assign(
        {name: ("point", [plan.attrs[key] for plan in kept]) for name, key in figures.items()},
        **{str(name): array for name, array in rules.items() if array.dims},
        point_cash=xr.concat([plan.cash for plan in kept], "point"),
        point=np.arange(len(kept)),
    )
    result = result.assign(average_maturity=compute_average_maturities(result))
    if result.nominal_sizes:
        result = result.assign(point_nominal=xr.concat([plan.nominal for plan in kept], "point"))

    if unproven := sum(plan.attrs["status"] != "optimal" for plan in kept):
        remedy = "a longer --time-limit" if thorough else "--thorough"
        remarks.append(
            f"Points short of the gap asked for: {unproven}. For more effort, use {remedy}."
        )
    if unbounded := sum(not np.isfinite(plan.attrs["proven_gap"]) for plan in kept):
        remarks.append(f"Points with no gap proven: {unbounded}. Raise --time-limit.")
    soft = {rule.name for rule in model if rule.penalty is not None}
    if breaking := sum(any(each.rule in soft for each in plan.meta.breaches) for plan in kept):
        remarks.append(
            f"Points that break a soft rule: {breaking}. No penalty is in their cost. To see the "
            "breaches of one, plan with its CVaR as the limit."
        )
    if len(kept) < points:
        remarks.append(f"{len(kept)} of the {points} limits gave a plan that no other one beats.")
    result = result.assign_attrs(solver_version=cheapest.attrs["solver_version"])
    return encode(mark_dominated(result).with_meta(plan_notes=tuple(remarks)))
