"""The values of helper variables that suit given decisions best."""

from dataclasses import replace

import numpy as np

from debtplan.dsl.milp import Milp, elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.verdicts import margins
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.outcome import Request


def with_best_helpers(trace: Trace, x: np.ndarray) -> np.ndarray:
    columns = trace.whole.columns
    x = trace.settled(x)
    fixed = trace.following_from(columns.decision | (columns.lower == columns.upper))
    if fixed.all():
        return x
    milp = trace.whole.fixing(fixed, x)
    involved = np.diff(milp.matrix.indptr) > 0
    soft, margin = ~trace.definition[involved], margins(trace.whole)[involved]
    milp = milp.rows(involved)
    # Each limit is drawn in by its margin. Giving that back is cheap; going further is a breach.
    inset = np.where(soft & (milp.lower < milp.upper), margin, 0)
    drawn_in = replace(milp, lower=milp.lower + inset, upper=milp.upper - inset)
    # Of two rows that could equally give way, the one that holds a decision says more.
    price = np.where((abs(trace.whole.matrix) @ columns.decision)[involved] > 0, 1.0, 1.01)
    found = best_point(elastic(elastic(drawn_in, soft, price), soft, 1e-3, inset, keep=True))
    if found is None:
        names = sorted({b.rule.name for b in trace.blocks if b.definition})
        raise InputError(
            f"No values of the helper variables of {', '.join(names)} fit this plan. "
            "Use m.define only for what can always hold, and widen the helpers' bounds."
        )
    x[~fixed] = found[: len(milp.columns)]
    return trace.settled(x)


def best_point(milp: Milp) -> np.ndarray | None:
    return solvers.solve(milp, Request(gap=1e-6)).x
