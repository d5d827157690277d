"""From a solver's point to a year's plan: labelled, judged, and with its risk worked out."""

import warnings

import numpy as np
import xarray as xr

from debtplan.dsl.soft_rules import describe_penalties
from debtplan.dsl.trace import Trace
from debtplan.dsl.violations import evaluate_rules, find_anticipative_decisions
from debtplan.errors import DebtplanWarning
from debtplan.instruments.bills import store_residual
from debtplan.models.declarations import get_declaration
from debtplan.models.risk import RISK_RULE, get_limited_risk_name, measure_risk
from debtplan.phrases import format_figure
from debtplan.planning.explanations import describe_breach
from debtplan.planning.results import Proof, record_result
from debtplan.planning.tracing import list_user_members
from debtplan.problem.diagnostics import BreachRecord
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.problem.validation import describe_position
from debtplan.problem.views import user_array_key
from debtplan.solving.auxiliary_values import fit_auxiliary_variables
from debtplan.solving.outcome import Outcome

_DECISION_ARRAYS = ("selected", "cash", "nominal", "cost")
_ABSOLUTE_GAP = 1e-6  # in millions
_NEARLY_BINDING = 0.1  # of the CVaR


def assemble_plan(problem: Problem, trace: Trace, solved: np.ndarray, outcome: Outcome) -> Problem:
    """Return the plan at `solved`, which is the outcome's point with its fixed columns put back."""
    x = trace.recompute_auxiliaries(solved)
    plan = _store_decisions(problem, trace, x)
    plan = plan.assign_attrs(measure_risk(plan, plan.cost.values))

    violations, states = summarise_rule_states(problem, trace, x, is_solved=True)
    violations += find_domain_violations(problem, problem.sold_size)
    if outcome.risk_dual and states.get(RISK_RULE) == "slack" and _is_near_risk_limit(plan):
        states[RISK_RULE] = "binds"

    objective = min(trace.full_milp.objective_value(x), trace.full_milp.objective_value(solved))
    proof = Proof.from_bounds(objective, outcome.bound, problem.options.gap, _ABSOLUTE_GAP)
    notes = [*trace.rule_warnings, *_warn_of_foresight(problem, trace, solved)]
    notes += describe_penalties(trace.slacks, x) + _remark_on_chance_constraints(
        trace, x, violations
    )
    for rule in trace.rules:
        if remark := get_declaration(rule).remark:
            notes += remark(plan)
    notes += proof.describe_early_stop(problem.options.gap) + _remark_on_tree(problem, proof)
    return record_result(plan, trace.rules, proof, states, violations, notes)


def summarise_rule_states(
    problem: Problem, trace: Trace, x: np.ndarray, is_solved: bool = False
) -> tuple[list[BreachRecord], dict[str, str]]:
    """Return every violation of a rule at x, and each rule's state."""
    breaches, states = evaluate_rules(trace, fit_auxiliary_variables(trace, x, is_solved))
    violations = [
        BreachRecord(each.rule, describe_breach(problem, trace.rules, each)) for each in breaches
    ]
    return violations, states


def find_domain_violations(problem: Problem, size: xr.DataArray) -> list[BreachRecord]:
    """Return violations of what a solver's decisions keep by construction."""
    size = size if "scenario" in size.dims else size.expand_dims("scenario", 1)
    amounts = size.transpose(*GRID_DIMS).values
    increment = problem.increment.values
    lots = amounts / increment[:, None, None]
    uneven = (np.abs(lots - np.round(lots)) > 1e-6) | (lots < 0)
    ineligible = (amounts != 0).any(axis=1) & ~problem.eligible.values

    violations = []
    for auction in np.flatnonzero(~problem.scheduled.values):
        place = describe_position(problem, {"auction": auction})
        violations.append(BreachRecord("calendar", f"{place}: is not in the calendar"))
    for auction, bond in np.argwhere(ineligible):
        place = describe_position(problem, {"auction": auction, "bond": bond})
        violations.append(BreachRecord("maturity_band", f"{place}: is not eligible there"))
    for auction, bond in np.argwhere(uneven.any(axis=1)):
        place = describe_position(problem, {"auction": auction, "bond": bond})
        amount = amounts[auction, uneven[auction, :, bond].argmax(), bond]
        phrase = f"{format_figure(amount)} is not a multiple of {format_figure(increment[auction])}"
        violations.append(BreachRecord("increments", f"{place}: {phrase}"))
    return violations


def _store_decisions(problem: Problem, trace: Trace, x: np.ndarray) -> Problem:
    decided = {name: trace.value_of(name, x).variable for name in _DECISION_ARRAYS}
    decided["selected"] = decided["selected"].round().astype(np.int8)
    own = {}
    for name in list_user_members(trace.rules):
        value = None if name in decided else _prepare_for_storage(trace, trace.value_of(name, x))
        if value is not None:
            own[name] = value
    plan = problem.assign(decided).assign(
        {user_array_key(name): value for name, value in own.items()}
    )
    dims = [dim for dim in trace.user_dimensions if dim in plan.sizes]
    decisions = [each.rule.name for each in trace.user_decisions if each.is_named]
    return store_residual(plan).with_meta(own_arrays=(*own, *dims), own_decisions=tuple(decisions))


def _prepare_for_storage(trace: Trace, value: xr.DataArray) -> xr.DataArray | None:
    """Return a user's variable or expression, if it lies on the whole of a plan's dimensions."""
    known = trace.registry.indexes
    is_whole = all(dim in known and value.get_index(dim).equals(known[dim]) for dim in value.dims)
    if value.dtype.kind not in "bif" or not is_whole:
        return None
    value = value.reset_coords(drop=True).drop_attrs()
    return value.rename(bucket="remit") if "bucket" in value.dims else value


def _is_near_risk_limit(plan: Problem) -> bool:
    """In whole increments, a plan may stop some way short of a limit that binds its relaxation."""
    spare = (plan.options.cvar_limit or np.inf) - plan.attrs[get_limited_risk_name(plan)]
    return spare < _NEARLY_BINDING * plan.attrs["cvar"]


def _warn_of_foresight(problem: Problem, trace: Trace, solved: np.ndarray) -> list[str]:
    notes = []
    for name, auction in find_anticipative_decisions(trace, solved).items():
        notes.append(
            f"The variable {name} sees the future: the plan needs it to differ between scenarios "
            f"that are still one at {describe_position(problem, {'auction': auction})}. To decide it "
            "beforehand, leave 'scenario' out of its dimensions; to decide it as the year goes, "
            "add 'auction'."
        )
        warnings.warn(notes[-1], DebtplanWarning, stacklevel=5)
    return notes


def _remark_on_chance_constraints(
    trace: Trace, x: np.ndarray, violations: list[BreachRecord]
) -> list[str]:
    notes = []
    for name in trace.rules_with(trace.is_chance_row & trace.full_milp.is_violated(x)):
        misses = [description for rule, description in violations if rule == name]
        how_near = f": {misses[0]}" if misses else ""
        notes.append(
            f"Given what has happened, no plan was found that has the chance that {name} asks "
            f"for. This one comes as near as any that was found{how_near}."
        )
    return notes


def _remark_on_tree(problem: Problem, proof: Proof) -> list[str]:
    if problem.sizes["scenario"] == 1:
        return ["There is one scenario, so risk is not measured."]
    if problem.options.decisions != "perfect-foresight":
        return []
    if proof.status == "optimal":
        return ["Each scenario decides knowing its future: this is a bound, not a plan."]
    return ["Each scenario decides knowing its future: no office could follow this plan."]
