"""The rows that define derived variables: the epigraph reformulation, and big-M rows.

**Epigraph reformulation.** A variable y that stands for max_i x_i gets the rows

    y ≥ x_i   for each member i.

These only hold y at or above the maximum. That is exact if nothing gains from a larger y, which is
so when the maximum is limited from above or minimised. If the objective or some row does gain, the
model is not convex, and the rule is refused with advice. A rule with such a gain is said to have an
*incentive* to raise y. The rows are added last, because only then is every incentive known.

**Big-M rows for a positive part.** y = max(x, 0) is the one kind that may be used either way. Where
there is an incentive to raise it, a binary z and two more rows hold it down:

    y ≤ M⁺ z,   y ≤ x + M⁻ (1 − z),   where −M⁻ ≤ x ≤ M⁺.

With y ≥ x and y ≥ 0, these give y = x if z is 1, and y = 0 if z is 0.

**Big-M rows for an indicator.** A binary y that must be 1 if any member is positive gets

    x_i ≤ M_i y,   where x_i ≤ M_i.

Each M is an activity bound of the member, within the bounds on the columns that the rules imply.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from debtplan.dsl import advice
from debtplan.dsl.coefficients import NO_VARIABLE, build_variable_data, count_cells
from debtplan.dsl.context import Context
from debtplan.dsl.derived import Derived, find_varying_members, scatter_by_member
from debtplan.dsl.matrices import read_milp, read_rows
from debtplan.dsl.milp import row_of_entry, rows_involving
from debtplan.dsl.rows import Rows, add_rows
from debtplan.dsl.rules import Rule

_CONVEX_USES = "limited from above or minimised"
# What to fill into `advice.WRONG_SIDE` for each kind of variable.
_WRONG_SIDE_WORDS = {
    "maximum": {"what": "max, abs, any or clip(min=)", "can": _CONVEX_USES},
    "minimum": {"what": "min, all or clip(max=)", "can": "limited from below or maximised"},
}
# CVaR's threshold is a free variable, and a slack is defined by the rows of its own soft rule.
_KINDS_WITHOUT_ROWS = ("statistic", "slack")


@dataclass(frozen=True)
class _Incentive:
    """The columns whose increase would lower the objective, or help to satisfy one block of rows.

    Attributes
    ----------
    rule
        The objective, or the rule that the rows came from.
    columns
        The numbers of those columns.
    is_equation
        Whether every row of the block is an equation.
    """

    rule: Rule
    columns: np.ndarray
    is_equation: bool = False


class EpigraphBuilder:
    """Checks that each derived variable is used convexly, and adds the rows that define it.

    Parameters
    ----------
    context
        The trace under way, which lists the derived variables.
    blocks
        The rows that the rules have added.
    objective, cost
        The objective's rule, and on (column) its coefficients.

    Attributes
    ----------
    is_used
        On (column): whether the objective or any row holds it. An unused derived column gets no
        rows. This is complete only after `add_defining_rows`, and only if something is derived.
    sign_indicators
        The binaries z that have been added to make positive parts exact.
    """

    def __init__(
        self, context: Context, blocks: list[Rows], objective: Rule, cost: np.ndarray
    ) -> None:
        self._context = context
        self._registry = context.registry
        self.is_used = cost != 0
        self.sign_indicators: list[Derived] = []
        self._incentives = [_Incentive(objective, np.flatnonzero(cost < 0))]
        if context.derived:  # otherwise there is no need to read the rows
            for block in blocks:
                self._record_incentives(block)

    def add_defining_rows(self) -> Iterator[Rows]:
        """Add the rows of every derived variable to the model, and yield each block of them.

        The variables are taken from last to first. In `abs(x).max()`, the rows of the outer maximum
        use the inner one, so they must be known before the inner one is checked.
        """
        for derived in reversed(self._context.derived):
            if derived.origin.kind in _KINDS_WITHOUT_ROWS:
                continue
            needs_big_m = self._check_convexity(derived)
            blocks = [self._add_epigraph_rows(derived)]
            if needs_big_m.any():
                blocks += self._add_big_m_rows(derived, needs_big_m)
            for block in blocks:
                self._record_incentives(block)
                yield block

    def _record_incentives(self, block: Rows) -> None:
        """Record which columns a block of rows uses, and which it has an incentive to raise."""
        if block.name is None:  # it has no rows
            return
        matrix, lower, upper = read_rows(self._registry, block.name)
        # Columns that were added after the objective was read, such as sign indicators, are not
        # derived variables that await rows, so they are not tracked.
        is_tracked = matrix.indices < len(self.is_used)
        self.is_used[matrix.indices[is_tracked]] = True

        # Raising a column helps to meet a row's lower limit if its coefficient is positive, and the
        # row's upper limit if it is negative.
        row = row_of_entry(matrix)
        gains_if_raised = np.isfinite(np.where(matrix.data > 0, lower[row], upper[row]))
        columns = matrix.indices[gains_if_raised & is_tracked]
        is_equation = bool((lower == upper).all())
        self._incentives.append(_Incentive(block.rule, columns, is_equation))

    def _check_convexity(self, derived: Derived) -> np.ndarray:
        """Refuse a non-convex use of a variable, and return a mask of its columns that need big-M.

        A use is non-convex if some rule has an incentive to raise the variable. A positive part can
        then be made exact with big-M rows, so the mask is all false for every other kind. Setting
        something equal to a CVaR is allowed with a warning, and any other such use is an error.
        """
        origin = derived.origin
        needs_big_m = np.zeros(len(derived.columns), dtype=bool)
        for incentive in self._incentives:
            is_pushed_up = np.isin(derived.columns, incentive.columns)
            if not is_pushed_up.any():
                continue
            rule = incentive.rule
            line = origin.line if rule is origin.rule else None
            if origin.kind == "positive part":
                needs_big_m |= is_pushed_up
            elif origin.kind == "indicator":
                raise rule.mistake(advice.CHANCE_FROM_BELOW, line)
            elif origin.kind in _WRONG_SIDE_WORDS:
                raise rule.mistake(advice.WRONG_SIDE.format(**_WRONG_SIDE_WORDS[origin.kind]), line)
            elif incentive.is_equation:  # the only kind that is left is CVaR's "risk"
                self._context.add_warning(rule, advice.EQUAL_TO_CVAR)
            else:
                raise rule.mistake(
                    f"CVaR can be {_CONVEX_USES}, but not the other way. Turn it round."
                )
        return needs_big_m

    def _add_epigraph_rows(self, derived: Derived) -> Rows:
        """Add x_i ≤ y for each member x_i of a variable y, or x_i ≤ M_i y if y is an indicator."""
        origin = derived.origin
        is_varying = find_varying_members(derived.matrix, derived.const)
        needs_row = is_varying & self.is_used[derived.columns, None]  # (column, member)

        ceiling = derived.variable
        if origin.kind == "indicator" and needs_row.any():
            _, max_member = self._member_bounds(derived)
            big_m = np.where(needs_row, max_member.clip(min=0), 0)
            if not np.isfinite(big_m).all():
                raise origin.rule.mistake(advice.CHANCE_NEEDS_BOUNDS, origin.line)
            ceiling = ceiling * scatter_by_member(derived, big_m)
        mask = scatter_by_member(derived, needs_row)
        return self._add_definition(derived, derived.members <= ceiling, mask)

    def _add_big_m_rows(self, derived: Derived, needs_big_m: np.ndarray) -> list[Rows]:
        """Add y ≤ M⁺ z and y ≤ x + M⁻ (1 − z), which hold a positive part y down to max(x, 0).

        `needs_big_m` is a mask of the variable's columns. Each of those gets its own binary z.
        """
        big_m_above, big_m_below = self._choose_big_m(derived, needs_big_m)
        y = derived.variable
        x = derived.members
        z = self._add_sign_indicators(derived, needs_big_m)
        mask = scatter_by_member(derived, needs_big_m[:, None])
        return [
            self._add_definition(derived, y <= z * big_m_above, mask),
            self._add_definition(derived, y <= x + (1 - z) * big_m_below, mask),
        ]

    def _choose_big_m(
        self, derived: Derived, needs_big_m: np.ndarray
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Return M⁺ and M⁻ for a positive part: how far its member can go above and below zero.

        Where the rules leave the member unbounded, the user's own `bound` is taken. That may cut
        off feasible plans, so it comes with a warning.
        """
        origin = derived.origin
        min_member, max_member = self._member_bounds(derived)
        above = np.where(needs_big_m[:, None], max_member.clip(min=0), 0)
        below = np.where(needs_big_m[:, None], (-min_member).clip(min=0), 0)
        if not np.isfinite(above + below).all():
            if origin.bound == np.inf:
                raise origin.rule.mistake(
                    "positive_part needs the range of its value here. Give a bound, or bound the "
                    "variables in it.",
                    origin.line,
                )
            above = np.where(np.isfinite(above), above, origin.bound)
            below = np.where(np.isfinite(below), below, origin.bound)
            warning = (
                "the rules leave the argument of positive_part unbounded, so its bound is used, "
                f"which also limits that argument to ±{origin.bound:,g}."
            )
            self._context.add_warning(origin.rule, warning, origin.line)
        return scatter_by_member(derived, above), scatter_by_member(derived, below)

    def _add_sign_indicators(
        self, derived: Derived, needs_big_m: np.ndarray
    ) -> linopy.LinearExpression:
        """Add the binary z for these columns of a positive part, and return it on the part's grid.

        z is 1 where the part's member is positive. It is recorded as a derived variable too, so
        that its exact value can be computed from any solution.
        """
        registry = self._registry
        position = derived.position[needs_big_m]
        part_columns = registry.columns()[derived.columns[needs_big_m]]
        _, tie_number = np.unique(part_columns.tie_key, return_inverse=True)
        labels = np.full(count_cells(derived.indexes), NO_VARIABLE, dtype=np.int32)
        labels[position] = registry.add_auxiliary(
            owner=derived.origin.rule.name,
            indexes=derived.indexes,
            position=position,
            bounds=(0, 1),
            tie_number=tie_number,
            span=part_columns.span,
            integer=True,
        )
        data = build_variable_data(labels, derived.indexes)
        indicator = type(derived.variable)(data, registry.model)
        self.sign_indicators.append(
            replace(
                derived,
                origin=replace(derived.origin, kind="statistic", reduce=_is_positive),
                columns=registry.column_of[labels[position]],
                matrix=derived.matrix[np.flatnonzero(needs_big_m)],
                const=derived.const[needs_big_m],
                position=position,
                variable=indicator,
            )
        )
        return indicator

    def _add_definition(
        self, derived: Derived, comparison: linopy.ConstraintBase, mask: xr.DataArray
    ) -> Rows:
        """Add the comparison's rows within the mask, under the rule that asked for the variable."""
        rule = derived.origin.rule
        return add_rows(self._registry, rule, comparison, is_definition=True, mask=mask)

    def _member_bounds(self, derived: Derived) -> tuple[np.ndarray, np.ndarray]:
        """Return on (column, member) the minimum and maximum that the rules allow each member."""
        lower, upper = self._column_bounds
        return _member_activity_bounds(derived, lower, upper)

    @cached_property
    def _column_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound that the rules imply for each column, from which big-M follows.

        Rows that involve the past are left out, because `adjust_for_past` may yet relax them.
        """
        milp = read_milp(self._registry)
        involves_past = rows_involving(milp.matrix, milp.columns.past)
        lower, upper = milp.select_rows(~involves_past).implied_bounds()
        # A derived variable never falls as its members rise, so their bounds give its own.
        for derived in self._context.derived:
            if derived.origin.kind != "statistic":
                min_member, max_member = _member_activity_bounds(derived, lower, upper)
                lower[derived.columns] = derived.origin.reduce_members(min_member)
                upper[derived.columns] = derived.origin.reduce_members(max_member)
        return lower, upper


def _is_positive(members: np.ndarray) -> np.ndarray:
    """Return the exact value of each sign indicator: whether its single member is positive."""
    return members[:, 0] > 0


def _member_activity_bounds(
    derived: Derived, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return on (column, member) each member's minimum and maximum, within these column bounds.

    Both are −inf for a masked member.
    """
    matrix: sparse.csr_array = derived.matrix
    is_positive = matrix.data > 0
    row = row_of_entry(matrix)
    is_unmasked = np.isfinite(derived.const).ravel()

    def evaluate_at(if_positive: np.ndarray, if_negative: np.ndarray) -> np.ndarray:
        """Evaluate the members, with each column at the bound for the sign of its coefficient."""
        bound = np.where(is_positive, if_positive[matrix.indices], if_negative[matrix.indices])
        activity = np.bincount(row, weights=matrix.data * bound, minlength=matrix.shape[0])
        activity = np.where(is_unmasked, activity, 0)  # or −inf + inf would give NaN
        return derived.const + activity.reshape(derived.const.shape)

    return evaluate_at(lower, upper), evaluate_at(upper, lower)
