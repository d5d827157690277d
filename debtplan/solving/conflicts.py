"""Why no point keeps every rule."""

import time
from dataclasses import dataclass, replace

import numpy as np

from debtplan.dsl.milp import make_elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.violations import Breach, list_breaches
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search


@dataclass(frozen=True)
class Conflict:
    """Rules that cannot all hold, and for some of them the rows whose moving would be enough."""

    rules: list[str]
    breaches_by_rule: dict[str, list[Breach]]
    is_due_to_integrality: bool = False


def find_conflict(trace: Trace, request: Request) -> Conflict:
    """Drop each rule that the infeasibility does not need, then see how far the rest must move."""
    enforced = trace.enforced
    milp = replace(enforced.milp, cost=np.zeros(len(enforced.milp.columns)), offset=0.0)
    origin, nothing = enforced.origin, np.zeros(len(milp.columns))
    empty = np.diff(milp.matrix.indptr) == 0
    if len(impossible := origin[empty & milp.is_violated(nothing)]):
        everywhere = np.isin(trace.block_of_row, trace.block_of_row[impossible[0]])
        bare = abs(trace.full_milp.matrix) @ enforced.free == 0
        x = trace.restore_fixed_columns(nothing)
        rows = np.flatnonzero(everywhere & bare & trace.binding_on_future[0].is_violated(x))
        found = list_breaches(trace, x, rows)
        return Conflict([found[0].rule], {found[0].rule: found})

    deadline = time.monotonic() + request.time_limit

    def briefly() -> Request:
        return replace(request, relative_gap=0.02, time_limit=(deadline - time.monotonic()) / 4)

    names = [rule.name for rule in trace.rules.of_kind("constraint")]
    rows_of = {n: np.isin(trace.block_of_row[origin], trace.blocks_of(n)) for n in names}
    kept = np.ones(len(origin), dtype=bool)
    for name in [name for name in names if rows_of[name].any()][::-1]:
        if search(milp.select_rows(kept & ~rows_of[name]), briefly()).infeasible:
            kept &= ~rows_of[name]
    needed = [name for name in names if (rows_of[name] & kept).any()]
    moves = {}
    for name in needed[::-1]:
        stretched = make_elastic(milp, rows_of[name], 1.0)
        if (found_x := search(stretched, briefly()).x) is not None:
            x = trace.restore_fixed_columns(found_x[: len(nothing)])
            broken = trace.binding_on_future[0].is_violated(x)
            moves[name] = list_breaches(trace, x, np.flatnonzero(broken))
    fractional = replace(milp.columns, integer=np.zeros(len(nothing), dtype=bool))
    relaxed = solvers.solve(replace(milp, columns=fractional), Request(time_limit=10))
    return Conflict(needed, moves, relaxed.x is not None)
