"""What every solve records: its proof, its rules and their violations, and its notes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from debtplan.dsl.rule_dependencies import describe_dependencies
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.problem.diagnostics import BreachRecord
from debtplan.problem.problem import Problem
from debtplan.solving import solvers


@dataclass(frozen=True)
class Proof:
    """The incumbent's objective, a bound under every other, and the status that they earn."""

    status: str
    objective: float = np.nan
    bound: float = np.nan
    proven_gap: float = np.nan

    @classmethod
    def from_bounds(
        cls, objective: float, bound: float, gap_asked: float, absolute_gap: float
    ) -> "Proof":
        """Call it optimal within the relative `gap_asked`, or within the `absolute_gap`."""
        bound = min(bound, objective)
        if objective:
            gap = (objective - bound) / abs(objective)
        else:
            gap = np.inf if bound < -1e-7 else 0.0
        is_proven = gap <= gap_asked + 1e-8 or objective - bound <= absolute_gap
        return cls("optimal" if is_proven else "time-limit", objective, bound, gap)

    def describe_early_stop(self, gap_asked: float) -> list[str]:
        if self.status != "time-limit":
            return []
        if not np.isfinite(self.proven_gap):
            return ["The solver stopped before it had proven any gap."]
        return [f"The solver stopped at a gap of {self.proven_gap:.3%}, short of {gap_asked:.3%}."]


def disclaim_proof(result: Problem, reason: str) -> Problem:
    """Mark a result that has no bound for this `reason`, and not for want of time."""
    out_of_time = Proof("time-limit").describe_early_stop(result.options.gap)
    notes = [note for note in result.meta.plan_notes if note not in out_of_time]
    return result.assign_attrs(status="feasible").with_meta(plan_notes=(reason, *notes))


def record_result(
    decided: Problem,
    model: RuleSet,
    proof: Proof,
    states: Mapping[str, str],
    violations: Iterable[BreachRecord],
    notes: Iterable[str],
) -> Problem:
    """Complete a problem that holds its decisions, costs and risk figures."""
    result = _record_rules(decided, model, states).assign_attrs(
        vars(proof),
        solver_version=solvers.find_version(decided.options.solver),
        debtplan_version=metadata.version("debtplan"),
    )
    return result.with_meta(breaches=tuple(violations), plan_notes=tuple(notes))


def _record_rules(problem: Problem, model: RuleSet, states: Mapping[str, str]) -> Problem:
    """Store the objective, the constraints and the user's rules, with their source and state."""

    def is_recorded(rule: Rule) -> bool:
        if rule.kind == "cost measure":
            return not rule.built_in and rule.name == problem.options.cost
        return rule.kind in ("objective", "constraint") or not rule.built_in

    def column(values: Iterable[str]) -> tuple[str, np.ndarray]:
        return "rule", np.array(list(values), dtype=object)

    rules = list(filter(is_recorded, model))
    problem = problem.assign(
        rule=column(rule.name for rule in rules),
        rule_kind=column(rule.kind for rule in rules),
        rule_source=column(rule.source for rule in rules),
        rule_state=column(states.get(rule.name, "") for rule in rules),
        rule_built_in=("rule", [rule.built_in for rule in rules]),
    )
    # A user's column may have this name, and then keeps it.
    if "rule_reads" in problem or all(rule.built_in for rule in rules):
        return problem
    reads = (json.dumps({} if rule.built_in else describe_dependencies(rule)) for rule in rules)
    return problem.assign(rule_reads=column(reads))
