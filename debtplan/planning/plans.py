"""Turn a solver's point into a year's plan: labelled arrays, risk figures, rule states and notes.

Throughout, `x` is a point of the full MILP, with a value for every column that was traced.
"""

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

_DECISION_ARRAYS = ("selected", "cash", "nominal", "cost")  # the members of `m` that a plan stores
_ABSOLUTE_GAP = 1e-6  # in millions; a plan this near its bound is optimal at any relative gap
_INTEGRALITY_TOLERANCE = 1e-6  # in increments
_NEARLY_BINDING = 0.1  # the slack, as a share of CVaR, under which a CVaR limit may be said to bind


def assemble_plan(problem: Problem, trace: Trace, solved: np.ndarray, outcome: Outcome) -> Problem:
    """Return the plan at a solver's point, with its cost, risk, proof, rule states and notes.

    Parameters
    ----------
    problem
        The scenario set.
    trace
        The model, traced on that set.
    solved
        The outcome's point, rechecked, with its fixed columns put back.
    outcome
        The solver's outcome, which has the dual bound.
    """
    # A solver may leave an auxiliary variable above the maximum or the CVaR that it stands for.
    x = trace.recompute_auxiliaries(solved)
    plan = _store_decisions(problem, trace, x)
    plan = plan.assign_attrs(measure_risk(plan, plan.cost.values))

    violations, states = summarise_rule_states(problem, trace, x, is_solved=True)
    violations += find_domain_violations(problem, problem.sold_size)
    # In whole increments, a plan may stop short of a CVaR limit that binds its LP relaxation.
    if outcome.risk_dual and states.get(RISK_RULE) == "slack" and _is_near_risk_limit(plan):
        states[RISK_RULE] = "binds"

    milp = trace.full_milp
    objective = min(milp.objective_value(x), milp.objective_value(solved))
    gap_asked = problem.options.gap
    proof = Proof.from_bounds(objective, outcome.bound, gap_asked, _ABSOLUTE_GAP)

    notes = list(trace.rule_warnings)
    notes += _warn_of_foresight(problem, trace, solved)
    notes += describe_penalties(trace.slacks, x)
    notes += _remark_on_chance_constraints(trace, x, violations)
    for rule in trace.rules:
        if remark := get_declaration(rule).remark:
            notes += remark(plan)
    notes += proof.describe_early_stop(gap_asked)
    notes += _remark_on_tree(problem, proof)
    return record_result(plan, trace.rules, proof, states, violations, notes)


def summarise_rule_states(
    problem: Problem, trace: Trace, x: np.ndarray, is_solved: bool = False
) -> tuple[list[BreachRecord], dict[str, str]]:
    """Return every violation of a rule by the decisions in `x`, in words, and each rule's state.

    The auxiliary variables are first set so as to violate the rules least. If `x` `is_solved`, it
    came from a solver, and its user-defined decisions are kept as they are too.
    """
    breaches, states = evaluate_rules(trace, fit_auxiliary_variables(trace, x, is_solved))
    violations = [
        BreachRecord(breach.rule, describe_breach(problem, trace.rules, breach))
        for breach in breaches
    ]
    return violations, states


def find_domain_violations(problem: Problem, sizes: xr.DataArray) -> list[BreachRecord]:
    """Return the violations that no row of the MILP would show.

    A solver's decisions can only be whole increments of eligible bonds, at scheduled auctions. Past
    sales and edited plans can be anything. `sizes` is on (auction, bond), and perhaps on scenario.
    """
    if "scenario" not in sizes.dims:
        sizes = sizes.expand_dims("scenario", axis=1)
    amounts = sizes.transpose(*GRID_DIMS).values  # (auction, scenario, bond)
    increments = problem.increment.values  # (auction,)
    lots = amounts / increments[:, None, None]
    is_uneven = (np.abs(lots - np.round(lots)) > _INTEGRALITY_TOLERANCE) | (lots < 0)
    is_ineligible = (amounts != 0).any(axis=1) & ~problem.eligible.values  # (auction, bond)

    violations = []
    for auction in np.flatnonzero(~problem.scheduled.values):
        place = describe_position(problem, {"auction": auction})
        violations.append(BreachRecord("calendar", f"{place}: is not in the calendar"))
    for auction, bond in np.argwhere(is_ineligible):
        place = describe_position(problem, {"auction": auction, "bond": bond})
        violations.append(BreachRecord("maturity_band", f"{place}: is not eligible there"))
    for auction, bond in np.argwhere(is_uneven.any(axis=1)):
        place = describe_position(problem, {"auction": auction, "bond": bond})
        first_uneven_scenario = is_uneven[auction, :, bond].argmax()
        amount = format_figure(amounts[auction, first_uneven_scenario, bond])
        increment = format_figure(increments[auction])
        description = f"{place}: {amount} is not a multiple of {increment}"
        violations.append(BreachRecord("increments", description))
    return violations


