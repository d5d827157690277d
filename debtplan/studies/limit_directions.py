"""Finding the limits that bind an LP, and how its rows move when one of them rises by a unit.

A shadow price is the derivative of the LP's optimal value along a *direction*: the rates at which
the bounds of its active rows, and the constant in its objective, change with the limit. This module
finds those directions, and `solving.sensitivity` takes the derivatives.

A user's limit is one side of a comparison, so its direction follows from how that was written.

A built-in limit is a number in the case. It may stand in a row's bound, in a row's coefficients, or
in several rules and the cost at once, so its direction is found by a finite difference. The rules
are traced again with the number raised by a step h. If that changes the LP

    minimise c·x + c₀  subject to  l ≤ A x ≤ u

by Δc, Δc₀, Δl, Δu and ΔA, then at the optimum x the direction is, to first order,

    lower = (Δl − ΔA x) / h,    upper = (Δu − ΔA x) / h,    offset = (Δc₀ + Δc·x) / h.

A built-in limit may be an array, such as one amount for each bucket. Each of its *entries* has a
direction and a price of its own.
"""

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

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

# The step h, as a share of the limit: too little to pass a kink, and far above rounding.
_RELATIVE_STEP = 1e-6
# A user's limit has one value if it differs between scenarios by no more than this share.
_SAME_VALUE_TOLERANCE = 1e-9
_NO_ENTRY = -1  # marks a row that enforces no entry of a limit

# The values of `BindingLimit.side`.
_LEAST = "least"
_MOST = "most"
_EXACTLY = "exactly"


@dataclass(frozen=True)
class BindingLimit:
    """One limit that binds. It moves in all scenarios together, and so has one price.

    Attributes
    ----------
    rule
        The name of the rule that enforces it.
    key
        Its key in case.toml, or for a user's rule the label of the comparison.
    labels
        Where it applies, by dimension. This is empty for a limit that is one number.
    side
        "least" for a lower limit, "most" for an upper limit, and "exactly" for an equality.
    value
        The limit itself, or NaN if it differs between scenarios or cannot be read.
    unit
        The unit of the value, which is empty for a user's limit.
    direction
        How the LP moves for each unit by which the limit rises. It is None if a rise changes which
        rows the model has, so that there is no derivative.
    """

    rule: str
    key: str
    labels: dict[str, Hashable]
    side: str
    value: float
    unit: str
    direction: Direction | None


class _UserLimits(NamedTuple):
    """The limits that one of a user's comparisons sets."""

    values: np.ndarray  # on (row): the limit
    rates: np.ndarray  # on (row): how far the row's bound moves when the limit rises by one
    is_reversed: bool  # whether the limit was written on the left


class _LimitEnd(NamedTuple):
    """One end of a built-in limit, and the entries at which it may bind."""

    side: str
    names: set[str]  # the arrays or options that must be raised in order to move it
    values: np.ndarray  # on (entry)
    candidates: np.ndarray  # the positions of the entries that may bind


