"""What each rule costs: the best plan with it, less the best plan without."""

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


def solve_rule_costs(
    scenarios: xr.Dataset, model: Model, progress: Progress, changes: Mapping[str, object]
) -> xr.Dataset:
    """Return the plan under every rule, with the least and the most that each of them costs."""
    progress("Solving with every rule")
    built = build_model(model, decode_scenarios(scenarios), changes)
    best = built.best()
    plan = built.result(best)
    applying = plan.rule.values[~np.isin(plan.rule_state.values, ["", "does not apply"])]
    rules = [
        rule
        for rule in built.model
        if rule.name in applying and not get_declaration(rule).is_funding
    ]
    trials = {rule.name: [rule.name] for rule in rules}
    practice = [rule.name for rule in rules if get_declaration(rule).is_practice]
    if len(practice) > 1:
        trials[ALL_PRACTICE] = practice

    rows: dict[str, tuple[float, float]] = {}
    try:
        for label, names in trials.items():
            progress(f"Solving without {label}")
            value, bound = _solve_without(built, best, names)
            least = max(plan.attrs["bound"] - min(value, plan.attrs["objective"]), 0)
            most = max(plan.attrs["objective"] - bound, 0)
            rows[label] = least, most
    except KeyboardInterrupt:
        raise interrupts.make_interrupt_with_result(
            _attach_rule_costs(plan, built.model, rows) if rows else None
        ) from None
    return _attach_rule_costs(plan, built.model, rows)


def _solve_without(built: BuiltModel, best: Outcome, names: list[str]) -> tuple[float, float]:
    """Return the value of the best plan found without these rules, and a bound under any."""
    freer = compile_model(built.model.drop(*names), built.problem)
    milp = freer.trace.enforced.milp
    release_memory(built.problem.price.size)
    try:
        found = freer.best(best.x)
    except (NoPlanError, InputError):  # out of time, or nothing else bounds the objective
        return np.inf, -np.inf
    assert found.x is not None
    return milp.objective_value(found.x), min(found.bound, milp.objective_value(found.x))


def _attach_rule_costs(
    plan: Problem, model: Model, rows: dict[str, tuple[float, float]]
) -> xr.Dataset:
    least, most = np.array(list(rows.values()), dtype=float).reshape(-1, 2).T
    plan = plan.assign(
        worth_of=("worth_row", np.array(list(rows), dtype=object)),
        worth_least=("worth_row", least),
        worth_most=("worth_row", most),
        basis_point=_basis_point_value(plan, model),
    )
    return encode(plan)


def _basis_point_value(plan: Problem, model: Model) -> float:
    """Return what the sales to come would cost more, if every yield at issue were 1 bp higher."""
    measure = find_stored_measure(plan, model)
    if measure is None or "flow_date" not in plan or not model.holds(expected_cost):
        return np.nan
    fall = 1e-4 * spread_duration(plan, plan.price) * (plan.price + plan.accrued)
    dearer = compute_unit_costs(plan.assign(price=plan.price - fall), measure)
    value = plan.nominal * plan.cash_price / PAR * ~plan.past
    rise = dearer - compute_unit_costs(plan, measure)
    return float((value * rise * plan.probability).sum()) or np.nan
