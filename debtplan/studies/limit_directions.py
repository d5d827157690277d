"""How the rows of a traced model move when one of its limits rises by a unit.

A built-in limit is a number of the case, which may stand in a row's bound, in its coefficients, or
in several rules and the cost at once. The rules are therefore traced again with that number moved,
and the difference of the two traces is the direction. A user's limit is one side of a comparison,
and its direction follows from how the comparison was written.
"""

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.coefficients import shape_of
from debtplan.dsl.groups import MEMBER
from debtplan.dsl.milp import Milp
from debtplan.dsl.rows import Rows
from debtplan.dsl.rules import Rule
from debtplan.dsl.trace import Trace
from debtplan.errors import DebtplanWarning
from debtplan.limits import release_memory
from debtplan.models.declarations import Limit, get_declaration
from debtplan.phrases import format_money_unit
from debtplan.problem.problem import Problem
from debtplan.solving.sensitivity import Direction, Sensitivity

# A limit is moved by this share of itself: too little to pass a kink, and far above rounding.
_RELATIVE_STEP = 1e-6
_LEAST, _MOST, _EXACTLY = "least", "most", "exactly"


@dataclass(frozen=True)
class BindingLimit:
    """One limit that binds, in all scenarios together.

    `value` is NaN if it differs between them. `direction` is None if moving the limit changes
    which rows the model has, so that there is no derivative.
    """

    rule: str
    key: str
    labels: dict[str, Hashable]
    side: str
    value: float
    unit: str
    direction: Direction | None


@dataclass(frozen=True)
class LimitFinder:
    """Finds the limits that bind at the optimum of `lp`, whose rows are those of `trace`.

    `retrace` traces the same rules on a changed problem.
    """

    problem: Problem
    trace: Trace
    lp: Sensitivity
    retrace: Callable[[Problem], Trace]

    def find(self, rule: Rule) -> Iterator[BindingLimit]:
        """Yield a constraint's binding limits. A built-in one has only those that it declares."""
        if not rule.built_in:
            for block in self.trace.blocks_of(rule.name):
                yield from self._find_user_limits(block)
        for limit in get_declaration(rule).limits:
            if limit.needs is None or limit.needs in self.problem:
                yield from self._find_built_in_limits(rule, limit)

    # Limits that a user has written

    def _find_user_limits(self, number: int) -> Iterator[BindingLimit]:
        """Yield a limit for each label of a comparison at which some scenario's row is active."""
        trace, block = self.trace, self.trace.blocks[number]
        span = trace.rows_of(number)
        rows = np.arange(span.start, span.stop)
        # A limit that the past has broken has been replaced by where the past left it.
        is_binding = self.lp.active[rows] & ~trace.binding_on_future[1][rows]
        if not is_binding.any():
            return
        values, rates, is_reversed = self._read_sides(block)
        joint = {trace.tree.scenario, MEMBER, *block.joint_dims}
        cell_of_row = _group_rows(block, joint)

        for cell in np.unique(cell_of_row[is_binding]):
            in_cell = cell_of_row == cell
            moved = np.flatnonzero(in_cell & is_binding)
            labels = block.labels(moved[0])
            is_one_number = np.allclose(values[in_cell], values[moved[0]], rtol=1e-9, atol=0)
            yield BindingLimit(
                rule=block.rule.name,
                key=block.part,
                labels={dim: label for dim, label in labels.items() if dim not in joint},
                side=_side_of(trace.full_milp, rows[moved[0]], is_reversed),
                value=float(values[moved[0]]) if is_one_number else np.nan,
                unit="",
                direction=Direction(rows[moved], rates[moved], rates[moved]),
            )

    def _read_sides(self, block: Rows) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return each row's limit, the rate at which its bound follows, and if it is on the left.

        The row of a ratio is `part − limit × whole`, so its bound moves at the rate of `whole`.
        """
        if block.sides is None:  # a comparison of plain linopy expressions
            count = len(block.position)
            return np.full(count, np.nan), np.ones(count), False
        registry, x = self.trace.registry, self.lp.x
        _, values = block.sides.evaluate(registry, x, block.indexes)
        rates = block.sides.evaluate_divisor(registry, x, block.indexes)[block.position].astype(
            float
        )
        is_reversed = block.sides.is_reversed(registry)
        return values[block.position], -rates if is_reversed else rates, is_reversed

    # Limits that a built-in rule declares

    def _find_built_in_limits(self, rule: Rule, limit: Limit) -> Iterator[BindingLimit]:
        """Yield the entries of a limit that bind: at both ends, at the least, and at the most."""
        least = _read_limit(self.problem, limit.least, -np.inf)
        most = _read_limit(self.problem, limit.most, np.inf)
        least, most = xr.broadcast(least, most)
        index = _index_in_rules(least)
        entry_of_row = self._map_rows_to_entries(rule, index)
        may_bind = np.isin(np.arange(least.size), entry_of_row[self.lp.active])

        has_least = least.values.ravel() > limit.unset_least
        has_most = most.values.ravel() < np.inf
        # An exact amount can enter the cost without any active row, so it is always tried.
        is_exact = has_least & (least == most).values.ravel()
        ends = (
            (_EXACTLY, least, [limit.least, limit.most], is_exact),
            (_LEAST, least, [limit.least], has_least & may_bind & ~is_exact),
            (_MOST, most, [limit.most], has_most & may_bind & ~is_exact),
        )
        for side, values, names, is_tried in ends:
            entries = np.flatnonzero(is_tried)
            if not len(entries):
                continue
            numbers = values.values.ravel()
            step = limit.rounding(self.problem) if limit.rounding else 0.0
            step = step or _RELATIVE_STEP * (abs(numbers[entries]).max() or 1)
            moved = set(filter(None, names))
            for entry, direction in self._find_directions(moved, entries, step, entry_of_row):
                if direction is None or len(direction.rows) or direction.offset:
                    yield BindingLimit(
                        rule=rule.name,
                        key=limit.key,
                        labels={} if index is None else {str(index.name): index[entry]},
                        side=side,
                        value=float(numbers[entry]),
                        unit=limit.unit or format_money_unit(self.problem.attrs),
                        direction=direction,
                    )

    def _map_rows_to_entries(self, rule: Rule, index: pd.Index | None) -> np.ndarray:
        """For each row of the model, the entry of a limit that it enforces, or else −1.

        `index` has the limit's labels, and is None for a limit that is one number.
        """
        entries = np.full(len(self.trace.full_milp.lower), -1)
        for number in self.trace.blocks_of(rule.name):
            block, rows = self.trace.blocks[number], self.trace.rows_of(number)
            if index is None:
                entries[rows] = 0
            elif index.name in block.indexes:
                places = np.unravel_index(block.position, shape_of(block.indexes))
                place = places[list(block.indexes).index(index.name)]
                entries[rows] = index.get_indexer(block.indexes[index.name])[place]
        return entries

    def _find_directions(
        self, names: set[str], entries: np.ndarray, step: float, entry_of_row: np.ndarray
    ) -> Iterator[tuple[int, Direction | None]]:
        """Yield the direction of each of these entries of the named arrays.

        One trace serves them all if each moves only its own rows. If they reach the cost or
        another rule's rows, their effects can be told apart only by a trace each.
        """
        together = self._differentiate(names, entries, step)
        if len(entries) == 1:
            yield entries[0], together
        elif together and not together.offset and (entry_of_row[together.rows] >= 0).all():
            for entry in entries:
                yield entry, together.select(entry_of_row[together.rows] == entry)
        else:
            for entry in entries:
                yield entry, self._differentiate(names, np.array([entry]), step)

    def _differentiate(self, names: set[str], entries: np.ndarray, step: float) -> Direction | None:
        """Return how the active rows and the cost move, for each unit added to these entries."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DebtplanWarning)  # the first trace has said it all
            after = self.retrace(
                _raise_limit(self.problem, names, entries, step)
            ).binding_on_future[0]
        before = self.trace.binding_on_future[0]
        release_memory(before.matrix.nnz)
        if after.matrix.shape != before.matrix.shape:
            return None

        # To first order, a change in a row's coefficients is a change in its bounds the other way.
        rows, x = np.flatnonzero(self.lp.active), self.lp.x
        added = (after.matrix[rows] - before.matrix[rows]) @ x
        with np.errstate(invalid="ignore"):  # an infinite bound is never active
            lower = after.lower[rows] - before.lower[rows] - added
            upper = after.upper[rows] - before.upper[rows] - added
        offset = after.offset - before.offset + float((after.cost - before.cost) @ x)
        return self.lp.drop_inactive_bounds(
            Direction(rows, lower / step, upper / step, offset / step)
        )


