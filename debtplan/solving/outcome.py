"""What a solver is asked for (`Request`) and what it answers (`Outcome`).

The functions here convert between those two and the conventions of particular solvers.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from debtplan.names import Method

# Solvers write infinity as a huge number, such as 1e20. No true bound is as large as this.
_SOLVER_INFINITY = 1e19
# Matches the name of any solver option that may change when a solver says "optimal".
_STOPPING_OPTION_PATTERN = "gap|stop|tol|ratio|allow"


@dataclass(frozen=True)
class Request:
    """Which solver to use, and when it may stop.

    Attributes
    ----------
    solver
        The solver's name, as linopy spells it.
    relative_gap
        The solve may stop once the incumbent is within this fraction of the dual bound.
    time_limit
        The seconds allowed.
    options
        The user's options, under the solver's own names. They override debtplan's.
    absolute_gap
        The solver may also stop once the incumbent is within this amount of the dual bound.
    quick
        Whether the search should settle for its heuristics' incumbent on a large block, whatever
        gap that leaves.
    bound_only
        Whether only the dual bound is wanted, so that the solver can skip primal heuristics.
    on_progress
        The search calls this with the objective value and dual bound of the whole problem.
    on_incumbent
        HiGHS calls this with each new incumbent that it finds in a single run.
    node_limit
        The maximum number of branch-and-bound nodes. Unlike a time limit, it stops a solver at
        the same place on every run.
    method
        Whether to use debtplan's search, or to hand the whole model to the solver.
    """

    solver: str = "highs"
    relative_gap: float = 0.0
    time_limit: float = 60.0
    options: Mapping[str, object] = field(default_factory=dict)
    absolute_gap: float = 0.0
    quick: bool = False
    bound_only: bool = False
    on_progress: Callable[[float, float], None] | None = None
    on_incumbent: Callable[["Outcome"], None] | None = None
    node_limit: int | None = None
    method: Method = "search"


@dataclass(frozen=True)
class Outcome:
    """The result of a solve. `Outcome()` means that nothing was found and nothing was proven.

    Attributes
    ----------
    x
        The incumbent, of shape (columns,), or None if no feasible point was found.
    bound
        The dual bound: no feasible point has a lower objective value. It is −∞ if nothing was
        proven, and +∞ if the problem was proven infeasible.
    unbounded
        Whether the objective can fall without limit.
    risk_dual
        What the objective would gain from a unit more of a limit on risk, such as one on CVaR. It
        is the largest absolute dual, in the LP relaxation, of a coupling row that has an auxiliary
        column. It is zero if no such row binds, and only the search computes it.
    """

    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
    risk_dual: float = 0.0

    @property
    def infeasible(self) -> bool:
        """Whether the problem was proven to have no feasible point."""
        return self.bound == np.inf


INFEASIBLE = Outcome(bound=np.inf)


class MpsRows(NamedTuple):
    """Row bounds in the form of an MPS file, which CPLEX and Xpress take. Each is (rows,)."""

    sense: np.ndarray  # "E" for =, "L" for ≤, "G" for ≥, or "R" for a range
    right_hand_side: np.ndarray  # the upper bound, except in a "G" row
    range_width: np.ndarray  # upper − lower in an "R" row, and otherwise zero


def to_mps_rows(lower: np.ndarray, upper: np.ndarray) -> MpsRows:
    """Convert the rows' lower and upper bounds to senses, right-hand sides and ranges.

    >>> rows = to_mps_rows(lower=np.array([1.0, 2.0]), upper=np.array([np.inf, 5.0]))
    >>> [each.tolist() for each in rows]
    [['G', 'R'], [1.0, 5.0], [0.0, 3.0]]
    """
    sense = np.select(
        [lower == upper, lower == -np.inf, upper == np.inf], ["E", "L", "G"], default="R"
    )
    return MpsRows(
        sense=sense,
        right_hand_side=np.where(sense == "G", lower, upper),
        range_width=np.where(sense == "R", upper - lower, 0.0),
    )


def normalise_bound(bound: float) -> float:
    """Return the dual bound that a solver reports, or −∞ if the number means that it has none.

    Each solver has its own huge number, of either sign, for a bound that it does not have.

    >>> normalise_bound(42.0), normalise_bound(1e30)
    (42.0, -inf)
    """
    return float(bound) if abs(bound) < _SOLVER_INFINITY else -np.inf


def infer_bound_from_gap(value: float, request: Request) -> float:
    """Return the dual bound implied when a solver calls an objective `value` optimal.

    This serves solvers that report no bound. With g the relative gap that was requested,

        bound = value − |value| · g / (1 − g),

    which holds whether the solver measures its gap against the incumbent or against the bound.
    The result is −∞ if one of the user's options may have changed when the solver stops.

    >>> infer_bound_from_gap(100.0, Request(relative_gap=0.2))
    75.0
    >>> infer_bound_from_gap(100.0, Request(relative_gap=0.2, options={"allowableGap": 50}))
    -inf
    """
    if any(re.search(_STOPPING_OPTION_PATTERN, name, re.IGNORECASE) for name in request.options):
        return -np.inf
    return value - request.relative_gap / (1 - request.relative_gap) * abs(value)
