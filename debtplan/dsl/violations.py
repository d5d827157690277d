"""Judging a point against the rules."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from debtplan.dsl.groups import MEMBER
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.dsl.trace import Trace

_BINDING_SHARE = 0.01  # a limit on a continuous quantity binds when it is within this share of it


@dataclass(frozen=True)
class Breach:
    """One row that is broken, or that would have to move."""

    rule: str
    part: str
    labels: dict[str, Hashable]
    value: float
    limit: float
    by_past: bool
    hollow: bool

    @property
    def size(self) -> float:
        return abs(self.value - self.limit)


def list_breaches(trace: Trace, x: np.ndarray, rows: np.ndarray) -> list[Breach]:
    """The given rows at x: of those that differ only in their scenario, the worst."""
    whole, activity = trace.full_milp, trace.full_milp.matrix @ x
    limits = np.clip(activity, whole.lower, whole.upper)
    scenario, by_past = trace.tree.scenario, trace.binding_on_future[1]
    worst: dict[tuple[int, int], int] = {}
    rows = rows[np.argsort(-np.abs(activity - limits)[rows], kind="stable")]
    for number in np.unique(trace.block_of_row[rows]):
        mine = rows[trace.block_of_row[rows] == number]
        block, first = trace.locate(mine[0])
        shape = [len(index) for index in block.indexes.values()] or [1]
        cells = np.array(np.unravel_index(block.position[mine - mine[0] + first], shape))
        cells[[dim in (scenario, MEMBER) for dim in block.indexes] or [False]] = 0
        keys, kept = np.unique(np.ravel_multi_index(tuple(cells), shape), return_index=True)
        worst |= {(number, key): row for key, row in zip(keys, mine[kept], strict=True)}
    found, written = [], {}
    for row in worst.values():
        block, number = trace.locate(row)
        numbers = float(activity[row]), float(limits[row])
        if block.sides:
            if id(block) not in written:
                written[id(block)] = block.sides.evaluate(trace.registry, x, block.indexes)
            value, limit = (float(side[block.position[number]]) for side in written[id(block)])
            numbers = value, limit
        flags = bool(by_past[row]), bool(block.hollow[number])
        labels = {dim: label for dim, label in block.labels(number).items() if dim != MEMBER}
        found.append(Breach(block.rule.name, block.part, labels, *numbers, *flags))
    return found


def evaluate_rules(trace: Trace, x: np.ndarray) -> tuple[list[Breach], dict[str, str]]:
    """Every breach at x, and each constraint's state. A soft rule is judged without its slack."""
    x = np.where(trace.is_slack, 0.0, x)
    whole = trace.full_milp
    broken, activity = whole.is_violated(x), whole.matrix @ x
    # Among whole numbers a limit binds when it leaves no room for one more of what is in use.
    matrix, columns = whole.matrix, whole.columns
    in_use = (columns.integer & columns.decision & (x != 0) & ~columns.past)[matrix.indices]
    step = reduce_by_row(matrix, np.where(in_use, abs(matrix.data), np.inf), np.minimum, np.inf)
    helped = abs(matrix) @ ~columns.decision > 0
    margin = np.where(helped, binding_margins(whole), np.where(np.isfinite(step), step, -np.inf))
    margin = np.maximum(
        margin,
        np.where(
            abs(matrix) @ (columns.integer | columns.past) > 0,
            -np.inf,
            1e-7 * (abs(matrix) @ abs(x)),
        ),
    )
    binds = np.minimum(activity - whole.lower, whole.upper - activity) < margin * (1 - 1e-6)
    states = {}
    for rule in trace.rules.of_kind("constraint"):
        mine = np.isin(trace.block_of_row, trace.blocks_of(rule.name))
        state = "broken" if broken[mine].any() else "binds" if binds[mine].any() else "slack"
        # A plan that is being checked has no columns where it sells nothing, and so no rows.
        unsold = trace.given and (rule.shadowable or not rule.built_in)
        unsold &= not all(trace.blocks[n].masked_out for n in trace.blocks_of(rule.name))
        states[rule.name] = state if mine.any() or unsold else "does not apply"
    return list_breaches(trace, x, np.flatnonzero(broken & ~trace.is_definition)), states


def binding_margins(milp: Milp) -> np.ndarray:
    limit = np.where(np.isfinite(milp.upper), milp.upper, milp.lower)
    return np.where(np.isfinite(limit), _BINDING_SHARE * np.abs(limit), 0) + 1e-6


def find_anticipative_decisions(trace: Trace, x: np.ndarray) -> dict[str, int]:
    """Whole-number decisions by scenario that the plan needs to differ before scenarios part.

    Each is given with the last stage that its rows speak of.
    """
    tree, milp, found = trace.tree, trace.binding_on_future[0], {}
    own = {each.rule.name for each in trace.user_decisions if each.rule.kind == "variable"}
    for each in trace.registry.declared:
        by_scenario = next(iter(each.indexes), None) == tree.scenario
        if not (each.name in own and by_scenario and milp.columns.integer[each.columns].all()):
            continue
        rows = np.diff(milp.matrix[:, each.columns].indptr) > 0
        if (last := int(trace.stage[milp.matrix[rows].indices].max(initial=-1))) < 0:
            continue
        cells = np.prod([len(index) for index in each.indexes.values()][1:], dtype=int)
        shared = [tree.node[last][each.position // cells], each.position % cells]
        values, agreed = pd.Series(x[each.columns]).groupby(shared), x.copy()
        for choice in ("max", "min"):
            agreed[each.columns] = values.transform(choice)
            if (
                not milp.is_violated(agreed).any()
                and milp.objective_value(agreed) <= milp.objective_value(x) + 1e-6
            ):
                break
        else:
            found[each.name] = last
    return found
