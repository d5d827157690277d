"""Why no point keeps every rule."""

import time
from dataclasses import dataclass, replace

import numpy as np

from debtplan.dsl.milp import elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.verdicts import Breach, breaches
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search


@dataclass(frozen=True)
class Conflict:
    """Rules that cannot all hold, and for some of them the rows whose moving would be enough."""

    rules: list[str]
    moves: dict[str, list[Breach]]
    only_in_whole_numbers: bool = False


def find_conflict(trace: Trace, request: Request) -> Conflict:
    """Drop each rule that the infeasibility does not need, then see how far the rest must move."""
    enforced = trace.enforced
    milp = replace(enforced.milp, cost=np.zeros(len(enforced.milp.columns)), offset=0.0)
    origin, nothing = enforced.origin, np.zeros(len(milp.columns))
    empty = np.diff(milp.matrix.indptr) == 0
    if len(impossible := origin[empty & milp.broken(nothing)]):
        everywhere = np.isin(trace.block_of_row, trace.block_of_row[impossible[0]])
        bare = abs(trace.whole.matrix) @ enforced.free == 0
        x = trace.completed(nothing)
        rows = np.flatnonzero(everywhere & bare & trace.binding_on_future[0].broken(x))
        found = breaches(trace, x, rows)
        return Conflict([found[0].rule], {found[0].rule: found})

    deadline = time.monotonic() + request.time_limit

    def briefly() -> Request:
        return replace(request, gap=0.02, time_limit=(deadline - time.monotonic()) / 4)

    names = [rule.name for rule in trace.rules.of_kind("constraint")]
    rows_of = {n: np.isin(trace.block_of_row[origin], trace.blocks_of(n)) for n in names}
    kept = np.ones(len(origin), dtype=bool)
    for name in [name for name in names if rows_of[name].any()][::-1]:
        if search(milp.rows(kept & ~rows_of[name]), briefly()).infeasible:
            kept &= ~rows_of[name]
    needed = [name for name in names if (rows_of[name] & kept).any()]
    moves = {}
    for name in needed[::-1]:
        stretched = elastic(milp, rows_of[name], 1.0)
        if (found_x := search(stretched, briefly()).x) is not None:
            x = trace.completed(found_x[: len(nothing)])
            broken = trace.binding_on_future[0].broken(x)
            moves[name] = breaches(trace, x, np.flatnonzero(broken))
    fractional = replace(milp.columns, integer=np.zeros(len(nothing), dtype=bool))
    relaxed = solvers.solve(replace(milp, columns=fractional), Request(time_limit=10))
    return Conflict(needed, moves, relaxed.x is not None)
