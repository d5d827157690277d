"""The epsilon-constraint method, which traces the efficient frontier of cost and risk.

Each point of the frontier solves

    minimise expected cost, subject to the model's rules and CVaR ≤ ε

for one value of ε. The range of ε is found first from two anchor points: the cheapest solution,
with no limit on CVaR, and the least risky one, which minimises CVaR. Unlike a weighted sum of the
two objectives, this also finds the points of a MILP's frontier that are not on its convex hull.

The same search serves for a year's plan and for a strategy.
"""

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

# A limit on CVaR that is too high to bind. It still adds the limit's row and columns to a model.
_NON_BINDING_LIMIT = 1e9
# The least CVaR is proven to within about this share of the cheapest result's CVaR above its mean.
_RISK_GAP = 0.02
# The largest relative gap with which the least CVaR is sought.
_MAX_RISK_GAP = 0.5
# Keeps the relative gap finite when the cheapest result has no risk.
_MIN_RISK_DIVISOR = 1e-9


def with_objective(model: Rules, objective: Rule, expected_cost: Rule) -> Rules:
    """Return the model with `objective` as its objective.

    The penalties of soft rules are costs and not risks, so they are waived unless the objective is
    the model's `expected_cost`.
    """
    if objective is not expected_cost:
        model = waive_penalties(model)
    return model.add(objective)


@dataclass
class FrontierSearch:
    """A search along the efficient frontier, in which each solve warm-starts the next.

    Call `solve_ends`, then `space_limits`, and then `solve_under` for each limit.

    Attributes
    ----------
    problem
        The prepared problem. Any limit on CVaR among its options is ignored.
    compile
        A function that traces the model on a problem, with a given objective.
    expected_cost, least_cvar
        The two objectives.
    tolerance
        A difference in CVaR that is too small to matter, in the model's own unit.
    quick
        Whether each solve but the cheapest gets a fixed effort, instead of being solved to the gap.
    progress
        A function that is told of each anchor point.
    results
        Every result so far that minimises cost, starting with the cheapest. They are stored as they
        come, so that an interrupted search still has them.
    """

    problem: Problem
    compile: Callable[[Problem, Rule], Built]
    expected_cost: Rule
    least_cvar: Rule
    tolerance: float
    quick: bool = False
    progress: Progress = ignore_progress
    results: list[Problem] = field(default_factory=list)
    _warm_start: np.ndarray | None = None  # the solution of the previous solve
    _has_user_rules: bool = False  # whether any user's rule reads from the model
    _reusable_model: Built | None = None  # traced under the loosest limit, and tightened for others

    def risk_of(self, result: Problem) -> float:
        """Return the CVaR that is limited: of total cost, or of its excess over the mean."""
        return result.attrs[get_limited_risk_name(self.problem)]

    def solve_ends(self) -> tuple[Problem, Problem]:
        """Solve for the two anchor points, and return the least risky result and the cheapest."""
        self.progress("The cheapest plan")
        cheapest = self._solve(self._compile(self.expected_cost, cvar_limit=None), quick=False)
        self.results.append(cheapest)

        self.progress("The least risky plan")
        gap = self._choose_risk_gap(cheapest)
        # A limit that cannot bind gives this solve the same columns as those under tight limits, so
        # that it can warm-start them.
        built = self._compile(self.least_cvar, cvar_limit=_NON_BINDING_LIMIT, gap=gap)
        return self._solve(built, quick=self.quick), cheapest

    def space_limits(self, safest: Problem, points: int) -> list[float]:
        """Return the limits on CVaR for a frontier of this many evenly spaced points.

        They rise from the CVaR of `safest`. That of the cheapest result is left out, since it is
        already solved, so there are at most `points − 1`.
        """
        highest_risk = self.risk_of(self.results[0])
        limits = np.linspace(self.risk_of(safest), highest_risk, points)
        return limits[limits < highest_risk - self.tolerance].tolist()

    def solve_under(self, limit: float) -> Problem:
        """Return the cheapest result whose CVaR is within the limit, and add it to `results`."""
        # A limit cannot lower the cost, so the dual bound of the cheapest result holds here too.
        # It gives a proven gap even to a solve that runs out of time.
        known_bound = self.results[0].attrs["bound"]
        result = self._solve(
            self._compile_under(limit + self.tolerance), quick=self.quick, known_bound=known_bound
        )
        self.results.append(result)
        return result

    def _choose_risk_gap(self, cheapest: Problem) -> float:
        """Return the relative gap to which CVaR is minimised.

        That solve only fixes one end of the range of limits, so it need not be tight. The accuracy
        wanted is a share of the CVaR above the mean. It is divided by the CVaR that is minimised,
        which is far larger if it includes the mean.
        """
        absolute_gap = _RISK_GAP * cheapest.attrs["cvar"]
        relative_gap = absolute_gap / max(abs(self.risk_of(cheapest)), _MIN_RISK_DIVISOR)
        return min(max(self.problem.options.gap, relative_gap), _MAX_RISK_GAP)

    def _compile_under(self, limit: float) -> Built:
        """Return the model that minimises expected cost under this limit on CVaR.

        Tracing is slow, so the model is traced once under the loosest limit of interest, and that
        row's bound is lowered for each tighter one. A user's rule may read the limit, so a model
        with such rules is traced afresh each time.
        """
        loosest_limit = self.risk_of(self.results[0]) + self.tolerance
        if self._has_user_rules or limit > loosest_limit:
            return self._compile(self.expected_cost, cvar_limit=limit)
        if self._reusable_model is None:
            self._reusable_model = self._compile(self.expected_cost, cvar_limit=loosest_limit)

        built = self._reusable_model
        # The rule's first block limits the whole remit. Any limits on single buckets follow it.
        limit_block = built.trace.blocks_of(RISK_RULE)[0]
        return replace(
            built,
            problem=built.problem.with_meta(options=self._change_options(cvar_limit=limit)),
            trace=built.trace.tighten_upper_limits(limit_block, by=loosest_limit - limit),
        )

    def _compile(self, objective: Rule, **option_changes: float | None) -> Built:
        """Trace the model with this objective, and with these changes to the problem's options."""
        largest_array_size = max(array.size for array in self.problem.data.variables.values())
        release_memory(largest_array_size)  # free the previous trace before making another
        problem = self.problem.with_meta(options=self._change_options(**option_changes))
        built = self.compile(problem, objective)
        if objective is self.expected_cost:
            self._has_user_rules = bool(built.trace.read_by_user())
        return built

    def _change_options(self, **changes: float | None) -> Options:
        """Return the problem's options with these changes.

        A `cvar_limit` of None removes the limit, whereas `Options.but` would leave it as it is.
        """
        return Options.model_validate(self.problem.options.model_dump(exclude_unset=True) | changes)

    def _solve(self, built: Built, quick: bool, known_bound: float = -np.inf) -> Problem:
        """Solve from the previous solution, and report the better of two dual bounds."""
        outcome = built.best(start=self._warm_start, quick=quick)
        self._warm_start = outcome.x
        return built.result(replace(outcome, bound=max(outcome.bound, known_bound)))
