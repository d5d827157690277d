"""Of the points that are good enough, the one that keeps most of some earlier choices."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Columns, Milp, pad_columns
from debtplan.solving import relaxation, solvers
from debtplan.solving.cuts import add_cuts
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

_MAX_COLUMNS_FOR_FULL_SOLVE = 2500  # columns, up to which the whole problem is tried
_NODE_LIMIT = 300


@dataclass(frozen=True, eq=False)
class Choices:
    """A choice is kept if every one of its columns has its value."""

    column: np.ndarray
    value: np.ndarray
    choice: np.ndarray  # numbered from zero
    count: int

    def are_kept_by(self, x: np.ndarray) -> np.ndarray:
        differs = abs(x[self.column] - self.value) > 1e-6
        return np.bincount(self.choice, differs, self.count) == 0

    def fix_in(self, milp: Milp, kept: np.ndarray) -> Milp:
        held, lower, upper = kept[self.choice], milp.columns.lower.copy(), milp.columns.upper.copy()
        lower[self.column[held]] = upper[self.column[held]] = self.value[held]
        return milp.with_bounds(lower, upper)


def find_nearest_solution(
    milp: Milp, request: Request, best: np.ndarray, most: float, choices: Choices, wider: Choices
) -> tuple[np.ndarray, bool]:
    """A point whose value is at most `most`, as `best`'s is; and whether none keeps more.

    `wider` are the same choices with more columns. They come second, and as many are kept as fit.
    """
    deadline = time.monotonic() + request.time_limit

    def within(share: float) -> Request:
        return replace(request, time_limit=share * max(deadline - time.monotonic(), 0))

    def cheapest(held: Milp, start: np.ndarray) -> np.ndarray | None:
        # The gap is spent on keeping, so little of it is left for the search.
        x = search(
            held, replace(within(1 / 4), relative_gap=request.relative_gap / 10, quick=True), start
        ).x
        return x if x is not None and milp.objective_value(x) <= most else None

    every, proven = np.ones(choices.count, dtype=bool), True
    if (x := cheapest(wider.fix_in(milp, every), best)) is not None:
        return x, True
    if wider is choices or (x := cheapest(choices.fix_in(milp, every), best)) is None:
        x, proven = _minimise_changes(milp, within, best, most, choices)
    milp = choices.fix_in(milp, choices.are_kept_by(x))
    if wider is not choices:
        x = _minimise_changes(milp, within, x, most, wider)[0]
    polished = cheapest(wider.fix_in(milp, wider.are_kept_by(x)), x)
    return x if polished is None else polished, proven


def _minimise_changes(
    milp: Milp, within: Callable[[float], Request], x: np.ndarray, most: float, choices: Choices
) -> tuple[np.ndarray, bool]:
    """First among the columns that a plan or the relaxation uses, and then, if few, among all."""
    counting, size, columns = (
        _build_change_count_milp(add_cuts(milp), most, choices),
        len(x),
        milp.columns,
    )
    relaxed = relaxation.solve_lp_relaxation(counting, within(1 / 3).time_limit)
    used = ~columns.integer | (x > columns.lower)
    if relaxed.x is not None:
        used |= milp.is_in_use(relaxed.x[:size])
    used |= np.isin(columns.tie_key, columns.tie_key[choices.column[choices.value > 0]])
    for free in [used, *[np.ones_like(used)] * (size <= _MAX_COLUMNS_FOR_FULL_SOLVE)]:
        fixed, start = (
            np.r_[~free, np.zeros(choices.count, dtype=bool)],
            np.r_[x, choices.are_kept_by(x)],
        )
        asked = replace(within(1 / 2), relative_gap=0.0, absolute_gap=0.99, node_limit=_NODE_LIMIT)
        found = solvers.solve(counting.fix_columns(fixed, start), asked, start[~fixed])
        if found.x is not None:
            point = start.copy()
            point[~fixed] = found.x
            if not counting.is_violated(point).any() and counting.objective_value(
                point
            ) < counting.objective_value(start):
                x = point[:size]
        bound = max(relaxed.bound, found.bound if free.all() else 0)
        if choices.count - choices.are_kept_by(x).sum() - 1 < bound - 1e-6:
            return x, True
    return x, False


def _build_change_count_milp(milp: Milp, most: float, choices: Choices) -> Milp:
    """With a switch for each choice, the number of changes to minimise, and cost as a limit."""
    count, size = choices.count, len(milp.columns)
    lower, upper = (each[choices.column] for each in milp.implied_bounds())
    yes, first = np.ones(count, dtype=bool), milp.columns.tie_key.max() + 1
    switches = Columns(
        np.zeros(count),
        np.ones(count),
        yes,
        ~yes,
        yes,
        first + np.arange(count),
        np.full(count, -1),
    )
    whole = Milp(
        Columns.concatenate([milp.columns, switches]),
        np.r_[np.zeros(size), -np.ones(count)],
        pad_columns(milp.matrix, size + count),
        milp.lower,
        milp.upper,
        count,
    )
    rows, endless = np.tile(np.arange(len(lower)), 2), np.full(len(lower), np.inf)
    places = rows, np.r_[choices.column, size + choices.choice]
    # A switch draws both of its columns' bounds in to their values.
    for bound, limits in ((lower, (lower, endless)), (upper, (-endless, upper))):
        factors = np.r_[np.ones(len(bound)), np.nan_to_num(bound - choices.value, posinf=0)]
        whole = whole.with_rows(
            sparse.csr_array((factors, places), (len(bound), size + count)), *limits
        )
    budget = pad_columns(sparse.csr_array(milp.cost[None]), size + count)
    return whole.with_rows(budget, np.array([-np.inf]), np.array([most - milp.offset - 1e-5]))
