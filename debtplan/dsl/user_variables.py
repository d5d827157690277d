"""Telling which of a user's variables are decisions, and which are auxiliary.

A user declares both kinds in the same way, but they must be treated differently.

- An *auxiliary* variable only keeps account of the decisions, as the largest sale does, or an
  indicator that a sale is large. Its value follows from what was sold, so it may differ by scenario
  without seeing the future, and it is worked out afresh for the past at each review.
- A *decision*, such as an amount bought back, follows from nothing. Once its day has passed it is
  fixed, and must be carried from one plan to the next.

The rows tell them apart. A column is *known* if it is a decision, or is fixed, or follows from such
columns. A row *pushes* a column up if it can force the column to rise, as `v ≥ sale` does to v. A
*link* is a row with exactly one column of the variable, whose other columns are all known and are
decided no later. Once those have values, a link is just a bound on that one column.

| The variable v is | if | For example |
|---|---|---|
| `DETERMINED` | equations in known columns fix all its columns | `v[t] − v[t−1] = sale[t]` |
| `MINIMAL` | only links push it up | `v ≥ sale[t]`, with `v ≤ 3000` |
| `MAXIMAL` | only links push it down | `v ≤ sale[t]`, with `v ≥ 1000` |
| a `DECISION` | none of these holds | `Σ_t v[t] = 2000` |

For a `MINIMAL` variable, the smallest value that the links allow is as good as any other, so that
is taken to be its value. The objective must not reward a larger one, and at least one of the links
must involve another variable: `v ≥ 5` alone does not make v follow from anything. `MAXIMAL` is the
mirror image.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from debtplan.dsl.derived import Derived, propagate_known
from debtplan.dsl.milp import (
    NO_STAGE,
    Milp,
    feasibility_tolerance,
    last_stage,
    row_of_entry,
    rows_involving,
)
from debtplan.dsl.rules import Rule


class Role(Enum):
    """How a user's variable gets its value. Every role but `DECISION` is auxiliary."""

    DECISION = "a decision"
    MINIMAL = "the least value that its links allow"
    MAXIMAL = "the greatest value that its links allow"
    DETERMINED = "determined by equations"


@dataclass(frozen=True, eq=False)
class UserVariable:
    """A variable that a user's rule has declared, and its role.

    Attributes
    ----------
    rule
        The rule that declared it.
    columns
        The numbers of its columns in the MILP.
    is_named
        Whether the rule returns the variable just as it is, so that `m.<rule's name>` is the
        variable. Only then can a plan store it and carry it to the next review.
    probability
        For each of its columns, the total probability of the scenarios that share the column. It
        is None if the variable has no dimension of scenarios.
    role
        Its role, or None if that is still to be inferred.
    """

    rule: Rule
    columns: np.ndarray
    is_named: bool
    probability: np.ndarray | None
    role: Role | None = None


def classify_variables(
    milp: Milp, variables: list[UserVariable], derived: list[Derived], stage: np.ndarray
) -> list[UserVariable]:
    """Return the variables with their roles, in an order in which their values can be computed.

    One auxiliary variable may follow from another, so the roles are found in rounds. Each round
    finds the variables that follow from the columns known so far, and those become known in turn.

    Parameters
    ----------
    milp
        The MILP as traced.
    variables
        The user's variables. Any that is already marked as a decision stays one.
    derived
        The auxiliary variables that tracing added, such as maxima. Each is known once its members
        are.
    stage
        On (column): its stage, or `NO_STAGE`.
    """
    is_known = milp.columns.decision | (milp.columns.lower == milp.columns.upper)
    classified: list[UserVariable] = []
    unclassified = list(variables)

    def assign_role(variable: UserVariable, role: Role) -> None:
        unclassified.remove(variable)
        classified.append(replace(variable, role=role))
        is_known[variable.columns] = True

    # First the plain decisions: those that would follow from nothing even if all else were known.
    all_known = np.ones(len(is_known), dtype=bool)
    for variable in variables:
        role = variable.role or _infer_role(milp, variable.columns, all_known, stage)
        if role is Role.DECISION:
            assign_role(variable, Role.DECISION)

    while unclassified:
        known_so_far = propagate_known(derived, is_known)
        roles = {
            variable: _infer_role(milp, variable.columns, known_so_far, stage)
            for variable in unclassified
        }
        auxiliaries = [variable for variable, role in roles.items() if role is not Role.DECISION]
        for variable in auxiliaries:
            assign_role(variable, roles[variable])
        if not auxiliaries:
            # Those that are left follow only from one another, so between them they make a choice.
            for variable in roles:
                assign_role(variable, Role.DECISION)
    return classified


