"""Record what every solve leaves in its result: the proof, the rules, any violations, and notes.

The proven gap of a result is relative to its own objective:

    proven gap = (objective − dual bound) / |objective|
"""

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

_GAP_TOLERANCE = 1e-8  # by which a proven gap may exceed the one asked for, through rounding
_ZERO_BOUND_TOLERANCE = 1e-7  # a bound this near an objective of zero proves it optimal


@dataclass(frozen=True)
class Proof:
    """What a solve proved. Each field is stored as the attribute of the result with that name.

    Attributes
    ----------
    status
        `optimal` if the gap asked for was proved, and otherwise `time-limit`. A strategy whose mix
        was given, and not optimised, is `stated` and has NaN for the other fields.
    objective
        The objective of the incumbent.
    bound
        The dual bound: no feasible point has a lower objective.
    proven_gap
        The relative gap between the two. It is infinite if there is no bound.
    """

    status: str
    objective: float = np.nan
    bound: float = np.nan
    proven_gap: float = np.nan

    @classmethod
    def from_bounds(
        cls, objective: float, bound: float, gap_asked: float, absolute_gap: float
    ) -> "Proof":
        """Return the proof that an incumbent's `objective` and a dual `bound` amount to.

        It is optimal if they are within the relative `gap_asked`, or within the `absolute_gap`.

        Examples
        --------
        >>> Proof.from_bounds(100.0, 98.0, gap_asked=0.01, absolute_gap=0)
        Proof(status='time-limit', objective=100.0, bound=98.0, proven_gap=0.02)
        """
        bound = min(bound, objective)  # within its tolerances, a solver's bound can be above
        if objective != 0:
            gap = (objective - bound) / abs(objective)
        elif bound < -_ZERO_BOUND_TOLERANCE:
            gap = np.inf
        else:
            gap = 0.0
        is_optimal = gap <= gap_asked + _GAP_TOLERANCE or objective - bound <= absolute_gap
        return cls("optimal" if is_optimal else "time-limit", objective, bound, gap)

    def describe_early_stop(self, gap_asked: float) -> list[str]:
        """Return a note if the solver stopped before it had proved the gap asked for."""
        if self.status != "time-limit":
            return []
        if not np.isfinite(self.proven_gap):
            return ["The solver stopped before it had proven any gap."]
        return [
            f"The solver stopped at a gap of {self.proven_gap:.3%}, short of the {gap_asked:.3%} "
            "that was asked for."
        ]


def disclaim_proof(result: Problem, reason: str) -> Problem:
    """Mark a result as merely `feasible`: it has no bound for this `reason`, not for lack of time.

    The reason replaces the note that would say that the solver had stopped early.
    """
    early_stop_notes = Proof("time-limit").describe_early_stop(result.options.gap)
    notes = [note for note in result.meta.plan_notes if note not in early_stop_notes]
    return result.assign_attrs(status="feasible").with_meta(plan_notes=(reason, *notes))


def record_result(
    decided: Problem,
    model: RuleSet,
    proof: Proof,
    states: Mapping[str, str],
    violations: Iterable[BreachRecord],
    notes: Iterable[str],
) -> Problem:
    """Complete a result with the record of how it was solved.

    Parameters
    ----------
    decided
        A problem that already holds its decisions, costs and risk figures.
    model
        The rules that it was solved under.
    proof
        What the solver proved.
    states
        The state of each constraint by name, such as `binds`.
    violations
        Its breaches of rules.
    notes
        Remarks on the solve, for the user.
    """
    result = _record_rules(decided, model, states).assign_attrs(
        vars(proof),
        solver_version=solvers.find_version(decided.options.solver),
        debtplan_version=metadata.version("debtplan"),
    )
    return result.with_meta(breaches=tuple(violations), plan_notes=tuple(notes))


def _record_rules(problem: Problem, model: RuleSet, states: Mapping[str, str]) -> Problem:
    """Store the name, kind, source text and state of each rule, as arrays on (rule).

    The source text is never run again. It lets a reader see the rule, and lets a later solve or a
    `diff` tell that it has changed.
    """
    rules = [rule for rule in model if _is_recorded(rule, problem)]
    problem = problem.assign(
        rule=_as_text_array(rule.name for rule in rules),
        rule_kind=_as_text_array(rule.kind for rule in rules),
        rule_source=_as_text_array(rule.source for rule in rules),
        rule_state=_as_text_array(states.get(rule.name, "") for rule in rules),
        rule_built_in=("rule", [rule.built_in for rule in rules]),
    )

    # A user-defined rule may also depend on values outside its source text, which `rule_reads`
    # records. If a user's column already has that name, the column keeps it.
    if "rule_reads" in problem or all(rule.built_in for rule in rules):
        return problem
    dependencies = [{} if rule.built_in else describe_dependencies(rule) for rule in rules]
    return problem.assign(rule_reads=_as_text_array(map(json.dumps, dependencies)))


def _is_recorded(rule: Rule, problem: Problem) -> bool:
    """Return whether a result lists this rule.

    It lists the objective, every constraint, every user-defined variable and expression, and a
    user-defined cost measure if that is the one in use.
    """
    if rule.kind == "cost measure":
        return not rule.built_in and rule.name == problem.options.cost
    return rule.kind in ("objective", "constraint") or not rule.built_in


def _as_text_array(texts: Iterable[str]) -> tuple[str, np.ndarray]:
    """Return one text for each rule, as the (dimension, values) pair that xarray takes."""
    return "rule", np.array(list(texts), dtype=object)
