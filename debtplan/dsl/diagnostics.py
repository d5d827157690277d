"""Warnings about things that a rule may legally write, but that are seldom what was meant.

They apply only to a user's rules. Warnings about labels and masks are in `labels`.
"""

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
_PROBABILITY_TOLERANCE = 1e-12  # probabilities that differ by no more than this count as equal


def warn_if_selection_is_empty(selection: AnyExpression) -> AnyExpression:
    """Warn if a selection has no cells, and return it unchanged."""
    if not selection.const.size:
        warn_if_unexpectedly_empty("its selection matches nothing.")
    return selection


def warn_if_unweighted(
    expression: linopy.LinearExpression, dims: list[str], averaging: bool
) -> None:
    """Warn of a sum or mean over the scenarios that is not weighted by their probabilities.

    `m.cash.sum()` adds up all the scenarios as well as the auctions, which is rarely intended. A
    plain mean of equally likely scenarios is the expected value, and gets no warning.

    Parameters
    ----------
    dims
        The dimensions that `expression` is about to be reduced over.
    averaging
        Whether the reduction is a mean, as opposed to a sum.
    """
    if not is_in_user_rule():
        return
    context = current_context()
    tree = context.registry.tree
    if tree.scenario not in dims or expression.sizes[tree.scenario] < 2:
        return

    # The expression cannot have been weighted if the rule has not read the probabilities, or if
    # they differ between scenarios and its coefficients do not.
    probabilities_differ = np.ptp(tree.probability) > _PROBABILITY_TOLERANCE
    coefficients = expression.coeffs.transpose(tree.scenario, ...).values
    coefficients_agree = np.array_equal(coefficients[1:], coefficients[:-1], equal_nan=True)
    has_read_probabilities = "probability" in context.read_so_far
    is_unweighted = not has_read_probabilities or (coefficients_agree and probabilities_differ)
    is_expected_value = averaging and not probabilities_differ
    if not is_unweighted or is_expected_value:
        return

    verb = "averages" if averaging else "sums"
    sentences = [f"it {verb} over scenarios with no probabilities."]
    other_dims = [dim for dim in dims if dim != tree.scenario]
    if other_dims:
        sentences.append(f"For each scenario alone, name the other dimensions: {other_dims}.")
    sentences.append("For the expected value, use .weighted(m.probability).mean('scenario').")
    warn_of_mistake(" ".join(sentences))


def warn_of_crossed_limits(expression: linopy.LinearExpression, limit: object) -> None:
    """Warn if a limit for each group is compared with cells that each belong to one group.

    Comparing cash by auction with a limit by bucket broadcasts the two, so that every auction is
    held to every bucket's limit, and not only to that of its own bucket.
    """
    if not (is_in_user_rule() and isinstance(limit, xr.DataArray)):
        return
    context = current_context()
    dims_only_in_limit = set(limit.dims) - set(expression.dims)
    dims_only_in_expression = set(expression.dims) - set(limit.dims)
    for group_dim in map(str, dims_only_in_limit):
        if group_dim not in context.registry.indexes:
            continue
        # A member of `m` may have the dimension's name, as `m.bucket` gives each auction's bucket.
        key = context.look_up(group_dim)
        if not (isinstance(key, xr.DataArray) and key.ndim == 1):
            continue
        if limit.sizes[group_dim] > 1 and key.dims[0] in dims_only_in_expression:
            warn_of_mistake(
                f"it holds each {key.dims[0]} to the limit of every {group_dim}. For its own "
                f"{group_dim}'s alone, write limit.sel({group_dim}=m.{group_dim})."
            )


def find_dims_lost_by_adding(
    total: linopy.LinearExpression,
    operands: list[linopy.LinearExpression],
    is_masked_by_where: bool,
) -> set[str]:
    """Return the dimensions along which an addition lost some cells of one of its operands.

    A sum of two expressions has only the cells that both have. So `cash.sel(bond=["A"]) - cash / 5`
    loses the other bonds of its second term. That is harmless unless the result is then summed over
    bonds, so the dimensions are remembered for `warn_of_lost_entries`.

    Parameters
    ----------
    total, operands
        The result of the addition, and the expressions that were added.
    is_masked_by_where
        Whether `.where` was applied to an operand. Only then do masked cells count as lost. Those
        that `.shift` leaves at an end are expected.
    """
    if not is_in_user_rule():
        return set()

    narrowed_dims: set[str] = set()
    for operand in operands:
        narrowed_dims.update(
            str(dim) for dim in operand.coord_dims if operand.sizes[dim] > total.sizes[dim]
        )
    if narrowed_dims or not is_masked_by_where:
        return narrowed_dims

    is_masked = total.const.isnull()
    if not any((is_masked & operand.const.notnull()).any() for operand in operands):
        return set()
    # Name the dimensions along which the mask varies. If there are none, it covers everything.
    dims = [str(dim) for dim in is_masked.dims]
    varying_dims = {dim for dim in dims if (is_masked.any(dim) != is_masked.all(dim)).any()}
    return varying_dims if varying_dims else set(dims)


def warn_of_lost_entries(dims: frozenset[str]) -> None:
    """Warn of a reduction over these dimensions, if any, along which an addition has lost cells."""
    if dims:
        warn_of_mistake(
            f"adding or subtracting kept only the entries that both sides have, so the sum over "
            f"{' and '.join(sorted(dims))} lacks the rest. Sum each side first, or use "
            ".where(mask, 0). If that is meant, mask or select both sides alike."
        )