def _infer_role(milp: Milp, columns: np.ndarray, is_known: np.ndarray, stage: np.ndarray) -> Role:
    """Return the role that the rows give one variable, by the table in the module's docstring.

    Parameters
    ----------
    columns
        The numbers of the variable's columns.
    is_known
        On (column): whether its value can be taken as known.
    stage
        On (column): its stage, or `NO_STAGE`.
    """
    # Only the rows in which the variable appears matter. `coefficients` is its part of them.
    coefficients = sparse.csr_array(milp.matrix[:, columns])
    row_numbers = np.flatnonzero(np.diff(coefficients.indptr))
    coefficients = coefficients[row_numbers]
    rows = milp.select_rows(row_numbers)

    is_other_column = np.ones(len(is_known), dtype=bool)
    is_other_column[columns] = False
    has_others = rows_involving(rows.matrix, is_other_column)
    has_unknown_others = rows_involving(rows.matrix, is_other_column & ~is_known)

    # A value that must be chosen ahead of a later sale, such as room for it, cannot follow from it.
    variable_stage = last_stage(coefficients, stage[columns])
    looks_ahead = (variable_stage != NO_STAGE) & (last_stage(rows.matrix, stage) > variable_stage)
    are_others_known = ~has_unknown_others & ~looks_ahead

    is_equation = are_others_known & (rows.lower == rows.upper)
    if (is_equation & has_others).any() and _has_row_for_each_column(coefficients[is_equation]):
        return Role.DETERMINED

    is_link = are_others_known & (np.diff(coefficients.indptr) == 1)
    row = row_of_entry(coefficients)

    def is_pushed_only_by_links(entry_pushes: np.ndarray) -> bool:
        """Tell whether these entries are all in links, and some link involves another variable."""
        pushing_rows = row[entry_pushes]
        return bool(is_link[pushing_rows].all() and has_others[pushing_rows].any())

    # A row's lower limit pushes up a column with a positive coefficient, and pushes down one with
    # a negative coefficient. Its upper limit does the opposite. These masks are on (entry).
    has_lower = np.isfinite(rows.lower)[row]
    has_upper = np.isfinite(rows.upper)[row]
    pushes_up = np.where(coefficients.data > 0, has_lower, has_upper)
    pushes_down = np.where(coefficients.data > 0, has_upper, has_lower)

    cost = milp.cost[columns]
    if is_pushed_only_by_links(pushes_up) and not (cost < 0).any():
        return Role.MINIMAL
    if is_pushed_only_by_links(pushes_down) and not (cost > 0).any():
        return Role.MAXIMAL
    return Role.DECISION


def _has_row_for_each_column(equations: sparse.csr_array) -> bool:
    """Tell whether each column can be paired with a different equation in which it appears.

    That is full structural column rank, which is taken to mean that the equations fix every column.
    """
    row_of_column = maximum_bipartite_matching(equations, perm_type="row")  # −1 if it has none
    return bool((row_of_column >= 0).all())


def compute_tight_values(milp: Milp, variable: UserVariable, x: np.ndarray) -> np.ndarray:
    """Return the values that a variable's columns should be reported with, at the solution x.

    A solver may leave a `MINIMAL` variable anywhere above its links if that costs nothing, so that
    a "largest sale" is larger than any sale. This returns the smallest value that the links and
    the bounds allow, given the other columns of x. For a `MAXIMAL` variable it returns the largest,
    and a variable of any other role keeps its values.
    """
    columns = variable.columns
    if variable.role not in (Role.MINIMAL, Role.MAXIMAL):
        return x[columns]

    # Work with y = sign × variable, so that in both roles the smallest y is wanted.
    sign = 1.0 if variable.role is Role.MINIMAL else -1.0
    signed_bounds = sign * milp.columns.lower[columns], sign * milp.columns.upper[columns]
    smallest = np.minimum(*signed_bounds)
    largest = np.maximum(*signed_bounds)

    # Each entry is in a row `lower ≤ coefficient × y + rest ≤ upper`, and so puts a floor under
    # its y. The floor is −inf if the row does not push y up.
    entries = sparse.coo_array(milp.matrix[:, columns])
    coefficient = sign * entries.data
    limit = np.where(coefficient > 0, milp.lower[entries.row], milp.upper[entries.row])
    rest = (milp.matrix @ x)[entries.row] - entries.data * x[columns][entries.col]
    floor = (limit - rest) / coefficient

    # An integer column rounds its floor up, but not for an excess that is only a solver's rounding.
    is_integer = milp.columns.integer[columns][entries.col]
    tolerance = feasibility_tolerance(milp.matrix, x)[entries.row] / abs(coefficient)
    floor = np.where(is_integer, np.ceil(floor - tolerance), floor)
    np.maximum.at(smallest, entries.col, floor)

    # A column with no floor at all has no smallest value, and keeps the solver's.
    values = np.where(np.isfinite(smallest), sign * np.minimum(smallest, largest), x[columns])
    return values + 0.0  # adding zero turns −0.0 into 0.0
