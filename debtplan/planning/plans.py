"""From a solver's point to a year's plan: labelled, judged, and with its risk worked out."""

import warnings

import numpy as np
import xarray as xr

from debtplan.dsl.soft_rules import describe_penalties
from debtplan.dsl.trace import Trace
from debtplan.dsl.verdicts import foreseeing, judge
from debtplan.errors import DebtplanWarning
from debtplan.instruments.bills import store_residual
from debtplan.models.declarations import declaration_of
from debtplan.models.risk import RISK_RULE, limited_figure, measure_risk
from debtplan.phrases import figure
from debtplan.planning.explanations import describe
from debtplan.planning.results import Proof, record_result
from debtplan.planning.tracing import own_members
from debtplan.problem.diagnostics import Violation
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID
from debtplan.problem.validation import place_of
from debtplan.problem.views import own_key
from debtplan.solving.helper_values import with_best_helpers
from debtplan.solving.outcome import Outcome

_DECIDED = ("selected", "cash", "nominal", "cost")
_ABSOLUTE_GAP = 1e-6  # in millions
_NEARLY_BINDING = 0.1  # of the CVaR


def assemble_plan(problem: Problem, trace: Trace, solved: np.ndarray, outcome: Outcome) -> Problem:
    """Return the plan at `solved`, which is the outcome's point with its fixed columns put back."""
    x = trace.tightened(solved)
    plan = _store_decisions(problem, trace, x)
    plan = plan.assign_attrs(measure_risk(plan, plan.cost.values))

    violations, states = judge_rules(problem, trace, x, is_solved=True)
    violations += judge_domains(problem, problem.sold_size)
    if outcome.steepest and states.get(RISK_RULE) == "slack" and _nears_risk_limit(plan):
        states[RISK_RULE] = "binds"

    objective = min(trace.whole.value(x), trace.whole.value(solved))
    proof = Proof.of(objective, outcome.bound, problem.options.gap, _ABSOLUTE_GAP)
    notes = [*trace.doubts, *_warn_of_foresight(problem, trace, solved)]
    notes += describe_penalties(trace.slacks, x) + _remark_on_missed_chances(trace, x, violations)
    for rule in trace.rules:
        if remark := declaration_of(rule).remark:
            notes += remark(plan)
    notes += proof.remarks(problem.options.gap) + _remark_on_tree(problem, proof)
    return record_result(plan, trace.rules, proof, states, violations, notes)


def judge_rules(
    problem: Problem, trace: Trace, x: np.ndarray, is_solved: bool = False
) -> tuple[list[Violation], dict[str, str]]:
    """Return every violation of a rule at x, and each rule's state."""
    breaches, states = judge(trace, with_best_helpers(trace, x, is_solved))
    violations = [Violation(each.rule, describe(problem, trace.rules, each)) for each in breaches]
    return violations, states


def judge_domains(problem: Problem, size: xr.DataArray) -> list[Violation]:
    """Return violations of what a solver's decisions keep by construction."""
    size = size if "scenario" in size.dims else size.expand_dims("scenario", 1)
    amounts = size.transpose(*GRID).values
    increment = problem.increment.values
    lots = amounts / increment[:, None, None]
    uneven = (np.abs(lots - np.round(lots)) > 1e-6) | (lots < 0)
    ineligible = (amounts != 0).any(axis=1) & ~problem.eligible.values

    violations = []
    for auction in np.flatnonzero(~problem.scheduled.values):
        place = place_of(problem, {"auction": auction})
        violations.append(Violation("calendar", f"{place}: is not in the calendar"))
    for auction, bond in np.argwhere(ineligible):
        place = place_of(problem, {"auction": auction, "bond": bond})
        violations.append(Violation("maturity_band", f"{place}: is not eligible there"))
    for auction, bond in np.argwhere(uneven.any(axis=1)):
        place = place_of(problem, {"auction": auction, "bond": bond})
        amount = amounts[auction, uneven[auction, :, bond].argmax(), bond]
        phrase = f"{figure(amount)} is not a multiple of {figure(increment[auction])}"
        violations.append(Violation("increments", f"{place}: {phrase}"))
    return violations


def _store_decisions(problem: Problem, trace: Trace, x: np.ndarray) -> Problem:
    decided = {name: trace.value_of(name, x).variable for name in _DECIDED}
    decided["selected"] = decided["selected"].round().astype(np.int8)
    own = {}
    for name in own_members(trace.rules):
        value = None if name in decided else _storable(trace, trace.value_of(name, x))
        if value is not None:
            own[name] = value
    plan = problem.assign(decided).assign({own_key(name): value for name, value in own.items()})
    dims = [dim for dim in trace.own_dimensions if dim in plan.sizes]
    decisions = [each.rule.name for each in trace.own_decisions if each.is_named]
    return store_residual(plan).with_meta(own_arrays=(*own, *dims), own_decisions=tuple(decisions))


def _storable(trace: Trace, value: xr.DataArray) -> xr.DataArray | None:
    """Return a user's variable or expression, if it lies on the whole of a plan's dimensions."""
    known = trace.registry.indexes
    is_whole = all(dim in known and value.get_index(dim).equals(known[dim]) for dim in value.dims)
    if value.dtype.kind not in "bif" or not is_whole:
        return None
    value = value.reset_coords(drop=True).drop_attrs()
    return value.rename(bucket="remit") if "bucket" in value.dims else value


def _nears_risk_limit(plan: Problem) -> bool:
    """In whole increments, a plan may stop some way short of a limit that binds its relaxation."""
    spare = (plan.options.cvar_limit or np.inf) - plan.attrs[limited_figure(plan)]
    return spare < _NEARLY_BINDING * plan.attrs["cvar"]


def _warn_of_foresight(problem: Problem, trace: Trace, solved: np.ndarray) -> list[str]:
    notes = []
    for name, auction in foreseeing(trace, solved).items():
        notes.append(
            f"The variable {name} sees the future: the plan needs it to differ between scenarios "
            f"that are still one at {place_of(problem, {'auction': auction})}. To decide it "
            "beforehand, leave 'scenario' out of its dimensions; to decide it as the year goes, "
            "add 'auction'."
        )
        warnings.warn(notes[-1], DebtplanWarning, stacklevel=5)
    return notes


def _remark_on_missed_chances(
    trace: Trace, x: np.ndarray, violations: list[Violation]
) -> list[str]:
    notes = []
    for name in trace.rules_with(trace.is_chance_row & trace.whole.broken(x)):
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
