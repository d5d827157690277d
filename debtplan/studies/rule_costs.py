"""What each rule costs: the optimal objective with the rule, less the optimal objective without it.

Neither optimum is known exactly, since each MILP is solved only to a gap. If z is the objective of
a solve's incumbent and b its dual bound, the cost of a rule is proven to lie in the interval

    max(b_with − min(z_without, z_with), 0)  ≤  cost  ≤  max(z_with − b_without, 0).

The minimum appears because a plan that keeps a rule is still feasible without it. Unlike a shadow
price, this is the cost of the whole rule, and includes its effect on the choice of bonds.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.errors import InputError, NoPlanError
from debtplan.instruments.pricing import spread_duration
from debtplan.limits import release_memory
from debtplan.models.auctions.measures import compute_unit_costs, find_stored_measure
from debtplan.models.auctions.paper_rules import expected_cost
from debtplan.models.declarations import get_declaration
from debtplan.planning.issuance_pattern import ALL_PRACTICE
from debtplan.planning.model import BuiltModel, Model, build_model, compile_model
from debtplan.planning.preparation import decode_scenarios
from debtplan.problem.codec import encode
from debtplan.problem.problem import PAR, Problem
from debtplan.progress import Progress
from debtplan.solving.outcome import Outcome

_BASIS_POINT = 1e-4
# The `rule_state` of a rule that is no constraint, and of a constraint that has nothing to limit.
_IDLE_STATES = ["", "does not apply"]

# The lower and the upper bound on the cost of each rule, by its name.
CostBounds = dict[str, tuple[float, float]]


def solve_rule_costs(
    scenarios: xr.Dataset, model: Model, progress: Progress, changes: Mapping[str, object]
) -> xr.Dataset:
    """Solve with every rule and then without each in turn, to bound what each rule costs.

    `changes` are changes to the options that the scenario set holds. If the run is interrupted, the
    `KeyboardInterrupt` carries the result for the rules that were finished.

    Returns
    -------
    xarray.Dataset
        The plan under every rule. On `worth_row` it also has each rule's name (`worth_of`) and the
        bounds on its cost (`worth_least` and `worth_most`). `basis_point` is the cost of one basis
        point on every yield at issue, by which those can be converted.
    """
    progress("Solving with every rule")
    built = build_model(model, decode_scenarios(scenarios), changes)
    incumbent = built.best()
    plan = built.result(incumbent)
    rule_groups = _group_rules_to_drop(built.model, plan)

    cost_bounds: CostBounds = {}
    try:
        for label, rule_names in rule_groups.items():
            progress(f"Solving without {label}")
            objective_without, bound_without = _solve_without(built, incumbent, rule_names)
            best_without = min(objective_without, plan.attrs["objective"])
            lower = max(plan.attrs["bound"] - best_without, 0)
            upper = max(plan.attrs["objective"] - bound_without, 0)
            cost_bounds[label] = (lower, upper)
    except KeyboardInterrupt:
        finished = _attach_rule_costs(plan, built.model, cost_bounds) if cost_bounds else None
        raise interrupts.make_interrupt_with_result(finished) from None
    return _attach_rule_costs(plan, built.model, cost_bounds)


def _group_rules_to_drop(model: Model, plan: Problem) -> dict[str, list[str]]:
    """Return the names of the rules to drop in each solve, by the label of its row.

    Each constraint that applies to the plan is dropped alone, except that of funding, since raising
    less is no saving. Several rules of market practice are also dropped all together.
    """
    applying = plan.rule.values[~np.isin(plan.rule_state.values, _IDLE_STATES)]
    rules = [
        rule for rule in model if rule.name in applying and not get_declaration(rule).is_funding
    ]
    groups = {rule.name: [rule.name] for rule in rules}
    practice = [rule.name for rule in rules if get_declaration(rule).is_practice]
    if len(practice) > 1:
        groups[ALL_PRACTICE] = practice
    return groups


def _solve_without(
    built: BuiltModel, incumbent: Outcome, rule_names: list[str]
) -> tuple[float, float]:
    """Solve without these rules, warm-started from the incumbent that keeps them.

    Return the objective of the best plan found, and a dual bound. They are ∞ and −∞ if time runs
    out with no plan, or if nothing else bounds the objective.
    """
    relaxed = compile_model(built.model.drop(*rule_names), built.problem)
    milp = relaxed.trace.enforced.milp
    release_memory(built.problem.price.size)
    try:
        outcome = relaxed.best(incumbent.x)
    except (NoPlanError, InputError):
        return np.inf, -np.inf
    assert outcome.x is not None
    objective = milp.objective_value(outcome.x)
    return objective, min(outcome.bound, objective)


def _attach_rule_costs(plan: Problem, model: Model, cost_bounds: CostBounds) -> xr.Dataset:
    """Return the plan as an archive, with the arrays that `solve_rule_costs` describes."""
    lower_bounds = np.array([lower for lower, _ in cost_bounds.values()], dtype=float)
    upper_bounds = np.array([upper for _, upper in cost_bounds.values()], dtype=float)
    plan = plan.assign(
        worth_of=("worth_row", np.array(list(cost_bounds), dtype=object)),
        worth_least=("worth_row", lower_bounds),
        worth_most=("worth_row", upper_bounds),
        basis_point=_basis_point_value(plan, model),
    )
    return encode(plan)


def _basis_point_value(plan: Problem, model: Model) -> float:
    """Return the rise in expected cost if every sale still to come yielded one basis point more.

    Each price falls by one basis point times its spread duration times its dirty price, and the
    same market value is sold. The result is NaN if the objective is not expected cost, if the plan
    lacks the measure or the cash flows to be costed again, or if the cost would not change.
    """
    measure = find_stored_measure(plan, model)
    if measure is None or "flow_date" not in plan or not model.holds(expected_cost):
        return np.nan
    price_fall = _BASIS_POINT * spread_duration(plan, plan.price) * (plan.price + plan.accrued)
    shifted_unit_cost = compute_unit_costs(plan.assign(price=plan.price - price_fall), measure)
    unit_cost_rise = shifted_unit_cost - compute_unit_costs(plan, measure)
    value_to_sell = plan.nominal * plan.cash_price / PAR * ~plan.past
    cost_rise = float((value_to_sell * unit_cost_rise * plan.probability).sum())
    return cost_rise if cost_rise != 0 else np.nan
