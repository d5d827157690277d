"""Checking a solution against the rules: which rows it violates, and which rules bind.

The check is on the rows as they were traced, before any was relaxed for the past. A point `x` here
has a value for every column of the trace's full MILP.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from debtplan.dsl.coefficients import shape_of
from debtplan.dsl.groups import MEMBER
from debtplan.dsl.milp import NO_STAGE, Milp, reduce_by_row, rows_involving
from debtplan.dsl.registry import DeclaredVariable
from debtplan.dsl.rules import Rule
from debtplan.dsl.trace import Trace

# A limit on a continuous quantity binds if the slack is under this share of the limit, plus an
# absolute margin that serves for a limit of zero.
_BINDING_SHARE = 0.01
_BINDING_ABSOLUTE_MARGIN = 1e-6
# A row of continuous decisions binds if its slack is under this share of the size of its terms.
_ACTIVE_ROW_TOLERANCE = 1e-7
# Each margin is shrunk by this share, so that room for exactly one more increment does not bind.
_MARGIN_TOLERANCE = 1e-6
_OBJECTIVE_TOLERANCE = 1e-6  # a smaller rise in the objective is only rounding


@dataclass(frozen=True)
class Breach:
    """One row that is violated, or whose limit would have to move for a plan to exist.

    Attributes
    ----------
    rule
        The name of the rule that gave the row.
    part
        The comparison's key, if the rule returned a dict, and otherwise "".
    labels
        The row's label on each of its dimensions.
    value, limit
        The limited quantity and its limit. They are the two sides as the rule wrote them, if those
        were kept, and otherwise the row's activity and the limit that it passes.
    by_past
        Whether the row was relaxed for the past, so that no plan could have avoided the breach.
    hollow
        Whether the row has no terms because they were masked before a sum, as in `Rows.hollow`.
    """

    rule: str
    part: str
    labels: dict[str, Hashable]
    value: float
    limit: float
    by_past: bool
    hollow: bool

    @property
    def size(self) -> float:
        """How far the value is from its limit."""
        return abs(self.value - self.limit)


def list_breaches(trace: Trace, x: np.ndarray, rows: np.ndarray) -> list[Breach]:
    """Describe the rows of these numbers, at the point x, as breaches for a report.

    A rule that is violated in one scenario is often violated in hundreds. So of the rows that
    differ only in their scenario, or in which member of a maximum they limit, only the worst is
    listed. The breaches are in the order of their blocks, and then of their other labels.
    """
    milp = trace.full_milp
    activity = milp.matrix @ x
    nearest_limit = np.clip(activity, milp.lower, milp.upper)
    is_relaxed_for_past = trace.adjusted_for_past.is_relaxed
    violation = np.abs(activity - nearest_limit)
    worst_first = rows[np.argsort(-violation[rows], kind="stable")]

    breaches = []
    for block_number, worst_rows in _find_worst_rows(trace, worst_first):
        block = trace.blocks[block_number]
        rows_in_block = worst_rows - trace.rows_of(block_number).start
        if block.sides:
            value_by_cell, limit_by_cell = block.sides.evaluate(trace.registry, x, block.indexes)
            cells = block.position[rows_in_block]
            values = value_by_cell[cells]
            limits = limit_by_cell[cells]
        else:
            values = activity[worst_rows]
            limits = nearest_limit[worst_rows]

        for row, row_in_block, value, limit in zip(
            worst_rows, rows_in_block, values, limits, strict=True
        ):
            labels = block.labels(row_in_block)
            labels.pop(MEMBER, None)
            breaches.append(
                Breach(
                    rule=block.rule.name,
                    part=block.part,
                    labels=labels,
                    value=float(value),
                    limit=float(limit),
                    by_past=bool(is_relaxed_for_past[row]),
                    hollow=bool(block.hollow[row_in_block]),
                )
            )
    return breaches


def _find_worst_rows(trace: Trace, worst_first: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the number of each block that has any of these rows, and the rows to report for it.

    `worst_first` holds row numbers, sorted from the largest violation down. Of a block's rows that
    differ only in their scenario or member, the first in that order is reported.
    """
    block_of_row = trace.block_of_row[worst_first]
    for block_number in np.unique(block_of_row):
        block = trace.blocks[block_number]
        rows = worst_first[block_of_row == block_number]
        if not block.indexes:  # a scalar comparison has only the one row
            yield block_number, rows[:1]
            continue

        # Move each row to the first scenario and member, so that rows that are alike coincide.
        shape = shape_of(block.indexes)
        cells = block.position[rows - trace.rows_of(block_number).start]
        places = np.array(np.unravel_index(cells, shape))  # (dimension, row)
        is_ignored = [dim in (trace.tree.scenario, MEMBER) for dim in block.indexes]
        places[is_ignored] = 0
        _, first_alike = np.unique(np.ravel_multi_index(tuple(places), shape), return_index=True)
        yield block_number, rows[first_alike]


