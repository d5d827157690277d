"""Among the solutions that are good enough, find the one that changes the fewest earlier choices.

Many plans lie within the optimality gap, and an office prefers the one nearest to the calendar that
it has announced. This is a minimum-perturbation problem. The objective becomes a constraint, and
each earlier choice h gets a binary indicator kₕ that is one if the choice is kept:

    minimise    Σₕ (1 − kₕ)
    subject to  the rows of the MILP,  offset + c · x ≤ the cost limit,
                kₕ = 1  ⇒  xⱼ = vⱼ,  for each column j of choice h and its earlier value vⱼ.

That is the *change-count problem*. A choice is, for example, what one auction sold. `Choices` lists
them entry by entry: each `column` j, its `value` vⱼ, and the `choice` h that it belongs to. A
`_Budget` holds the solver's settings, the deadline and the cost limit, which all the solves share.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Columns, Milp, pad_columns
from debtplan.solving import solvers
from debtplan.solving.cuts import add_cuts
from debtplan.solving.outcome import Request
from debtplan.solving.relaxation import solve_lp_relaxation
from debtplan.solving.search import search

# With more columns than this, changes are minimised only in a sub-MIP, and not in the whole MILP.
_MAX_COLUMNS_FOR_FULL_SOLVE = 2500
# The limit on branch-and-bound nodes for one solve that minimises changes.
_NODE_LIMIT = 300
# The number of changes is an integer, so any absolute gap below one proves it minimal.
_COUNT_ABSOLUTE_GAP = 0.99
# A dual bound on that number is lowered by this before it is trusted as a proof.
_BOUND_TOLERANCE = 1e-6
# A column within this of its earlier value is unchanged.
_VALUE_TOLERANCE = 1e-6
# The cost limit is lowered by this in its row, to allow for the solver's feasibility tolerance.
_COST_LIMIT_MARGIN = 1e-5
# Keeping choices uses up the gap, so cost is minimised to the requested gap divided by this.
_COST_GAP_DIVISOR = 10

# The share of the remaining time that one solve of each kind may take.
_COST_SEARCH_TIME_SHARE = 1 / 4
_RELAXATION_TIME_SHARE = 1 / 3
_COUNT_SOLVE_TIME_SHARE = 1 / 2


@dataclass(frozen=True, eq=False)
class Choices:
    """Earlier choices, each of which is a value for each of some columns.

    One choice might be what an auction sold. It is kept only if all its columns have their values.

    Attributes
    ----------
    column
        The columns that the choices set, of shape (entries,).
    value
        The earlier value of each of those columns.
    choice
        The choice that each of them belongs to, numbered from zero.
    count
        The number of choices.
    """

    column: np.ndarray
    value: np.ndarray
    choice: np.ndarray
    count: int

    def are_kept_by(self, x: np.ndarray) -> np.ndarray:
        """Return a mask of the choices that the point x keeps, of shape (count,)."""
        is_changed = abs(x[self.column] - self.value) > _VALUE_TOLERANCE
        return np.bincount(self.choice, weights=is_changed, minlength=self.count) == 0

    def fix_in(self, milp: Milp, kept: np.ndarray) -> Milp:
        """Return the MILP with bounds that fix the choices in the mask `kept` at their values."""
        is_fixed = kept[self.choice]
        lower = milp.columns.lower.copy()
        upper = milp.columns.upper.copy()
        lower[self.column[is_fixed]] = self.value[is_fixed]
        upper[self.column[is_fixed]] = self.value[is_fixed]
        return milp.with_bounds(lower, upper)


def find_nearest_solution(
    milp: Milp,
    request: Request,
    incumbent: np.ndarray,
    max_cost: float,
    choices: Choices,
    wider_choices: Choices,
) -> tuple[np.ndarray, bool]:
    """Find a solution within a cost limit that keeps as many earlier choices as possible.

    The aims are lexicographic: keep the most of `choices`, then the most of `wider_choices`, and
    then minimise the cost. Keeping everything is tried first, because that needs no indicators.

    Parameters
    ----------
    milp
        The problem, with its own objective.
    request
        The solver, the gap, and the time limit for all the solves together.
    incumbent
        A feasible point within the cost limit, which is the warm start and the last resort.
    max_cost
        The cost limit: the largest objective value that a solution may have.
    choices
        The choices that matter most, such as each auction's sale in the central scenario.
    wider_choices
        The same choices on more columns, such as each auction's sales in all scenarios. If there
        are no more, it must be the very object `choices`.

    Returns
    -------
    x
        The solution.
    is_proven
        Whether it is proven that no solution within the cost limit keeps more of `choices`.
    """
    budget = _Budget(request, deadline=time.monotonic() + request.time_limit, max_cost=max_cost)
    every_choice = np.ones(choices.count, dtype=bool)
    has_second_aim = wider_choices is not choices

    # Try to keep everything.
    x = _minimise_cost(wider_choices.fix_in(milp, every_choice), incumbent, budget)
    if x is not None:
        return x, True

    # The first aim: keep all of `choices` or, failing that, as many as possible.
    is_proven = True
    if has_second_aim:
        x = _minimise_cost(choices.fix_in(milp, every_choice), incumbent, budget)
    if x is None:
        x, is_proven = _minimise_changes(milp, incumbent, choices, budget)

    # The second aim: with those fixed, keep as many of `wider_choices` as possible.
    keeping_choices = choices.fix_in(milp, choices.are_kept_by(x))
    if has_second_aim:
        x, _ = _minimise_changes(keeping_choices, x, wider_choices, budget)

    # The last aim: with those fixed too, minimise the cost.
    keeping_both = wider_choices.fix_in(keeping_choices, wider_choices.are_kept_by(x))
    cheapest = _minimise_cost(keeping_both, x, budget)
    if cheapest is not None:
        x = cheapest
    return x, is_proven


@dataclass(frozen=True)
class _Budget:
    """The limits on time and on cost that all the solves for one nearest solution share."""

    request: Request
    deadline: float  # on the clock of `time.monotonic`
    max_cost: float  # the largest objective value that a solution may have

    def make_request(self, time_share: float) -> Request:
        """Return the request, with this share of the remaining time as its time limit."""
        time_left = max(self.deadline - time.monotonic(), 0)
        return replace(self.request, time_limit=time_share * time_left)


def _minimise_cost(milp: Milp, start: np.ndarray, budget: _Budget) -> np.ndarray | None:
    """Return the cheapest point that a quick search finds, or None if that is over the cost limit.

    `milp` has the choices to keep already fixed, so the warm start need not be feasible for it.
    """
    request = replace(
        budget.make_request(_COST_SEARCH_TIME_SHARE),
        relative_gap=budget.request.relative_gap / _COST_GAP_DIVISOR,
        quick=True,
    )
    x = search(milp, request, start).x
    if x is not None and milp.objective_value(x) <= budget.max_cost:
        return x
    return None


def _minimise_changes(
    milp: Milp, x: np.ndarray, choices: Choices, budget: _Budget
) -> tuple[np.ndarray, bool]:
    """Return the point with the fewest changes found, and whether that number is proven minimal.

    x is a feasible point of `milp` within the cost limit, and is returned if none is better. A
    sub-MIP comes first, on the columns that x, the LP relaxation or the `choices` use. If that
    proves nothing and the MILP is small, all its columns are then freed. A proof needs a dual bound
    on the number of changes, which comes from the LP relaxation or from that second solve, but
    never from the sub-MIP.
    """
    change_milp = _build_change_count_milp(add_cuts(milp), budget.max_cost, choices)
    time_limit = budget.make_request(_RELAXATION_TIME_SHARE).time_limit
    relaxation = solve_lp_relaxation(change_milp, time_limit)

    neighbourhoods = [_select_promising_columns(milp, x, relaxation.x, choices)]
    if len(x) <= _MAX_COLUMNS_FOR_FULL_SOLVE:
        neighbourhoods.append(np.ones(len(x), dtype=bool))

    for is_free in neighbourhoods:
        x, mip_bound = _solve_change_count(change_milp, x, is_free, choices, budget)
        bound = max(relaxation.bound, mip_bound if is_free.all() else 0)
        change_count = choices.count - choices.are_kept_by(x).sum()
        if change_count - 1 < bound - _BOUND_TOLERANCE:  # one change fewer is impossible
            return x, True
    return x, False


def _select_promising_columns(
    milp: Milp, x: np.ndarray, lp_point: np.ndarray | None, choices: Choices
) -> np.ndarray:
    """Return a mask of the MILP's columns to leave free in the first attempt to minimise changes.

    Fixing the others makes that attempt a small sub-MIP. Every continuous column is free. An
    integer one is free if any of these uses it:

    - x, which is the best point of `milp` so far;
    - `lp_point`, which solves the LP relaxation of the change-count problem, or is None;
    - one of the earlier `choices`, at any node of the same stage of the scenario tree.
    """
    columns = milp.columns
    is_promising = ~columns.integer | (x > columns.lower)
    if lp_point is not None:
        is_promising |= milp.is_in_use(lp_point[: len(columns)])  # without the indicators
    # The copies of one decision, such as a bond's sale at one auction, share a `tie_key` across the
    # nodes of their stage.
    chosen_decisions = columns.tie_key[choices.column[choices.value > 0]]
    return is_promising | np.isin(columns.tie_key, chosen_decisions)


def _solve_change_count(
    change_milp: Milp, x: np.ndarray, is_free: np.ndarray, choices: Choices, budget: _Budget
) -> tuple[np.ndarray, float]:
    """Minimise the number of changes, with the columns outside `is_free` fixed as they are in x.

    `change_milp` is the change-count problem, whose columns are the original ones and then the
    indicators k, which are always free. The best point so far, x, and the mask `is_free` are on the
    original columns. Returns a point with fewer changes, or else x, and this sub-MIP's dual bound.
    """
    fixed = np.r_[~is_free, np.zeros(choices.count, dtype=bool)]
    start = np.r_[x, choices.are_kept_by(x)]
    request = replace(
        budget.make_request(_COUNT_SOLVE_TIME_SHARE),
        relative_gap=0.0,
        absolute_gap=_COUNT_ABSOLUTE_GAP,
        node_limit=_NODE_LIMIT,
    )
    outcome = solvers.solve(change_milp.fix_columns(fixed, start), request, start[~fixed])
    if outcome.x is None:
        return x, outcome.bound

    candidate = start.copy()
    candidate[~fixed] = outcome.x
    is_feasible = not change_milp.is_violated(candidate).any()
    if is_feasible and change_milp.objective_value(candidate) < change_milp.objective_value(start):
        x = candidate[: len(x)]
    return x, outcome.bound


def _build_change_count_milp(milp: Milp, max_cost: float, choices: Choices) -> Milp:
    """Return the module's problem: minimise the number of changed choices, within a cost limit.

    Its columns are those of `milp`, followed by the indicator k of each choice. A column x of that
    choice, with earlier value v and bounds l and u, gets two big-M rows:

        x + (l − v) k ≥ l,        x + (u − v) k ≤ u.

    At k = 1 they say x = v, and at k = 0 they only repeat the bounds. Where a bound is infinite,
    one that the rows imply is used. If there is none, the row on that side limits nothing.
    """
    original_count = len(milp.columns)
    column_count = original_count + choices.count
    implied_lower, implied_upper = milp.implied_bounds()
    lower = implied_lower[choices.column]
    upper = implied_upper[choices.column]

    # The number of changes is count − Σ k.
    change_milp = Milp(
        columns=Columns.concatenate([milp.columns, _make_indicator_columns(milp, choices.count)]),
        cost=np.r_[np.zeros(original_count), -np.ones(choices.count)],
        matrix=pad_columns(milp.matrix, column_count),
        lower=milp.lower,
        upper=milp.upper,
        offset=choices.count,
    )

    # Where the big-M rows have coefficients: first on each x, and then on the k of its choice.
    entry_count = len(choices.column)
    rows = np.tile(np.arange(entry_count), 2)
    columns = np.r_[choices.column, original_count + choices.choice]

    def build_big_m_rows(bound: np.ndarray) -> sparse.csr_array:
        """Return the left-hand sides x + (bound − v) k, one for each column of the choices."""
        big_m = np.nan_to_num(bound - choices.value, posinf=0)
        coefficients = np.r_[np.ones(entry_count), big_m]
        return sparse.csr_array((coefficients, (rows, columns)), shape=(entry_count, column_count))

    no_limit = np.full(entry_count, np.inf)
    change_milp = change_milp.with_rows(build_big_m_rows(lower), lower, no_limit)
    change_milp = change_milp.with_rows(build_big_m_rows(upper), -no_limit, upper)

    # The original objective becomes a row.
    cost_row = pad_columns(sparse.csr_array(milp.cost[None]), column_count)
    cost_limit = max_cost - milp.offset - _COST_LIMIT_MARGIN
    return change_milp.with_rows(cost_row, np.array([-np.inf]), np.array([cost_limit]))


def _make_indicator_columns(milp: Milp, count: int) -> Columns:
    """Return the indicators k of `count` choices, as binary columns to append to `milp`.

    Columns that share a `tie_key` are copies of one decision at different nodes of the tree, so
    each indicator gets a key of its own. A `group` is a part of the problem that may be solved
    apart, and −1 means none. `past` marks a column that records what has already happened.
    """
    first_unused_key = milp.columns.tie_key.max() + 1
    return Columns(
        lower=np.zeros(count),
        upper=np.ones(count),
        integer=np.ones(count, dtype=bool),
        past=np.zeros(count, dtype=bool),
        decision=np.ones(count, dtype=bool),
        tie_key=first_unused_key + np.arange(count),
        group=np.full(count, -1),
    )