def _group_rows(block: Rows, dims: set[str]) -> np.ndarray:
    """Number a block's rows so that those which differ only along `dims` have one number."""
    cells = np.arange(np.prod(shape_of(block.indexes), dtype=int)).reshape(shape_of(block.indexes))
    first = tuple(slice(1) if dim in dims else slice(None) for dim in block.indexes)
    return np.broadcast_to(cells[first], cells.shape).ravel()[block.position]


def _side_of(milp: Milp, row: int, is_reversed: bool) -> str:
    if milp.lower[row] == milp.upper[row]:
        return _EXACTLY
    return _MOST if np.isfinite(milp.upper[row]) != is_reversed else _LEAST


def _read_limit(problem: Problem, name: str | None, unset: float) -> xr.DataArray:
    """Return one end of a limit, which is an array of the problem or one of its options."""
    if name is None:
        return xr.DataArray(unset)
    if name in problem.schema:
        return problem[name]
    value = getattr(problem.options, name)
    return xr.DataArray(unset if value is None else value)


def _index_in_rules(limit: xr.DataArray) -> pd.Index | None:
    """Return a limit's labels, under the name that rules give to their dimension."""
    if not limit.dims:
        return None
    [dim] = limit.dims
    return limit.get_index(dim).rename("bucket" if dim == "remit" else dim)


def _raise_limit(problem: Problem, names: set[str], entries: np.ndarray, step: float) -> Problem:
    """Add `step` to these entries. An array that the case does not set follows by itself."""
    for name in names:
        if name not in problem.schema:
            problem = problem.with_options(**{name: getattr(problem.options, name) + step})
        elif name in problem:
            values = problem[name].values.astype(float)
            values.flat[entries] += step
            problem = problem.assign({name: problem[name].copy(data=values)})
    return problem