def evaluate_rules(trace: Trace, x: np.ndarray) -> tuple[list[Breach], dict[str, str]]:
    """Check every constraint at the point x.

    A soft rule is checked without its slack variable, so that a violation that was paid for is
    still reported. Rows that only define auxiliary variables are not checked.

    Returns
    -------
    list of Breach
        The violated rows, as `list_breaches` describes them.
    dict
        By each constraint's name, its state: "broken", "binds", "slack" or "does not apply".
    """
    x = np.where(trace.is_slack, 0.0, x)
    is_violated = trace.full_milp.is_violated(x)
    is_binding = _find_binding_rows(trace.full_milp, x)

    states = {}
    for rule in trace.rules.of_kind("constraint"):
        is_of_rule = np.isin(trace.block_of_row, trace.blocks_of(rule.name))
        if is_violated[is_of_rule].any():
            states[rule.name] = "broken"
        elif is_binding[is_of_rule].any():
            states[rule.name] = "binds"
        elif is_of_rule.any() or _applies_without_rows(trace, rule):
            states[rule.name] = "slack"
        else:
            states[rule.name] = "does not apply"

    violated_rows = np.flatnonzero(is_violated & ~trace.is_definition)
    return list_breaches(trace, x, violated_rows), states


def _applies_without_rows(trace: Trace, rule: Rule) -> bool:
    """Tell whether a rule that gave no rows applies all the same, and is simply satisfied.

    A plan that is being checked has no columns where it sells nothing, so a limit on such sales has
    no rows. The rule still applies unless it masks all its cells. This goes for a user's rules, and
    for the built-in ones that are shadowable.
    """
    if not trace.given or (rule.built_in and not rule.shadowable):
        return False
    return not all(trace.blocks[number].masked_out for number in trace.blocks_of(rule.name))


def _find_binding_rows(milp: Milp, x: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that bind at x, which means that their slack is under a margin.

    With whole numbers a limit is seldom met exactly, so the margin depends on the row.

    - A row of integer decisions binds if it has no room for one more unit of any that is in use.
    - A row with an auxiliary variable binds if it is near its limit, by `binding_margins`.
    - A row of continuous columns binds, besides, if it is at its limit to within rounding.
    """
    matrix = milp.matrix
    columns = milp.columns

    # The smallest step is the least that one more unit of a decision in use would move the row by.
    is_in_use = columns.integer & columns.decision & (x != 0) & ~columns.past
    step_of_entry = np.where(is_in_use[matrix.indices], abs(matrix.data), np.inf)
    smallest_step = reduce_by_row(matrix, step_of_entry, np.minimum, empty=np.inf)
    margin = np.where(np.isfinite(smallest_step), smallest_step, -np.inf)

    has_auxiliary = rows_involving(matrix, ~columns.decision)
    margin = np.where(has_auxiliary, binding_margins(milp), margin)

    is_continuous_row = ~rows_involving(matrix, columns.integer | columns.past)
    rounding = _ACTIVE_ROW_TOLERANCE * (abs(matrix) @ abs(x))
    margin = np.where(is_continuous_row, np.maximum(margin, rounding), margin)

    activity = matrix @ x
    slack = np.minimum(activity - milp.lower, milp.upper - activity)
    return slack < margin * (1 - _MARGIN_TOLERANCE)


def binding_margins(milp: Milp) -> np.ndarray:
    """Return on (row) how near its limit a continuous quantity must come for the row to bind.

    That is a small share of the upper limit, or of the lower limit if there is no upper one.
    """
    limit = np.where(np.isfinite(milp.upper), milp.upper, milp.lower)
    relative_margin = np.where(np.isfinite(limit), _BINDING_SHARE * np.abs(limit), 0)
    return relative_margin + _BINDING_ABSOLUTE_MARGIN


def find_anticipative_decisions(trace: Trace, x: np.ndarray) -> dict[str, int]:
    """Find the user's integer decisions with which the solution x violates non-anticipativity.

    A variable that is on the scenarios but has no timeline gets a column for each scenario, so
    nothing stops it from seeing the future. It must be decided by the last stage that appears in
    any of its rows. It is reported if the solution needs it to differ between scenarios that are
    still at one node at that stage.

    Returns
    -------
    dict
        By each such variable's name, that last stage.
    """
    milp = trace.adjusted_for_past.milp
    decisions = {each.rule.name for each in trace.user_decisions if each.rule.kind == "variable"}
    anticipative = {}
    for variable in trace.registry.declared:
        # A timeline would come before the scenarios among the dimensions.
        is_by_scenario = next(iter(variable.indexes), None) == trace.tree.scenario
        if variable.name not in decisions or not is_by_scenario:
            continue
        if not milp.columns.integer[variable.columns].all():
            continue

        is_in_row = np.diff(milp.matrix[:, variable.columns].indptr) > 0
        columns_in_its_rows = milp.matrix[is_in_row].indices
        stage = int(trace.stage[columns_in_its_rows].max(initial=NO_STAGE))
        if stage != NO_STAGE and not _can_agree_by_node(milp, x, variable, trace.tree.node[stage]):
            anticipative[variable.name] = stage
    return anticipative


def _can_agree_by_node(
    milp: Milp, x: np.ndarray, variable: DeclaredVariable, node_of_scenario: np.ndarray
) -> bool:
    """Tell whether x stays feasible and no worse if a variable is made equal within each node.

    The solver may have let it differ for no reason. Two ways of making it equal are tried: giving
    every scenario the largest value in its node, and giving every scenario the smallest.
    """
    cells_per_scenario = np.prod(shape_of(variable.indexes)[1:], dtype=int)
    scenario, cell_within_scenario = np.divmod(variable.position, cells_per_scenario)
    values = pd.Series(x[variable.columns])
    values_by_node = values.groupby([node_of_scenario[scenario], cell_within_scenario])

    candidate = x.copy()
    for choice in ("max", "min"):
        candidate[variable.columns] = values_by_node.transform(choice)
        if milp.is_violated(candidate).any():
            continue
        if milp.objective_value(candidate) <= milp.objective_value(x) + _OBJECTIVE_TOLERANCE:
            return True
    return False