@dataclass(frozen=True)
class LimitFinder:
    """Finds the limits that bind at the optimum of an LP, with the direction of each.

    Attributes
    ----------
    problem, trace
        The problem, and the rules traced on it.
    lp
        The solved LP, whose rows and columns are those of `trace`.
    retrace
        A function that traces the same rules on a changed problem.
    """

    problem: Problem
    trace: Trace
    lp: Sensitivity
    retrace: Callable[[Problem], Trace]

    def find(self, rule: Rule) -> Iterator[BindingLimit]:
        """Yield the binding limits of one constraint.

        Every comparison in a user's rule is a limit. A built-in rule has only those it declares.
        """
        if not rule.built_in:
            for block_number in self.trace.blocks_of(rule.name):
                yield from self._find_user_limits(block_number)
        for limit in get_declaration(rule).limits:
            if limit.needs is None or limit.needs in self.problem:
                yield from self._find_built_in_limits(rule, limit)

    # Limits that a user has written

    def _find_user_limits(self, block_number: int) -> Iterator[BindingLimit]:
        """Yield the binding limits of one comparison, which gave this block of rows.

        Rows that differ only by scenario are one limit. So are the rows into which a limit on a
        maximum is expanded, one for each of its terms. A limit binds if any of its rows is active.
        """
        block = self.trace.blocks[block_number]
        span = self.trace.rows_of(block_number)
        model_rows = np.arange(span.start, span.stop)
        # Where past sales have already violated a limit, its row is bounded by where they left it.
        # The limit itself then has no effect.
        _, is_set_by_past = self.trace.adjusted_for_past
        is_binding = self.lp.active[model_rows] & ~is_set_by_past[model_rows]
        if not is_binding.any():
            return

        values, rates, is_reversed = self._read_sides(block)
        joint_dims = {self.trace.tree.scenario, MEMBER, *block.joint_dims}
        group_of_row = _group_rows(block, joint_dims)
        for group in np.unique(group_of_row[is_binding]):
            is_in_group = group_of_row == group
            binding = np.flatnonzero(is_in_group & is_binding)  # positions within the block
            first = binding[0]
            labels = block.labels(first)
            is_one_value = np.allclose(
                values[is_in_group], values[first], rtol=_SAME_VALUE_TOLERANCE, atol=0
            )
            yield BindingLimit(
                rule=block.rule.name,
                key=block.part,
                labels={dim: label for dim, label in labels.items() if dim not in joint_dims},
                side=_side_of(self.trace.full_milp, model_rows[first], is_reversed),
                value=float(values[first]) if is_one_value else np.nan,
                unit="",
                direction=Direction(model_rows[binding], rates[binding], rates[binding]),
            )

    def _read_sides(self, block: Rows) -> _UserLimits:
        """Read the limit of each row in a block, and the rate at which the row's bound follows it.

        The rate is 1 for a plain comparison. A ratio `part / whole <= limit` becomes the row
        `part − limit × whole <= 0`, so its bound moves at the rate of `whole` at the optimum. A row
        is its left side less its right, so a limit on the left moves the bound the other way.
        """
        if block.sides is None:  # plain linopy expressions, which do not remember their two sides
            row_count = len(block.position)
            return _UserLimits(np.full(row_count, np.nan), np.ones(row_count), is_reversed=False)

        registry = self.trace.registry
        # These are on the block's whole grid, of which `position` picks the cells that have rows.
        _, limits = block.sides.evaluate(registry, self.lp.x, block.indexes)
        divisors = block.sides.evaluate_divisor(registry, self.lp.x, block.indexes)
        rates = divisors[block.position].astype(float)
        is_reversed = block.sides.is_reversed(registry)
        if is_reversed:
            rates = -rates
        return _UserLimits(limits[block.position], rates, is_reversed)

    # Limits that a built-in rule declares

    def _find_built_in_limits(self, rule: Rule, limit: Limit) -> Iterator[BindingLimit]:
        """Yield each entry of a declared limit whose rise moves an active row or the objective."""
        lower, upper = xr.broadcast(
            _read_limit(self.problem, limit.least, unset=-np.inf),
            _read_limit(self.problem, limit.most, unset=np.inf),
        )
        index = _index_in_rules(lower)
        entry_of_row = self._map_rows_to_entries(rule, index)
        has_active_row = np.isin(np.arange(lower.size), entry_of_row[self.lp.active])

        for end in _list_ends(limit, lower.values.ravel(), upper.values.ravel(), has_active_row):
            step = self._choose_step(limit, end.values[end.candidates])
            directions = self._find_directions(end.names, end.candidates, step, entry_of_row)
            for entry, direction in directions:
                if direction is not None and not len(direction.rows) and not direction.offset:
                    continue  # nothing moves, so this end of the entry does not bind
                yield BindingLimit(
                    rule=rule.name,
                    key=limit.key,
                    labels={} if index is None else {str(index.name): index[entry]},
                    side=end.side,
                    value=float(end.values[entry]),
                    unit=limit.unit or format_money_unit(self.problem.attrs),
                    direction=direction,
                )

    def _choose_step(self, limit: Limit, values: np.ndarray) -> float:
        """Return the step h by which to raise entries of a limit that have these values.

        If the rule rounds the limit, as to whole increments, a smaller step would have no effect.
        """
        rounding_step = limit.rounding(self.problem) if limit.rounding else 0.0
        if rounding_step:
            return rounding_step
        largest = abs(values).max()
        return _RELATIVE_STEP * largest if largest else _RELATIVE_STEP

    def _map_rows_to_entries(self, rule: Rule, index: pd.Index | None) -> np.ndarray:
        """Return, for each row of the model, which entry of one of the rule's limits it enforces.

        `index` holds the limit's labels, and is None for a limit that is one number. The rows of
        other rules, and rows that are not on the limit's dimension, get `_NO_ENTRY`.
        """
        entry_of_row = np.full(len(self.trace.full_milp.lower), _NO_ENTRY)
        for block_number in self.trace.blocks_of(rule.name):
            block = self.trace.blocks[block_number]
            rows = self.trace.rows_of(block_number)
            if index is None:
                entry_of_row[rows] = 0
            elif index.name in block.indexes:
                axis = list(block.indexes).index(index.name)
                label_of_row = np.unravel_index(block.position, shape_of(block.indexes))[axis]
                entry_of_label = index.get_indexer(block.indexes[index.name])
                entry_of_row[rows] = entry_of_label[label_of_row]
        return entry_of_row

    def _find_directions(
        self, names: set[str], entries: np.ndarray, step: float, entry_of_row: np.ndarray
    ) -> Iterator[tuple[int, Direction | None]]:
        """Yield each of `entries`, with its direction when the arrays `names` rise there.

        Tracing is slow, so all the entries are first raised together. If that moves only rows that
        belong to one entry each, the joint direction can be split among them. If it reaches the
        cost or another rule's rows, the entries can be told apart only by a trace for each.
        """
        joint = self._differentiate(names, entries, step)
        if len(entries) == 1:
            yield entries[0], joint
        elif joint is not None and _is_separable(joint, entry_of_row):
            for entry in entries:
                yield entry, joint.select(entry_of_row[joint.rows] == entry)
        else:
            for entry in entries:
                yield entry, self._differentiate(names, np.array([entry]), step)

    def _differentiate(self, names: set[str], entries: np.ndarray, step: float) -> Direction | None:
        """Return the direction for a rise in these entries, by the module's finite difference.

        The result is None if the rise changes the shape of the model.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DebtplanWarning)  # the first trace has given them all
            raised_problem = _raise_limit(self.problem, names, entries, step)
            after, _ = self.retrace(raised_problem).adjusted_for_past
        before, _ = self.trace.adjusted_for_past
        release_memory(before.matrix.nnz)
        if after.matrix.shape != before.matrix.shape:
            return None

        x = self.lp.x
        rows = np.flatnonzero(self.lp.active)
        # To first order, a change in a row's coefficients is a change in its bounds the other way.
        activity_change = (after.matrix[rows] - before.matrix[rows]) @ x
        with np.errstate(invalid="ignore"):  # an infinite bound gives NaN, but is never active
            lower_change = after.lower[rows] - before.lower[rows] - activity_change
            upper_change = after.upper[rows] - before.upper[rows] - activity_change
        objective_change = after.offset - before.offset + float((after.cost - before.cost) @ x)
        direction = Direction(
            rows, lower_change / step, upper_change / step, objective_change / step
        )
        return self.lp.drop_inactive_bounds(direction)


def _group_rows(block: Rows, joint_dims: set[str]) -> np.ndarray:
    """Return a group number for each row of a block, shared by rows that differ only on these dims.

    A row's number is the position in the block's grid of the cell that has the same labels, but the
    first label of each joint dimension.
    """
    shape = shape_of(block.indexes)
    cells = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    first_of_joint = tuple(slice(1) if dim in joint_dims else slice(None) for dim in block.indexes)
    group_of_cell = np.broadcast_to(cells[first_of_joint], shape)
    return group_of_cell.ravel()[block.position]


def _side_of(milp: Milp, row: int, is_reversed: bool) -> str:
    """Return whether the user's limit in this row is a lower limit, an upper limit or exact.

    In `limit <= expression` the row has an upper bound, although the limit is a lower one.
    """
    if milp.lower[row] == milp.upper[row]:
        return _EXACTLY
    has_upper_bound = np.isfinite(milp.upper[row])
    if is_reversed:
        return _LEAST if has_upper_bound else _MOST
    return _MOST if has_upper_bound else _LEAST


def _read_limit(problem: Problem, name: str | None, unset: float) -> xr.DataArray:
    """Return one end of a limit, given the name of the array or option that holds it.

    `unset` is returned if the limit has no such end, or the option is None.
    """
    if name is None:
        return xr.DataArray(unset)
    if name in problem.schema:
        return problem[name]
    value = getattr(problem.options, name)
    return xr.DataArray(unset if value is None else value)


def _index_in_rules(limit: xr.DataArray) -> pd.Index | None:
    """Return a limit's labels, named as rules name their dimension, or None for one number."""
    if not limit.dims:
        return None
    [dim] = limit.dims
    return limit.get_index(dim).rename("bucket" if dim == "remit" else dim)


