"""The past values of a variable: as `past=` states them, or as an earlier plan chose them.

At a review in mid-year, a decision whose day has passed must be fixed at what was decided. If it
were left free, the new plan could choose it again with hindsight.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from debtplan.dsl.coefficients import Grid
from debtplan.dsl.context import warn_of_mistake
from debtplan.dsl.tree import Tree
from debtplan.dsl.variables import Data
from debtplan.errors import InputError

# The warnings for a decision whose past is left free. The first is for a variable that its rule
# returns just as it is. The second is for any other, which a plan cannot store or carry.
FREE_IN_THE_PAST = (
    "it is a decision, but is left free in the past, where the plan can choose it with hindsight. "
    "Name the earlier plan with --earlier PLAN, or as earlier= to build_scenarios; or state what "
    "was decided with past=."
)
NOT_CARRIED = (
    "it holds a decision that is left free in the past, where the plan can choose it with "
    "hindsight. Declare that in a @dp.variable of its own, which returns it just as it is, so that "
    "it can be carried from the earlier plan."
)
_VALUE_TOLERANCE = 1e-6  # a smaller difference between two values is only a solver's rounding


@dataclass(frozen=True)
class Carried:
    """What an earlier plan chose for a user's decisions, at the times that are now past.

    Attributes
    ----------
    values
        By the variable's name, its values. They have no dimension of scenarios.
    is_what_happened
        Whether the values were carried out, as in a back-test. They then override `past=`.
    """

    values: Mapping[str, xr.DataArray] = field(default_factory=dict)
    is_what_happened: bool = False


def resolve_past_values(
    name: str, grid: Grid, tree: Tree, stated: Data | None, carried: Carried
) -> Data:
    """Return the values at which a variable is fixed, with NaN wherever it is still to be decided.

    What actually happened in a back-test comes first, then what `past=` states, and last what an
    earlier plan chose.

    Parameters
    ----------
    name, grid
        The variable's name, and its dimensions with their labels.
    stated
        The variable's `past=`, or None. Its values at times that are still to come are ignored.
    carried
        The earlier plan's choices, which need not include this variable.
    """
    chosen = None
    if name in carried.values:
        chosen = _align_with_grid(carried.values[name], grid, tree)
        if stated is None or carried.is_what_happened:
            return chosen
    if stated is None:
        return np.nan

    timeline = tree.timeline_on(grid) or tree.timeline
    try:
        is_past = xr.DataArray(timeline.past, dims=timeline.dim)
        stated_past = xr.where(is_past, stated, np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"past= is one number, or a DataArray with an entry for every {timeline.dim}. Those "
            "that are still to come are ignored."
        ) from None
    if chosen is None:
        return stated_past

    stated_past, chosen = xr.align(stated_past, chosen, join="inner")
    if (abs(stated_past - chosen) > _VALUE_TOLERANCE).any():
        warn_of_mistake(
            "its past= differs from what the earlier plan chose, and is used in its place."
        )
    return stated_past.fillna(chosen)


def _align_with_grid(chosen: xr.DataArray, grid: Grid, tree: Tree) -> xr.DataArray:
    """Return an earlier plan's values on the variable's present labels, with NaN at any new one.

    It warns if a value that is not zero is lost because its label has gone.
    """
    dims = [dim for dim in grid if dim != tree.scenario]
    if set(chosen.dims) != set(dims):
        raise InputError(
            f"the earlier plan decided it on {', '.join(map(str, chosen.dims))}. Declare it on the "
            "same dimensions, or under another name."
        )
    for dim in dims:
        if dim == tree.stage:
            continue  # one bucket may be planned alone, without the auctions of the others
        is_gone = ~chosen.indexes[dim].isin(grid[dim])
        if (abs(chosen.isel({dim: is_gone})) > _VALUE_TOLERANCE).any():
            warn_of_mistake(
                f"what the earlier plan chose is lost at labels that its {dim} no longer has."
            )
    return chosen.reindex({dim: grid[dim] for dim in dims})
