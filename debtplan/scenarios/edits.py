"""Finding what a user has edited in a scenario set, and which edits a plan would not follow.

A scenario set is an ordinary xarray dataset, and users are free to change it. A plan follows most
edits, such as a new amount or new prices. But some arrays are only a record of how others were
computed: changing a bond's `coupon` does not change its cash flows or its prices. Such an edit
would be ignored in silence, so it is found here and warned of.

Edits are found by comparing each array with its *digest*, a hash that was recorded when it was
built. An array is *unverified* if no digest can settle the matter, as after a user has selected
some of the scenarios. It is then *audited*: recomputed from its sources by `audit.py`, and
compared. An `Inconsistency` names the arrays that may have been edited, and what did not follow.

A `Problem` is a scenario set, and a *case* is the input files from which one is built. The *terms*
are the dates, coupons and cash flows of the auctions and bonds. A bond is *eligible* at an auction
that may sell it, and a *unit cost* is a sale's cost for each unit of cash raised.
"""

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

# The arrays that every scenario set built from a case has, and that the checks here rely on.
_CASE_ARRAYS = (
    "date", "bucket", "settlement", "coupon", "maturity", "first_issue", "shortest", "longest",
    "years", "eligible", "periods", "accrued", "payments", "next_flow", "flow_date", "flow_amount",
)  # fmt: skip
_REBUILD_ADVICE = "Make the edit in the case and build the scenarios again"


@dataclass(frozen=True)
class Edits:
    """What a user has changed in a scenario set. It is false if nothing was found.

    Attributes
    ----------
    arrays
        The names of the arrays that are, or may be, no longer as they were built.
    warnings
        A warning for each edit that a plan would not follow.
    """

    arrays: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.arrays or self.warnings)


def is_made_from_case(problem: Problem) -> bool:
    """Return whether the problem has the bonds' terms, the dates and the fit that a case gives it.

    A scenario set that a user built from nothing, or stripped of those, cannot be audited.
    """
    meta = problem.meta
    facts = (meta.start, meta.end, meta.review_date, meta.coupon_frequency, meta.log_likelihood)
    has_arrays = all(name in problem for name in _CASE_ARRAYS)
    return has_arrays and all(fact is not None for fact in facts)


def has_edited_prices(problem: Problem) -> bool:
    """Return whether a price that matters has changed since the unit costs were computed from it.

    If so, the costs are out of date. A price matters if its bond was or may be sold at its auction.
    `costed_price` is the copy of `price` from which they were computed. Without it, the answer is
    no.
    """
    if any(name not in problem for name in ("price", "costed_price", "eligible")):
        return False
    return not is_close_where_used(problem, problem.price, problem.costed_price)


def is_close_where_used(problem: Problem, one: xr.DataArray, other: xr.DataArray) -> bool:
    """Return whether two arrays agree, to single precision, at every past or eligible sale.

    The arrays are on (auction, scenario, bond), or on some of those, in any order. Their other
    elements cannot affect a plan, and are ignored.
    """
    if one.dims == other.dims and np.array_equal(one.values, other.values):
        return True  # the usual case, and much quicker
    is_used = problem.eligible.variable.astype(bool) | (problem.sold_count.variable > 0)
    sizes = {**is_used.sizes, **one.sizes, **other.sizes}  # all three are broadcast to these
    agrees = is_close(one.variable.set_dims(sizes), other.variable.set_dims(sizes))
    return bool(agrees[is_used.set_dims(sizes).values].all())


