"""What a solver is asked for, and what it answers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Request:
    """A solver may stop once it is within `gap` (relative) or `slack` (absolute) of the best."""

    solver: str = "highs"
    gap: float = 0.0
    time_limit: float = 60.0
    options: Mapping[str, Any] = field(default_factory=dict)
    slack: float = 0.0
    quick: bool = False  # settle for the trial plans on a large problem, whatever gap they leave
    nodes: int | None = None  # a limit on effort that, unlike time, is the same on every run


@dataclass(frozen=True)
class Outcome:
    """The best point found, if any, and a bound under every feasible point's value."""

    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


INFEASIBLE = Outcome(bound=np.inf)


def promised_bound(value: float, request: Request) -> float:
    """The bound that "optimal" implies, if the user's own options have not changed its meaning."""
    if any(re.search("gap|stop|tol|ratio|allow", key, re.IGNORECASE) for key in request.options):
        return -np.inf
    return value - request.gap / (1 - request.gap) * abs(value)
