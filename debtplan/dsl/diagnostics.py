"""Spellings that mean something, but seldom what was meant."""

from typing import TypeVar

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.context import (
    current_context,
    is_in_user_rule,
    warn_if_unexpectedly_empty,
    warn_of_mistake,
)

AnyExpression = TypeVar("AnyExpression", bound=linopy.LinearExpression)


def warn_if_selection_is_empty(selection: AnyExpression) -> AnyExpression:
    if not selection.const.size:
        warn_if_unexpectedly_empty("its selection matches nothing.")
    return selection


def warn_if_unweighted(value: linopy.LinearExpression, dims: list[str], averaging: bool) -> None:
    if not is_in_user_rule():
        return
    context = current_context()
    tree = context.registry.tree
    if tree.scenario not in dims or value.sizes[tree.scenario] < 2:
        return
    uneven = np.ptp(tree.probability) > 1e-12
    factors = value.coeffs.transpose(tree.scenario, ...).values
    alike = np.array_equal(factors[1:], factors[:-1], equal_nan=True)
    unweighted = "probability" not in context.read_so_far or (alike and uneven)
    if unweighted and (uneven or not averaging):
        others = [dim for dim in dims if dim != tree.scenario]
        apart = f"For each scenario alone, name the other dimensions: {others}. " if others else ""
        warn_of_mistake(
            f"it {'averages' if averaging else 'sums'} over scenarios with no probabilities. "
            f"{apart}For the expected value, use .weighted(m.probability).mean('scenario')."
        )


def warn_of_crossed_limits(value: linopy.LinearExpression, limit: object) -> None:
    """Limits by group, set against entries that each belong to one group, apply to them all."""
    if is_in_user_rule() and isinstance(limit, xr.DataArray):
        for dim in map(str, set(limit.dims) - set(value.dims)):
            key = (
                current_context().look_up(dim)
                if dim in current_context().registry.indexes
                else None
            )
            alone = set(value.dims) - set(limit.dims) if limit.sizes[dim] > 1 else set()
            if isinstance(key, xr.DataArray) and key.ndim == 1 and key.dims[0] in alone:
                warn_of_mistake(
                    f"it holds each {key.dims[0]} to the limit of every {dim}. For its own "
                    f"{dim}'s alone, write limit.sel({dim}=m.{dim})."
                )


def find_dims_lost_by_adding(
    total: linopy.LinearExpression, parts: list[linopy.LinearExpression], by_where: bool
) -> set[str]:
    """The dimensions on which a selection or a mask took entries of the other part with it."""
    if not is_in_user_rule():
        return set()
    lost = {
        str(dim) for part in parts for dim in part.coord_dims if part.sizes[dim] > total.sizes[dim]
    }
    if lost or not by_where:
        return lost
    masked = total.const.isnull()
    if any((masked & part.const.notnull()).any() for part in parts):
        varies = {
            dim for dim in map(str, masked.dims) if (masked.any(dim) != masked.all(dim)).any()
        }
        return varies or set(map(str, masked.dims))
    return lost


def warn_of_lost_entries(dims: frozenset[str]) -> None:
    if dims:
        warn_of_mistake(
            f"adding or subtracting kept only the entries that both sides have, so the sum over "
            f"{' and '.join(sorted(dims))} lacks the rest. Sum each side first, or use "
            ".where(mask, 0). If that is meant, mask or select both sides alike."
        )
