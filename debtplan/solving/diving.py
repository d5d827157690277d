"""Rounding a relaxation into a plan, node by node from the root of the tree down."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from debtplan.dsl.milp import Milp, row_spans
from debtplan.solving.backends import highs
from debtplan.solving.relaxation import Relaxation, RowGenerationLp

_MAX_DEAD_ENDS = 12
_SMALL_DIVE_COLUMNS = 400  # columns


SubMipSolver = Callable[[Milp], np.ndarray | None]


class TreeRounding:
    """Each node's columns are made whole while its subtree adapts, and the rest stands still.

    A limit that spans the tree, as one on risk does, starts drawn in by a margin that is worth a
    part of `slack`, which the leaves then share. One that still cannot keep it pays its dual price.
    """

    def __init__(
        self, milp: Milp, relaxed: Relaxation, slack: float, deadline: float, solve: SubMipSolver
    ) -> None:
        assert relaxed.x is not None
        self.milp, self.deadline, self.solve = milp, deadline, solve
        self.reserve, self.enough = slack / 4, relaxed.bound + slack
        # A node chooses among what any node uses. Its subtree adapts only where that is cheap.
        columns = milp.columns
        self.used = np.isin(columns.tie_key, columns.tie_key[milp.is_in_use(relaxed.x)])
        self.near = ~columns.integer | (
            relaxed.reduced_costs <= slack / 40 * np.diff(columns.span)[:, 0]
        )
        self.x, self.duals, self.by_column = relaxed.x.copy(), relaxed.duals, milp.matrix.tocsc()
        shared = row_spans(milp.matrix, milp.columns.span)
        self.soft = (shared[:, 0] >= shared[:, 1]) & (self.duals != 0) & (milp.lower < milp.upper)
        self.prices = (self.duals * self.soft) @ milp.matrix
        self.limits = milp.select_rows(self.soft)
        nodes = np.unique(columns.span, axis=0)
        holds = (nodes[:, None, 0] <= nodes[:, 0]) & (nodes[:, 1] <= nodes[:, None, 1])
        order = np.lexsort([nodes[:, 1] - nodes[:, 0], holds.sum(axis=0)])  # the likeliest last
        self.nodes, self.is_leaf = nodes[order], holds.sum(axis=1)[order] == 1

    def round_tree(self) -> np.ndarray | None:
        dearer, unsettled = 1.0, 1 - self.is_leaf.cumsum() / self.is_leaf.sum()
        for node, waiting in zip(self.nodes, unsettled, strict=True):
            if not (
                self._round_node(node, self._tighten_coupling_rows(self.reserve * waiting))
                or (
                    self.soft.any() and node[1] - node[0] == 1 and self._round_node(node, self.milp)
                )
                or self._round_node(node, self._dualise_coupling_rows(dearer), thorough=True)
            ):
                return None
            dearer = min(1.1 * dearer, 4) if self.limits.is_violated(self.x).any() else 1.0
        return self.polish_leaves(self.x) if self.soft.any() else self.x

    def polish_leaves(self, x: np.ndarray) -> np.ndarray:
        """What is left of the limit, or owed to it, goes to the likeliest leaves."""
        self.x, milp = x.copy(), self.milp
        # x may pass a limit by less than we mind, but by more than HiGHS does.
        met = np.where(milp.is_violated(x), np.nan, milp.matrix @ x)
        milp = replace(milp, lower=np.fmin(milp.lower, met), upper=np.fmax(milp.upper, met))
        for node in self.nodes[self.is_leaf][::-1]:
            before, owing = self.x.copy(), self.limits.is_violated(self.x).any()
            if not owing and self.milp.objective_value(before) < self.enough:
                break
            self._round_node(node, milp, thorough=bool(owing))
            if not owing and self.milp.objective_value(self.x) > self.milp.objective_value(before):
                self.x = before
        return self.x

    def _tighten_coupling_rows(self, reserve: float) -> Milp:
        milp, soft, margin = self.milp, self.soft, np.zeros(len(self.soft))
        lower, upper = milp.lower[soft], milp.upper[soft]
        worth = soft.sum() * abs(self.duals[soft])
        margin[soft] = np.minimum.reduce(
            [reserve / worth, (upper - lower) / 4, np.minimum(abs(lower), abs(upper)) / 400]
        )
        return replace(milp, lower=milp.lower + margin, upper=milp.upper - margin)

    def _dualise_coupling_rows(self, dearer: float) -> Milp:
        milp = self.milp
        lower, upper = (
            np.where(self.soft, -np.inf, milp.lower),
            np.where(self.soft, np.inf, milp.upper),
        )
        return replace(milp, cost=milp.cost - dearer * self.prices, lower=lower, upper=upper)

    def _round_node(self, node: np.ndarray, milp: Milp, thorough: bool = False) -> bool:
        """By a dive among the columns in use. If `thorough`, by the solver: there, or anywhere."""
        x, columns = self.x, milp.columns
        below = (node[0] <= columns.span[:, 0]) & (columns.span[:, 1] <= node[1])
        own = (columns.span == node).all(axis=1) & columns.integer
        rows = np.flatnonzero(
            np.bincount(self.by_column[:, below].indices, minlength=len(self.soft))
        )
        here = replace(milp.select_rows(rows), columns=replace(columns, integer=own))
        free, found = below & ((self.used & (own | self.near)) | (x != columns.lower)), None
        if self.soft.any() or not thorough:
            found = dive(here.fix_columns(~free, x), self.deadline, self.duals[rows] != 0)
        if found is None and thorough:
            found = self.solve(here.fix_columns(~free, x))
        if found is None and thorough:
            found = self.solve(here.fix_columns(~(free := below), x))
        if found is not None:
            x[free] = found
        return found is not None


def dive(milp: Milp, deadline: float, tight: np.ndarray) -> np.ndarray | None:
    """A whole point, by rounding one column at a time. `tight` rows are taken from the start."""
    if (
        len(milp.columns) < _SMALL_DIVE_COLUMNS
    ):  # so are those between a size and its switch, which soon would be
        tight = tight | (np.diff(milp.matrix.indptr) == 2)
    program, found = RowGenerationLp(milp, deadline, tight), list[np.ndarray | None]()
    highs.run_interruptibly(program.highs, lambda: found.append(_dive_depth_first(program)))
    return found[0] if found else None


def _dive_depth_first(program: RowGenerationLp) -> np.ndarray | None:
    """Depth first: the most wanted yes-or-no choice, and then the size that is nearest to whole."""
    columns = program.milp.columns
    bounds = np.array([columns.lower, columns.upper])
    trail: list[tuple[int, list[np.ndarray]]] = []  # a column; its old bounds, and any yet to try

    for _ in range(_MAX_DEAD_ENDS):
        while (x := program.solve().x) is not None:
            x = x.clip(*bounds)  # or a column just past its bound is rounded again for ever
            part = x % 1
            open_ = np.flatnonzero(columns.integer & (np.minimum(part, 1 - part) > 1e-6))
            if not len(open_):
                return np.where(columns.integer, np.round(x), x)
            binary = columns.upper[open_] <= 1
            doubt = np.where(binary, -part[open_], np.minimum(part, 1 - part)[open_])
            column = int(open_[doubt.argmin()])
            old = bounds[:, column].copy()
            down, up = (
                np.array([old[0], np.floor(x[column])]),
                np.array([np.ceil(x[column]), old[1]]),
            )
            first, second = (up, down) if binary.any() or part[column] > 0.5 else (down, up)
            trail.append((column, [old, second]))
            bounds[:, column] = first
            program.set_column_bounds(column, *first)
        while trail:
            column, left = trail[-1]
            bounds[:, column] = left.pop()
            program.set_column_bounds(column, *bounds[:, column])
            if left:
                break
            trail.pop()
        if not trail:
            return None
    return None
