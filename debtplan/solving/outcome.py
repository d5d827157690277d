"""What a solver is asked for, and what it answers."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from debtplan.names import Method


@dataclass(frozen=True)
class Request:
    """A solver may stop once it is within `gap` (relative) or `slack` (absolute) of the best."""

    solver: str = "highs"
    relative_gap: float = 0.0
    time_limit: float = 60.0
    options: Mapping[str, object] = field(default_factory=dict)
    absolute_gap: float = 0.0
    quick: bool = False  # settle for the trial plans on a large problem, whatever gap they leave
    bound_only: bool = False  # only the bound is wanted
    on_progress: Callable[[float, float], None] | None = (
        None  # told the best value and bound so far
    )
    on_incumbent: Callable[["Outcome"], None] | None = None  # told of one solver's progress
    node_limit: int | None = None  # a limit on effort that, unlike time, is the same on every run
    method: Method = "search"


@dataclass(frozen=True)
class Outcome:
    """The best point found, if any, and a bound under every feasible point's value."""

    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
    risk_dual: float = 0.0  # the relaxation's dearest price on a limit of helpers across the tree

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


INFEASIBLE = Outcome(bound=np.inf)


def to_mps_rows(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows as an MPS file has them: a letter, a limit, and how far a range reaches below it."""
    sense = np.select([lower == upper, lower == -np.inf, upper == np.inf], ["E", "L", "G"], "R")
    return sense, np.where(sense == "G", lower, upper), np.where(sense == "R", upper - lower, 0.0)


def normalise_bound(bound: float) -> float:
    """Each solver has its own huge number, of either sign, for a bound that it does not have."""
    return float(bound) if abs(bound) < 1e19 else -np.inf


def infer_bound_from_gap(value: float, request: Request) -> float:
    """The bound that "optimal" implies, if the user's own options have not changed its meaning."""
    if any(re.search("gap|stop|tol|ratio|allow", key, re.IGNORECASE) for key in request.options):
        return -np.inf
    return value - request.relative_gap / (1 - request.relative_gap) * abs(value)