def _store_decisions(problem: Problem, trace: Trace, x: np.ndarray) -> Problem:
    """Add to the problem the values at `x` of the built-in decisions, and of the user's members."""
    built_in_arrays = {name: trace.value_of(name, x).variable for name in _DECISION_ARRAYS}
    built_in_arrays["selected"] = built_in_arrays["selected"].round().astype(np.int8)

    user_arrays = {}
    for name in list_user_members(trace.rules):
        if name in built_in_arrays:  # it replaces a built-in one, and is stored in its place
            continue
        value = _prepare_for_storage(trace, trace.value_of(name, x))
        if value is not None:
            user_arrays[name] = value

    plan = problem.assign(built_in_arrays)
    plan = plan.assign({user_array_key(name): value for name, value in user_arrays.items()})
    user_dims = [dim for dim in trace.user_dimensions if dim in plan.sizes]
    user_decisions = [variable.rule.name for variable in trace.user_decisions if variable.is_named]
    return store_residual(plan).with_meta(
        own_arrays=(*user_arrays, *user_dims), own_decisions=tuple(user_decisions)
    )


def _prepare_for_storage(trace: Trace, value: xr.DataArray) -> xr.DataArray | None:
    """Return the value of a user-defined variable or expression as a plan stores it, if it can.

    It must be numeric or boolean, and have all the labels of each of its dimensions. One that is
    on only some auctions, say, gives None.
    """
    indexes = trace.registry.indexes
    has_all_labels = all(
        dim in indexes and value.get_index(dim).equals(indexes[dim]) for dim in value.dims
    )
    is_numeric = value.dtype.kind in "bif"  # booleans, integers, floats
    if not (is_numeric and has_all_labels):
        return None
    value = value.reset_coords(drop=True).drop_attrs()
    return value.rename(bucket="remit") if "bucket" in value.dims else value


def _is_near_risk_limit(plan: Problem) -> bool:
    """Return whether the plan leaves only a small share of its CVaR to spare under the limit."""
    limit = plan.options.cvar_limit
    if not limit:
        return False
    slack = limit - plan.attrs[get_limited_risk_name(plan)]
    return slack < _NEARLY_BINDING * plan.attrs["cvar"]


def _warn_of_foresight(problem: Problem, trace: Trace, solved: np.ndarray) -> list[str]:
    """Warn of each user-defined variable that violates non-anticipativity, and return the texts."""
    notes = []
    for name, auction in find_anticipative_decisions(trace, solved).items():
        place = describe_position(problem, {"auction": auction})
        note = (
            f"The variable {name} sees the future: the plan needs it to differ between scenarios "
            f"that cannot yet be told apart at {place}. To decide it beforehand, leave 'scenario' "
            "out of its dimensions; to decide it as the year goes, add 'auction'."
        )
        warnings.warn(note, DebtplanWarning, stacklevel=5)
        notes.append(note)
    return notes


def _remark_on_chance_constraints(
    trace: Trace, x: np.ndarray, violations: list[BreachRecord]
) -> list[str]:
    """Return a note for each chance constraint that the plan violates.

    At a later review, rates may have moved so that the probability can no longer be reached. The
    constraint is then relaxed, so that the year can go on.
    """
    notes = []
    is_violated = trace.is_chance_row & trace.full_milp.is_violated(x)
    for name in trace.rules_with(is_violated):
        descriptions = [description for rule, description in violations if rule == name]
        how_near = f": {descriptions[0]}" if descriptions else ""
        notes.append(
            f"Given what has happened, no plan was found that has the probability that {name} "
            f"asks for. This one comes as near as any that was found{how_near}."
        )
    return notes


def _remark_on_tree(problem: Problem, proof: Proof) -> list[str]:
    """Return a caution if the plan has only one scenario, or has perfect foresight."""
    if problem.sizes["scenario"] == 1:
        return ["There is one scenario, so risk is not measured."]
    if problem.options.decisions != "perfect-foresight":
        return []
    # Only the optimum with foresight is a lower bound on the cost of a plan without it.
    if proof.status == "optimal":
        return ["Each scenario decides knowing its future: this is a bound, not a plan."]
    return ["Each scenario decides knowing its future: no office could follow this plan."]
