"""Explain why a model is infeasible: which rules conflict, and how far each would have to move.

The conflict is an irreducible infeasible subsystem (IIS) whose members are whole rules and not
single rows. It comes from a deletion filter: drop each rule in turn, and leave it out if the rest
are still infeasible. An elastic program for each remaining rule then finds a point that violates
that rule least. Both work on the MILP itself with any solver, so they also explain an
infeasibility that is due only to integrality.

A `Trace` is the model that the rules have built. Its *full* MILP has every row and column. Its
*enforced* MILP is the one that is solved: it has no fixed columns or repeated rows, and its limits
are relaxed where past sales have made them impossible. A rule's rows come in *blocks*, one for each
comparison that it makes. A `Breach` reports a violated row, with its rule, value and limit.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from debtplan.dsl.milp import Milp, make_elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.violations import Breach, list_breaches
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

# An explanation needs only a roughly minimal violation, so its solves stop at this relative gap.
_RELATIVE_GAP = 0.02
# The share of the remaining time that each of those solves may take.
_TIME_SHARE = 1 / 4
# The time allowed for learning whether the LP relaxation is feasible.
_LP_SECONDS = 10
# The cost of a unit of violation in an elastic program, which is the same for every row.
_VIOLATION_COST = 1.0


@dataclass(frozen=True)
class Conflict:
    """A set of rules that cannot all hold.

    Attributes
    ----------
    rules
        Their names, in the model's order. It is empty if the variables' own bounds and definitions
        are infeasible without any rule.
    breaches_by_rule
        For each of those rules whose relaxation alone was found to be enough, its breaches at a
        point that satisfies all the other rules, and violates this one about as little as can be.
    is_due_to_integrality
        Whether the LP relaxation is feasible, so that the rules conflict only in integers.
    """

    rules: list[str]
    breaches_by_rule: dict[str, list[Breach]]
    is_due_to_integrality: bool = False


def find_conflict(trace: Trace, request: Request) -> Conflict:
    """Find an IIS among the rules of a model that has been proven infeasible.

    `request` gives the solver, and the time limit that the filter and the elastic programs share.
    A rule is left out only on proof that the rest are infeasible. So the rules that are returned
    always conflict, but if a solve runs out of time they may include one that is not needed.
    """
    enforced = trace.enforced
    zeros = np.zeros(len(enforced.milp.columns))
    milp = replace(enforced.milp, cost=zeros, offset=0.0)  # only feasibility matters

    # `enforced.origin` gives each enforced row's number in the full MILP.
    is_empty_row = np.diff(milp.matrix.indptr) == 0
    impossible_rows = enforced.origin[is_empty_row & milp.is_violated(zeros)]
    if len(impossible_rows):
        return _explain_constant_row(trace, impossible_rows[0])

    deadline = time.monotonic() + request.time_limit

    def make_request() -> Request:
        time_limit = (deadline - time.monotonic()) * _TIME_SHARE
        return replace(request, relative_gap=_RELATIVE_GAP, time_limit=time_limit)

    block_of_row = trace.block_of_row[enforced.origin]
    rows_by_rule = {
        rule.name: np.isin(block_of_row, trace.blocks_of(rule.name))
        for rule in trace.rules.of_kind("constraint")
    }
    conflicting = _run_deletion_filter(milp, rows_by_rule, make_request)

    breaches_by_rule = {}
    for name in reversed(conflicting):
        breaches = _find_smallest_breaches(trace, milp, rows_by_rule[name], make_request)
        if breaches is not None:
            breaches_by_rule[name] = breaches
    return Conflict(conflicting, breaches_by_rule, is_due_to_integrality=_is_lp_feasible(milp))


def _explain_constant_row(trace: Trace, row: int) -> Conflict:
    """Return the conflict for a row that has no free column and is violated, such as 0 ≥ 5.

    Its rule is infeasible alone, so no solve is needed. `row` is its number in the full MILP. The
    breaches cover every such row of the same comparison, including repeats that are not enforced.
    """
    is_same_comparison = np.isin(trace.block_of_row, trace.block_of_row[row])
    is_constant = abs(trace.full_milp.matrix) @ trace.enforced.free == 0  # has no free column
    # Any point will do, since the free columns do not affect these rows.
    x = trace.restore_fixed_columns(np.zeros(len(trace.enforced.milp.columns)))
    rows = np.flatnonzero(is_same_comparison & is_constant & _is_violated(trace, x))
    breaches = list_breaches(trace, x, rows)
    rule = breaches[0].rule
    return Conflict([rule], {rule: breaches})


def _run_deletion_filter(
    milp: Milp, rows_by_rule: dict[str, np.ndarray], make_request: Callable[[], Request]
) -> list[str]:
    """Return the names of the rules that the infeasibility of `milp` needs, in the model's order.

    Each rule in turn, from the last to the first, is deleted for good if the MILP is proven
    infeasible without it. `rows_by_rule` has a mask of each rule's rows. Rows that belong to no
    rule, which define auxiliary variables, always stay. `make_request` gives each solve its solver
    and its share of the remaining time.
    """
    is_kept = np.ones(len(milp.lower), dtype=bool)
    for rule_rows in reversed(rows_by_rule.values()):
        if not rule_rows.any():
            continue
        without_rule = is_kept & ~rule_rows
        if search(milp.select_rows(without_rule), make_request()).infeasible:
            is_kept = without_rule
    return [name for name, rule_rows in rows_by_rule.items() if (rule_rows & is_kept).any()]


def _find_smallest_breaches(
    trace: Trace, milp: Milp, rule_rows: np.ndarray, make_request: Callable[[], Request]
) -> list[Breach] | None:
    """Return one rule's breaches at a point that minimises the sum of its rows' violations.

    They tell the user how far that rule would have to move. `milp` is the trace's enforced MILP.
    Its rows in the mask `rule_rows` are made elastic, and every other row must hold. `make_request`
    gives the solver and its limits. The result is None if no such point is found, as when a second
    conflict remains without this rule.
    """
    elastic = make_elastic(milp, rule_rows, _VIOLATION_COST)
    solution = search(elastic, make_request()).x
    if solution is None:
        return None
    x = trace.restore_fixed_columns(solution[: len(milp.columns)])  # without the elastic columns
    return list_breaches(trace, x, np.flatnonzero(_is_violated(trace, x)))


def _is_violated(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return a mask of the full MILP's rows that its point x violates.

    Limits are taken as relaxed for past sales, so a violation that those force does not count.
    """
    milp, _ = trace.adjusted_for_past
    return milp.is_violated(x)


def _is_lp_feasible(milp: Milp) -> bool:
    """Return whether HiGHS finds a feasible point of the MILP's LP relaxation."""
    continuous = replace(milp.columns, integer=np.zeros(len(milp.columns), dtype=bool))
    outcome = solvers.solve(replace(milp, columns=continuous), Request(time_limit=_LP_SECONDS))
    return outcome.x is not None
