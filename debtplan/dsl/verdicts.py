"""Judging a point against the rules, and explaining why no point keeps them all."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Program, per_row
from debtplan.dsl.trace import Problem
from debtplan.dsl.variables import Columns
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

_NEAR = 0.01  # a limit on a continuous quantity binds when it is within this share of it


@dataclass(frozen=True)
class Breach:
    """One row that is broken, or that would have to move."""

    rule: str
    part: str
    labels: dict[str, Any]
    value: float
    limit: float
    by_past: bool
    hollow: bool

    @property
    def size(self) -> float:
        return abs(self.value - self.limit)


def breaches(problem: Problem, x: np.ndarray, rows: np.ndarray) -> list[Breach]:
    """The given rows at x: of those that differ only in their scenario, the worst."""
    whole, activity = problem.whole, problem.whole.matrix @ x
    limits = np.clip(activity, whole.lower, whole.upper)
    scenario, by_past = problem._ledger.tree.scenario, problem.binding_on_future[1]
    worst: dict[tuple[int, int], int] = {}
    rows = rows[np.argsort(-np.abs(activity - limits)[rows], kind="stable")]
    for number in np.unique(problem.block_of_row[rows]):
        mine = rows[problem.block_of_row[rows] == number]
        block, first = problem.locate(mine[0])
        shape = [len(index) for index in block.indexes.values()] or [1]
        cells = np.array(np.unravel_index(block.position[mine - mine[0] + first], shape))
        cells[[dim == scenario for dim in block.indexes] or [False]] = 0
        keys, kept = np.unique(np.ravel_multi_index(tuple(cells), shape), return_index=True)
        worst |= {(number, key): row for key, row in zip(keys, mine[kept], strict=True)}
    found = []
    for row in worst.values():
        block, number = problem.locate(row)
        numbers = float(activity[row]), float(limits[row])
        flags = bool(by_past[row]), bool(block.hollow[number])
        found.append(Breach(block.rule.name, block.part, block.labels(number), *numbers, *flags))
    return found


def judge(problem: Problem, x: np.ndarray) -> tuple[list[Breach], dict[str, str]]:
    """Every breach at x, and each constraint's state. Helpers take the values that suit x best."""
    whole = problem.whole
    x = with_best_helpers(problem, x)
    broken, activity = whole.broken(x), whole.matrix @ x
    # Among whole numbers a limit binds when it leaves no room for one more of what is in use.
    matrix, columns = whole.matrix, whole.columns
    in_use = (columns.integer & columns.decision & (x != 0) & ~columns.past)[matrix.indices]
    step = per_row(matrix, np.where(in_use, abs(matrix.data), np.inf), np.minimum, np.inf)
    helped = abs(matrix) @ ~columns.decision > 0
    margin = np.where(helped, _margin(whole), np.where(np.isfinite(step), step, -np.inf))
    binds = np.minimum(activity - whole.lower, whole.upper - activity) < margin * (1 - 1e-6)
    states = {}
    for rule in problem.rules.of_kind("constraint"):
        mine = np.isin(problem.block_of_row, _blocks_of(problem, rule.name))
        state = "broken" if broken[mine].any() else "binds" if binds[mine].any() else "slack"
        states[rule.name] = state if mine.any() else "does not apply"
    return breaches(problem, x, np.flatnonzero(broken & ~problem.definition)), states


def _blocks_of(problem: Problem, name: str) -> list[int]:
    return [n for n, b in enumerate(problem.blocks) if b.rule.name == name and not b.definition]


def _margin(program: Program) -> np.ndarray:
    limit = np.where(np.isfinite(program.upper), program.upper, program.lower)
    return np.where(np.isfinite(limit), _NEAR * np.abs(limit), 0) + 1e-6


