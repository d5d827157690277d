"""A user's decisions in the past: as `past=` states them, or as an earlier plan made them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from debtplan.dsl.coefficients import Grid
from debtplan.dsl.context import warn_of_mistake
from debtplan.dsl.tree import Tree
from debtplan.dsl.variables import Data
from debtplan.errors import InputError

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
_VALUE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Carried:
    """What an earlier plan chose, by variable, for the times that are now past."""

    values: Mapping[str, xr.DataArray] = field(default_factory=dict)
    is_what_happened: bool = False  # as in a back-test, so that it holds even against `past=`


def resolve_past_values(
    name: str, grid: Grid, tree: Tree, stated: Data | None, carried: Carried
) -> Data:
    """Return what is known of a variable, with NaN wherever it is still to be decided.

    What really happened in a back-test comes first, then what `past=` has stated, and last what an
    earlier plan chose.
    """
    chosen = _align_with_grid(carried.values[name], grid, tree) if name in carried.values else None
    if chosen is not None and (stated is None or carried.is_what_happened):
        return chosen
    if stated is None:
        return np.nan
    timeline = tree.timeline_on(grid) or tree.timeline
    try:
        past = xr.where(xr.DataArray(timeline.past, dims=timeline.dim), stated, np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"past= is one number, or a DataArray with an entry for every {timeline.dim}. Those "
            "that are still to come are ignored."
        ) from None
    if chosen is None:
        return past
    past, chosen = xr.align(past, chosen, join="inner")
    if (abs(past - chosen) > _VALUE_TOLERANCE).any():
        warn_of_mistake(
            "its past= differs from what the earlier plan chose, and is used in its place."
        )
    return past.fillna(chosen)


def _align_with_grid(chosen: xr.DataArray, grid: Grid, tree: Tree) -> xr.DataArray:
    dims = [dim for dim in grid if dim != tree.scenario]
    if set(chosen.dims) != set(dims):
        raise InputError(
            f"the earlier plan decided it on {', '.join(map(str, chosen.dims))}. Declare it on the "
            "same dimensions, or under another name."
        )
    # One bucket may be planned alone, without the auctions of the others.
    for dim in (dim for dim in dims if dim != tree.stage):
        is_gone = ~chosen.indexes[dim].isin(grid[dim])
        if (abs(chosen.isel({dim: is_gone})) > _VALUE_TOLERANCE).any():
            warn_of_mistake(
                f"what the earlier plan chose is lost at labels that its {dim} no longer has."
            )
    return chosen.reindex({dim: grid[dim] for dim in dims})
