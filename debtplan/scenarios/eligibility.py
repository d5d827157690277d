"""Which bonds each auction may sell, and whether `eligible` still follows from its inputs.

The model reads only the mask `eligible`, on (auction, bond). It is computed once, chiefly from the
*eligibility terms*: each bucket's band of maturity, and each bond's first issue. If a user edits
those terms but not the mask, the plan would ignore the edit, so that should be warned of.

A user may also edit the mask itself, so no digest can tell whether an edit of the terms has been
carried through to it. The terms that it was computed from are therefore recorded in the metadata.
They are recorded by label, so that the record survives a selection of auctions or bonds.

A `Problem` is a scenario set, and an *archive* is one that was saved. Each auction belongs to a
*bucket*, which sells one *instrument* (fixed-coupon, index-linked or floating-rate bonds) with more
than `shortest` and at most `longest` years to run. The buckets lie along the dimension `remit`. The
array `years` is each bond's time to maturity at each auction.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments, match_bucket_instruments
from debtplan.problem.problem import Problem

# A bond's first coupon is paid within this time of its first issue.
FIRST_COUPON_WITHIN = np.timedelta64(2 * 366, "D")


def gather_eligibility_terms(problem: Problem) -> xr.Dataset:
    """Return `shortest` and `longest` on (auction), and `first_issue` on (bond).

    The first two are the ends of the band of maturity of each auction's bucket, in years.
    """
    bucket_positions = _find_bucket_positions(problem)
    terms = {
        "shortest": problem.shortest.variable.isel(remit=bucket_positions),
        "longest": problem.longest.variable.isel(remit=bucket_positions),
        "first_issue": problem.first_issue.variable,
    }
    return xr.Dataset(terms, {dim: problem.data.get_index(dim) for dim in ("auction", "bond")})


def find_eligible(problem: Problem, terms: xr.Dataset) -> xr.DataArray:
    """Return on (auction, bond) whether the auction may sell the bond.

    The bond's maturity must be in the auction's band, and it must be in issue at settlement. It
    must be of the instrument that the bucket sells, and have no term that bars a sale, such as an
    obsolete lag of indexation. An auction that names its bond can sell no other.

    `terms` has the form that `gather_eligibility_terms` returns. It is a separate argument so that
    the recorded terms can be tried as well as the current ones.
    """
    years = problem.years.variable
    settlement = problem.settlement.variable
    in_band = (terms.shortest.variable < years) & (years <= terms.longest.variable)
    is_issued = ~(terms.first_issue.variable > settlement)  # true if first_issue is missing
    is_alive = problem.maturity.variable > settlement
    # `payments` is all that a buyer would receive: nothing, once the last payment is ex-dividend.
    if "payments" in problem:
        is_alive = is_alive & (problem.payments.variable > 0)
    suits_bucket = match_bucket_instruments(problem).isel(remit=_find_bucket_positions(problem))

    eligible = in_band & is_issued & is_alive & suits_bucket
    for instrument in list_non_default_instruments(problem):
        eligible = eligible & instrument.denomination.can_be_sold(problem)
    if "auction_bond" in problem:
        named_bond = problem.auction_bond.variable
        eligible = eligible & ((named_bond == "") | (named_bond == problem.bond.variable))
    return xr.DataArray(eligible.transpose(*years.dims).values, problem.years.coords, years.dims)


def record_eligibility(problem: Problem) -> Problem:
    """Record the current eligibility terms in the metadata, for `find_stale_terms` to compare with.

    The record is `eligible_from[term][label]`, where a label is an auction's or a bond's. It holds
    only strings and numbers, so that it can be saved as JSON.
    """
    terms = gather_eligibility_terms(problem)
    terms["first_issue"] = "bond", np.datetime_as_string(terms.first_issue.values, "D")
    record = {}
    for name, array in terms.items():
        by_label = array.to_series().to_dict()
        record[str(name)] = {str(label): value for label, value in by_label.items()}
    return problem.with_meta(eligible_from=record)


def find_stale_terms(problem: Problem) -> str | None:
    """Return a phrase naming the eligibility terms whose edit a plan would ignore, or None.

    An edit is ignored if it should change which bonds are eligible, and `eligible` does not show
    that change. An edit of a recent bond's `first_issue` is reported in any case, since it should
    also change the bond's first coupon, and so its prices. An older archive has no record of its
    terms, so there an edit is found only if `eligible` is a whole band away from them.
    """
    current = gather_eligibility_terms(problem)
    if problem.meta.eligible_from is None:  # an older archive, which has no record
        is_stale = _is_another_whole_band(problem, find_eligible(problem, current))
        return "shortest, longest, bucket or first_issue" if is_stale else None

    original = _restore_recorded_terms(current, problem.meta.eligible_from)
    if original.equals(current):
        return None

    # A bond is recent if its first coupon may fall after the year's start.
    cutoff = problem.start - FIRST_COUPON_WITHIN
    is_recent = (current.first_issue > cutoff) | (original.first_issue > cutoff)
    if ((current.first_issue != original.first_issue) & is_recent).any():
        return "first_issue"

    expected = find_eligible(problem, current)
    should_have_changed = find_eligible(problem, original) != expected
    is_ignored = should_have_changed & (problem.eligible != expected)
    return "shortest, longest or bucket" if is_ignored.any() else None


def _restore_recorded_terms(
    current: xr.Dataset, record: Mapping[str, Mapping[str, object]]
) -> xr.Dataset:
    """Return the eligibility terms as `record_eligibility` recorded them, on the current labels.

    `current` has the terms as they now stand, each on (auction) or on (bond). `record[term][label]`
    is the value from which `eligible` was computed, with the auction's or bond's label as a string.
    An auction or a bond that is not in the record keeps its `current` value.
    """
    original = current.copy()
    for name, by_label in record.items():
        array = current[name]
        labels = array.get_index(array.dims[0]).astype(str)
        recorded = np.array([by_label.get(label) for label in labels], dtype=array.dtype)
        original[name] = array.copy(data=np.where(labels.isin(by_label), recorded, array))
    return original


def diagnose_unrecorded_eligibility(problem: Problem) -> list[str]:
    """Return a note if `eligible` disagrees with its terms, and there is no record of those terms.

    The record, `meta.eligible_from`, is absent from older archives. Without it, a band that a user
    widened cannot be told from bonds that were removed from `eligible` on purpose. So the mask is
    used as it is, and the note tells the user so.
    """
    if problem.meta.eligible_from is not None:
        return []
    expected = find_eligible(problem, gather_eligibility_terms(problem))
    differs = (problem.eligible != expected).any("bond").values
    dates = problem.date.values[differs]
    if not len(dates):
        return []
    return [
        f"From {format_date(dates[0])}, eligible is not what shortest, longest, bucket and "
        "first_issue give, and was taken as it stands. If you edited one of those, edit eligible "
        "too."
    ]


def _find_bucket_positions(problem: Problem) -> xr.Variable:
    """Return on (auction) the position of the auction's bucket along the dimension `remit`."""
    return xr.Variable("auction", problem.data.indexes["remit"].get_indexer(problem.bucket.values))


def _is_another_whole_band(problem: Problem, expected: xr.DataArray) -> bool:
    """Return whether `eligible` looks as if it was computed from other terms than the current ones.

    This is a heuristic for an archive with no record of its terms. `expected` is the mask that the
    current terms give. The sign is an auction that offers a bond which `expected` does not, and
    whose offer has no holes: it includes every issued bond between its shortest and its longest.
    A band gives such an offer, whereas bonds that a user picked one by one seldom would.
    """
    eligible = problem.eligible
    years = problem.years
    offers_unexpected_bond = (eligible & ~expected).any("bond")
    years_offered = years.where(eligible)
    within_offer = (years >= years_offered.min("bond")) & (years <= years_offered.max("bond"))
    is_unissued = problem.first_issue > problem.settlement
    has_no_holes = (eligible | ~within_offer | is_unissued).all("bond")
    return bool((offers_unexpected_bond & has_no_holes).any())
