"""Which of a user's variables are decisions, and which are auxiliary.

An auxiliary variable only keeps account of the decisions, as the largest sale does, or an indicator
that a sale is large. It follows from what was sold, so it may differ by scenario and be worked out
afresh for the past. A decision, such as an amount bought back, follows from nothing.

The rows tell them apart. A *link* is a row that holds one entry of the variable, and otherwise only
columns whose values are known. A variable is auxiliary if only links push it up, so that its least
value is as good as any; if only links push it down; or if equations determine it.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from debtplan.dsl.derived import Derived, propagate_known
from debtplan.dsl.milp import Milp, feasibility_tolerance, last_stage, row_of_entry
from debtplan.dsl.rules import Rule


class Role(Enum):
    DECISION = "a decision"
    MINIMAL = "the least value that its links allow"
    MAXIMAL = "the greatest value that its links allow"
    DETERMINED = "determined by equations"


@dataclass(frozen=True, eq=False)
class UserVariable:
    """One of a user's variables. It `is_named` if `m` holds it as it is, under its rule's name."""

    rule: Rule
    columns: np.ndarray
    is_named: bool
    probability: np.ndarray | None  # of each column's node, if it is on the scenarios
    role: Role | None = None


def classify_variables(
    milp: Milp, variables: list[UserVariable], derived: list[Derived], stage: np.ndarray
) -> list[UserVariable]:
    """Give each variable its role, and order them so that each follows from those before it.

    `stage` is that of each column, or −1 if it has none.
    """
    known = milp.columns.decision | (milp.columns.lower == milp.columns.upper)
    found: list[UserVariable] = []
    waiting = list(variables)

    def settle(variable: UserVariable, role: Role) -> None:
        waiting.remove(variable)
        found.append(replace(variable, role=role))
        known[variable.columns] = True

    # Were every other column known, these would still follow from nothing.
    everything = np.ones(len(known), dtype=bool)
    for variable in variables:
        if (
            variable.role or _infer_role(milp, variable.columns, everything, stage)
        ) is Role.DECISION:
            settle(variable, Role.DECISION)

    while waiting:
        following = propagate_known(derived, known)
        roles = {each: _infer_role(milp, each.columns, following, stage) for each in waiting}
        auxiliary = {each: role for each, role in roles.items() if role is not Role.DECISION}
        # Variables that follow only from one another decide something between them.
        for variable, role in (auxiliary or roles).items():
            settle(variable, role)
    return found


def _infer_role(milp: Milp, columns: np.ndarray, known: np.ndarray, stage: np.ndarray) -> Role:
    own = sparse.csr_array(milp.matrix[:, columns])
    rows = np.flatnonzero(np.diff(own.indptr))
    own, touched = own[rows], milp.select_rows(rows)
    others = np.ones(len(known), dtype=bool)
    others[columns] = False
    has_others = abs(touched.matrix) @ others > 0
    others_are_known = abs(touched.matrix) @ (others & ~known) == 0
    # What must be chosen ahead of a later sale, such as room for it, is a decision.
    own_stage = last_stage(own, stage[columns])
    others_are_known &= (own_stage < 0) | (last_stage(touched.matrix, stage) <= own_stage)

    equations = others_are_known & (touched.lower == touched.upper)
    if (equations & has_others).any():
        matched = maximum_bipartite_matching(own[equations], perm_type="row")
        if (matched >= 0).all():
            return Role.DETERMINED

    row = row_of_entry(own)
    is_link = (others_are_known & (np.diff(own.indptr) == 1))[row]
    has_lower, has_upper = np.isfinite(touched.lower)[row], np.isfinite(touched.upper)[row]
    pushes_up = np.where(own.data > 0, has_lower, has_upper)
    pushes_down = np.where(own.data > 0, has_upper, has_lower)
    cost = milp.cost[columns]
    for role, pushes, cost_pushes in (
        (Role.MINIMAL, pushes_up, cost < 0),
        (Role.MAXIMAL, pushes_down, cost > 0),
    ):
        if is_link[pushes].all() and has_others[row][pushes].any() and not cost_pushes.any():
            return role
    return Role.DECISION


def compute_tight_values(milp: Milp, variable: UserVariable, x: np.ndarray) -> np.ndarray:
    """Return an auxiliary variable's exact values at x, where a solver may have left it loose."""
    columns = variable.columns
    if variable.role not in (Role.MINIMAL, Role.MAXIMAL):
        return x[columns]
    # Count towards the side from which the links push, so that the least value is wanted.
    side = 1.0 if variable.role is Role.MINIMAL else -1.0
    own = sparse.coo_array(milp.matrix[:, columns])
    factor = side * own.data
    limit = np.where(factor > 0, milp.lower[own.row], milp.upper[own.row])
    rest = (milp.matrix @ x)[own.row] - own.data * x[columns][own.col]
    needed = (limit - rest) / factor
    is_whole = milp.columns.integer[columns][own.col]
    rounding = feasibility_tolerance(milp.matrix, x)[own.row] / abs(factor)
    needed = np.where(is_whole, np.ceil(needed - rounding), needed)

    bounds = side * milp.columns.lower[columns], side * milp.columns.upper[columns]
    least, most = np.minimum(*bounds), np.maximum(*bounds)
    np.maximum.at(least, own.col, needed)
    values = np.where(np.isfinite(least), side * np.minimum(least, most), x[columns])
    return values + 0.0  # without any negative zero