def _list_ends(
    limit: Limit, lower: np.ndarray, upper: np.ndarray, has_active_row: np.ndarray
) -> Iterator[_LimitEnd]:
    """Return the ends of a limit that may bind: where it is exact, then its lower, then its upper.

    `lower`, `upper` and `has_active_row` are on (entry). Where the two ends are equal they are one
    limit, and are raised together.
    """
    has_lower = lower > limit.unset_least
    has_upper = upper < np.inf
    # An exact amount can enter the cost without any active row, so it is always a candidate.
    is_exact = has_lower & (lower == upper)
    is_active_range = has_active_row & ~is_exact

    lower_names = {limit.least} if limit.least else set()
    upper_names = {limit.most} if limit.most else set()
    ends = (
        _LimitEnd(_EXACTLY, lower_names | upper_names, lower, np.flatnonzero(is_exact)),
        _LimitEnd(_LEAST, lower_names, lower, np.flatnonzero(has_lower & is_active_range)),
        _LimitEnd(_MOST, upper_names, upper, np.flatnonzero(has_upper & is_active_range)),
    )
    return (end for end in ends if len(end.candidates))


def _is_separable(direction: Direction, entry_of_row: np.ndarray) -> bool:
    """Return whether a direction leaves the objective alone, and moves only rows of an entry."""
    return not direction.offset and bool((entry_of_row[direction.rows] != _NO_ENTRY).all())


def _raise_limit(problem: Problem, names: set[str], entries: np.ndarray, step: float) -> Problem:
    """Return the problem with `step` added to these entries of the named arrays or options.

    An array that the case does not set is left alone. Its neutral value is computed from the array
    that is set, as `amount_max` is from `amount`, and so rises with it.
    """
    for name in names:
        is_option = name not in problem.schema
        if is_option:
            problem = problem.with_options(**{name: getattr(problem.options, name) + step})
        elif name in problem:
            values = problem[name].values.astype(float)
            values.flat[entries] += step
            problem = problem.assign({name: problem[name].copy(data=values)})
    return problem
