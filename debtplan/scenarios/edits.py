"""What a user has edited in a scenario set, and which of those edits a plan would not follow."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.problem.digests import DigestComparison, compare_digests
from debtplan.problem.problem import Problem
from debtplan.scenarios.audit import (
    Inconsistency,
    audit_rates,
    audit_terms,
    has_original_probabilities,
    is_close,
)
from debtplan.scenarios.eligibility import find_stale_terms

_CASE_ARRAYS = (
    "date", "bucket", "settlement", "coupon", "maturity", "first_issue", "shortest", "longest",
    "years", "eligible", "periods", "accrued", "payments", "next_flow", "flow_date", "flow_amount",
)  # fmt: skip
_REBUILD_ADVICE = "Make the edit in the case and build the scenarios again"


@dataclass(frozen=True)
class Edits:
    """The arrays that are no longer as debtplan made them, and a warning for each ignored edit."""

    arrays: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.arrays or self.warnings)


def is_made_from_case(problem: Problem) -> bool:
    """Whether it still has the terms and the dates of the case that it was built from."""
    meta = problem.meta
    facts = (meta.start, meta.end, meta.review_date, meta.coupon_frequency, meta.log_likelihood)
    return all(name in problem for name in _CASE_ARRAYS) and all(f is not None for f in facts)


def has_edited_prices(problem: Problem) -> bool:
    """Whether prices have been edited since the unit costs were last worked out."""
    if any(name not in problem for name in ("price", "costed_price", "eligible")):
        return False
    return not is_close_where_used(problem, problem.price, problem.costed_price)


def is_close_where_used(problem: Problem, one: xr.DataArray, other: xr.DataArray) -> bool:
    """Compare two arrays on the grid, at the sales that have been made or could be."""
    if one.dims == other.dims and np.array_equal(one.values, other.values):
        return True
    used = problem.eligible.variable.astype(bool) | (problem.sold_count.variable > 0)
    sizes = {**used.sizes, **one.sizes, **other.sizes}
    agree = is_close(one.variable.set_dims(sizes), other.variable.set_dims(sizes))
    return bool(agree[used.set_dims(sizes).values].all())


def find_edits(problem: Problem) -> Edits:
    """Return the edits of a scenario set in standard shape, with those of its earlier solves.

    Digests settle this. Only arrays for which none can vouch are audited against each other.
    """
    if not is_made_from_case(problem):
        return Edits(problem.meta.edited_arrays)
    changes = compare_digests(problem)
    edited = (set(problem.meta.edited_arrays) - changes.intact) | changes.edited
    if has_edited_prices(problem) or _has_unverifiable_prices(problem, changes):
        edited.add("price")

    def edited_among(kind: str) -> list[str]:
        schema = problem.schema
        return [name for name in schema if name in edited and schema[name].on_edit == kind]

    if "price" in edited:
        # Whoever brings their own prices may bring rates, and terms that agree, to go with them.
        found = audit_terms(problem, {*changes.unverified, *edited_among("terms")})
    elif priced_in := edited_among("terms") + edited_among("rates"):
        found = Inconsistency(tuple(priced_in), "the prices")
    else:
        found = audit_terms(problem, changes.unverified) or audit_rates(problem, changes.unverified)
    if "probability" in changes.unverified and not has_original_probabilities(problem):
        edited.add("probability")

    warnings = []
    if found := found or _audit_extension(problem):
        edited.update(found.arrays)
        warnings.append(f"{_describe_ignored_edit(found.phrase, found.derived)} {_REBUILD_ADVICE}.")
    if stale := find_stale_terms(problem):
        warnings.append(
            f"{_describe_ignored_edit(stale, 'eligible')} {_REBUILD_ADVICE}, or edit eligible too."
        )
    return Edits(tuple(sorted(edited)), tuple(warnings))


def _has_unverifiable_prices(problem: Problem, changes: DigestComparison) -> bool:
    """With neither a digest nor `costed_price` to go by, prices are taken to be the user's."""
    is_unverified = "price" in changes.unverified and "costed_price" not in problem
    return is_unverified and not problem.is_averaged  # version 0.1 kept none for such a plan


def _audit_extension(problem: Problem) -> Inconsistency | None:
    """Both of these may be edited, so long as the later rates start where the year's end."""
    if "rate_surprise" not in problem or "final_deviation" not in problem:
        return None
    first = problem.rate_surprise.isel(later_quarter=0)
    if problem.sizes["scenario"] == 1 or is_close(first, problem.final_deviation).all():
        return None
    return Inconsistency(("final_deviation", "rate_surprise"), "the other")


def _describe_ignored_edit(source: str, derived: str) -> str:
    return f"An edit of {source} does not reach {derived}, so the plan does not follow it."