def with_best_helpers(problem: Problem, x: np.ndarray) -> np.ndarray:
    columns = problem.whole.columns
    fixed = columns.decision | (columns.lower == columns.upper)
    if fixed.all():
        return x
    program = problem.whole.fixing(fixed, x)
    involved = np.diff(program.matrix.indptr) > 0
    soft, margin = ~problem.definition[involved], _margin(problem.whole)[involved]
    program = program.rows(involved)
    # Each limit is drawn in by its margin. Giving that back is cheap; going further is a breach.
    inset = np.where(soft & (program.lower < program.upper), margin, 0)
    drawn_in = replace(program, lower=program.lower + inset, upper=program.upper - inset)
    stretched = _elastic(_elastic(drawn_in, soft, np.ones(len(soft))), soft, 1e-3, inset, keep=True)
    outcome = solvers.solve(stretched, Request(gap=1e-6))
    if outcome.x is None:
        names = sorted({b.rule.name for b in problem.blocks if b.definition})
        raise InputError(
            f"No values of the helper variables of {', '.join(names)} fit this plan. "
            "Use m.define only for what can always hold, and widen the helpers' bounds."
        )
    x = x.copy()
    x[~fixed] = outcome.x[: len(program.columns)]
    return x


def _elastic(
    program: Program, soft: np.ndarray, price: Any, most: Any = np.inf, keep: bool = False
) -> Program:
    """The program in which `soft` rows may give way, by at `most`, and pay `price` for it."""
    sides = [np.flatnonzero(soft & np.isfinite(limit)) for limit in (program.lower, program.upper)]
    rows = np.concatenate(sides)
    count, signs = len(rows), np.repeat([1.0, -1.0], [len(side) for side in sides])
    give = sparse.csr_array((signs, (rows, np.arange(count))), shape=(len(soft), count))
    no, twins = np.zeros(count, dtype=bool), program.columns.twin.max(initial=0) + 1
    upper = np.broadcast_to(most, soft.shape)[rows]
    extra = Columns(
        np.zeros(count), upper, no, no, no, twins + np.arange(count), np.full(count, -1)
    )
    return Program(
        Columns.joined([program.columns, extra]),
        np.r_[program.cost * keep, np.broadcast_to(price, soft.shape)[rows]],
        sparse.hstack([program.matrix, give], format="csr"),
        program.lower,
        program.upper,
    )


@dataclass(frozen=True)
class Conflict:
    """Rules that cannot all hold, and for some of them the rows whose moving would be enough."""

    rules: list[str]
    moves: dict[str, list[Breach]]
    only_in_whole_numbers: bool = False


def find_conflict(problem: Problem, request: Request) -> Conflict:
    """Drop each rule that the infeasibility does not need, then see how far the rest must move."""
    enforced = problem.enforced
    program = replace(enforced.program, cost=np.zeros(len(enforced.program.columns)), offset=0.0)
    origin, nothing = enforced.origin, np.zeros(len(program.columns))
    empty = np.diff(program.matrix.indptr) == 0
    if len(impossible := origin[empty & program.broken(nothing)]):
        everywhere = np.isin(problem.block_of_row, problem.block_of_row[impossible[0]])
        bare = abs(problem.whole.matrix) @ enforced.free == 0
        x = problem.completed(nothing)
        rows = np.flatnonzero(everywhere & bare & problem.binding_on_future[0].broken(x))
        found = breaches(problem, x, rows)
        return Conflict([found[0].rule], {found[0].rule: found})

    deadline = time.monotonic() + request.time_limit

    def briefly() -> Request:
        return replace(request, gap=0.02, time_limit=(deadline - time.monotonic()) / 4)

    names = [rule.name for rule in problem.rules.of_kind("constraint")]
    rows_of = {n: np.isin(problem.block_of_row[origin], _blocks_of(problem, n)) for n in names}
    kept = np.ones(len(origin), dtype=bool)
    for name in [name for name in names if rows_of[name].any()][::-1]:
        if search(program.rows(kept & ~rows_of[name]), briefly()).infeasible:
            kept &= ~rows_of[name]
    needed = [name for name in names if (rows_of[name] & kept).any()]
    moves = {}
    for name in needed[::-1]:
        stretched = _elastic(program, rows_of[name], 1.0)
        if (found_x := search(stretched, briefly()).x) is not None:
            x = problem.completed(found_x[: len(nothing)])
            broken = problem.binding_on_future[0].broken(x)
            moves[name] = breaches(problem, x, np.flatnonzero(broken))
    fractional = replace(program.columns, integer=np.zeros(len(nothing), dtype=bool))
    relaxed = solvers.solve(replace(program, columns=fractional), Request(time_limit=10))
    return Conflict(needed, moves, relaxed.x is not None)
