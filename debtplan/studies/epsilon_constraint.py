"""Tracing expected cost against CVaR, for a year's plan and for a strategy alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from debtplan.dsl.rules import Rule
from debtplan.dsl.soft_rules import Rules, waive_penalties
from debtplan.inputs.case.options import Options
from debtplan.limits import release_memory
from debtplan.models.risk import RISK_RULE, get_limited_risk_name
from debtplan.planning.built import Built
from debtplan.problem.problem import Problem
from debtplan.progress import Progress, ignore_progress

_NON_BINDING_LIMIT = 1e9
_RISK_GAP = 0.02  # of the cheapest result's CVaR, to which the least CVaR is proven


def with_objective(model: Rules, objective: Rule, expected_cost: Rule) -> Rules:
    """Return the model with this objective. A soft rule's penalty is a cost, and not a risk."""
    return (model if objective is expected_cost else waive_penalties(model)).add(objective)


@dataclass
class FrontierSearch:
    """The ε-constraint method: minimise cost under each of several limits on CVaR.

    Results are kept as they come, so that an interrupted search still has them.

    Parameters
    ----------
    problem
        The prepared problem. Any limit on CVaR among its options is ignored.
    compile
        Traces the model on a problem, with the objective that is given.
    expected_cost, least_cvar
        The two objectives.
    tolerance
        A difference in CVaR that is of no account, in the model's own unit.
    quick
        Whether each limit gets a fixed effort, and is not solved to the gap.
    """

    problem: Problem
    compile: Callable[[Problem, Rule], Built]
    expected_cost: Rule
    least_cvar: Rule
    tolerance: float
    quick: bool = False
    progress: Progress = ignore_progress
    results: list[Problem] = field(default_factory=list)  # of least cost, the unlimited one first
    _warm_start: np.ndarray | None = None
    _has_user_rules: bool = False
    _reusable_model: Built | None = None  # a model under a limit, which serves for any tighter one

    def risk_of(self, result: Problem) -> float:
        return result.attrs[get_limited_risk_name(self.problem)]

    def solve_ends(self) -> tuple[Problem, Problem]:
        """Return the least risky result and the cheapest."""
        self.progress("The cheapest plan")
        cheapest = self._solve(self._compile(self.expected_cost, cvar_limit=None), quick=False)
        self.results.append(cheapest)

        self.progress("The least risky plan")
        risk_gap = _RISK_GAP * cheapest.attrs["cvar"] / max(abs(self.risk_of(cheapest)), 1e-9)
        gap = min(max(self.problem.options.gap, risk_gap), 0.5)
        # A limit that cannot bind gives every solve the same columns, so each can start the next.
        built = self._compile(self.least_cvar, cvar_limit=_NON_BINDING_LIMIT, gap=gap)
        return self._solve(built, self.quick), cheapest

    def space_limits(self, safest: Problem, points: int) -> list[float]:
        """Return evenly spaced limits, from the least risk up to but not at the cheapest's."""
        most = self.risk_of(self.results[0])
        limits = np.linspace(self.risk_of(safest), most, points)
        return limits[limits < most - self.tolerance].tolist()

    def solve_under(self, limit: float) -> Problem:
        """Return the cheapest result whose CVaR is within the limit."""
        # A limit cannot lower the cost, so a point whose time ran out still has this bound.
        bound = self.results[0].attrs["bound"]
        result = self._solve(self._compile_under(limit + self.tolerance), self.quick, bound)
        self.results.append(result)
        return result

    def _compile_under(self, limit: float) -> Built:
        """Trace once, and move the limit. A user's rule may read it, and so must be run again."""
        loosest = self.risk_of(self.results[0]) + self.tolerance
        if self._has_user_rules or limit > loosest:
            return self._compile(self.expected_cost, cvar_limit=limit)
        self._reusable_model = self._reusable_model or self._compile(
            self.expected_cost, cvar_limit=loosest
        )
        built = self._reusable_model
        whole_remit = built.trace.blocks_of(RISK_RULE)[0]  # any limits by bucket follow it
        return replace(
            built,
            problem=built.problem.with_meta(options=self._change_options(cvar_limit=limit)),
            trace=built.trace.tighten_upper_limits(whole_remit, by=loosest - limit),
        )

    def _compile(self, objective: Rule, **changes: float | None) -> Built:
        release_memory(max(array.size for array in self.problem.data.variables.values()))
        built = self.compile(
            self.problem.with_meta(options=self._change_options(**changes)), objective
        )
        if objective is self.expected_cost:
            self._has_user_rules = bool(built.trace.read_by_user())
        return built

    def _change_options(self, **changes: float | None) -> Options:
        return Options.model_validate(self.problem.options.model_dump(exclude_unset=True) | changes)

    def _solve(self, built: Built, quick: bool, bound: float = -np.inf) -> Problem:
        outcome = built.best(start=self._warm_start, quick=quick)
        self._warm_start = outcome.x
        return built.result(replace(outcome, bound=max(outcome.bound, bound)))