def find_edits(problem: Problem) -> Edits:
    """Return the arrays that a user has edited, and warnings of the edits that a plan would ignore.

    The problem must have been through `standardise`, which puts dimensions in their usual order.
    An edit that was found before an earlier solve, and so is in `meta.edited_arrays`, still counts,
    unless the array's digest shows that it has been undone.
    """
    if not is_made_from_case(problem):
        return Edits(problem.meta.edited_arrays)

    # Collect the arrays that are known to be edited.
    digests = compare_digests(problem)  # sorts the arrays' names: intact, edited or unverified
    edited = (set(problem.meta.edited_arrays) - digests.intact) | digests.edited
    if has_edited_prices(problem) or _has_unverifiable_prices(problem, digests):
        edited.add("price")

    # Audit the others, and look for an edit that the arrays derived from it do not reflect.
    inconsistency = _find_ignored_edit(problem, edited, digests.unverified)
    if "probability" in digests.unverified and not has_original_probabilities(problem):
        edited.add("probability")
    if inconsistency is None:
        inconsistency = _audit_extension(problem)

    # Warn of that edit, and of any edit that should have changed which bonds are eligible.
    warnings = []
    if inconsistency is not None:
        edited.update(inconsistency.arrays)
        finding = _describe_ignored_edit(inconsistency.phrase, inconsistency.derived)
        warnings.append(f"{finding} {_REBUILD_ADVICE}.")
    stale_terms = find_stale_terms(problem)
    if stale_terms:
        finding = _describe_ignored_edit(stale_terms, "eligible")
        warnings.append(f"{finding} {_REBUILD_ADVICE}, or edit eligible too.")
    return Edits(tuple(sorted(edited)), tuple(warnings))


def _find_ignored_edit(
    problem: Problem, edited: set[str], unverified: frozenset[str]
) -> Inconsistency | None:
    """Return an edit of the bonds' terms or of the rates that the prices do not reflect, if any.

    `edited` names the arrays that are known to be edited. `unverified` names those for which no
    digest applies, which have to be audited.
    """
    edited_terms = _select_by_edit_effect(problem, edited, "terms")
    if "price" in edited:
        # A user who supplies prices may supply rates and terms to go with them. So those edits are
        # accepted, as long as the terms agree with each other.
        return audit_terms(problem, {*unverified, *edited_terms})

    edited_sources = edited_terms + _select_by_edit_effect(problem, edited, "rates")
    if edited_sources:
        return Inconsistency(tuple(edited_sources), "the prices")
    inconsistency = audit_terms(problem, unverified)
    if inconsistency is None:
        inconsistency = audit_rates(problem, unverified)
    return inconsistency


def _select_by_edit_effect(problem: Problem, names: set[str], on_edit: str) -> list[str]:
    """Return those `names` whose array the schema declares with this `on_edit`, in its order.

    The schema declares every array, and its `on_edit` classes the array by what an edit of it does.
    The classes "terms" (of the bonds) and "rates" have gone into prices that are not recomputed.
    """
    schema = problem.schema
    return [name for name in schema if name in names and schema[name].on_edit == on_edit]


def _has_unverifiable_prices(problem: Problem, digests: DigestComparison) -> bool:
    """Return whether neither a digest nor `costed_price` vouches for the prices.

    `costed_price` is the copy of `price` that was taken when the unit costs were computed. With
    neither record, the prices are taken to be the user's. A problem whose scenarios were averaged
    into one is excused, because version 0.1 saved such plans without `costed_price`.
    """
    has_no_record = "price" in digests.unverified and "costed_price" not in problem
    return has_no_record and not problem.is_averaged


def _audit_extension(problem: Problem) -> Inconsistency | None:
    """Return an inconsistency if the paths after the year do not start where the year's paths end.

    `final_deviation` is each scenario's short rate less its mean at the year's end, and
    `rate_surprise` is the same quantity in each quarter from then on. A user may edit both, as long
    as the second still starts at the first. A problem with a single scenario is not checked.
    """
    if "rate_surprise" not in problem or "final_deviation" not in problem:
        return None
    first_surprise = problem.rate_surprise.isel(later_quarter=0)
    if problem.sizes["scenario"] == 1 or is_close(first_surprise, problem.final_deviation).all():
        return None
    # The warning reads: "An edit of final_deviation or rate_surprise does not reach the other".
    return Inconsistency(("final_deviation", "rate_surprise"), "the other")


def _describe_ignored_edit(source: str, derived: str) -> str:
    """Return the sentence that says an edit of `source` has not been carried into `derived`."""
    return f"An edit of {source} does not reach {derived}, so the plan does not follow it."
