"""Which bonds each auction may sell, and whether `eligible` still follows from its terms.

A user may edit `eligible` itself, so no digest can tell whether an edit of a bucket's band has been
carried through to it. The terms that it came from are therefore recorded, by label.
"""

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments, match_bucket_instruments
from debtplan.problem.problem import Problem

# A bond's first coupon is paid within this time of its first issue.
FIRST_COUPON_WITHIN = np.timedelta64(2 * 366, "D")


def gather_eligibility_terms(problem: Problem) -> xr.Dataset:
    """Return each auction's `shortest` and `longest`, and each bond's `first_issue`."""
    bucket_of = _find_bucket_positions(problem)
    terms = {name: problem[name].variable.isel(remit=bucket_of) for name in ("shortest", "longest")}
    terms["first_issue"] = problem.first_issue.variable
    return xr.Dataset(terms, {dim: problem.data.get_index(dim) for dim in ("auction", "bond")})


def find_eligible(problem: Problem, terms: xr.Dataset) -> xr.DataArray:
    """Return on (auction, bond) whether these `eligibility_terms` allow a sale."""
    years, settlement = problem.years.variable, problem.settlement.variable
    in_band = (terms.shortest.variable < years) & (years <= terms.longest.variable)
    issued = ~(terms.first_issue.variable > settlement)
    alive = problem.maturity.variable > settlement
    if "payments" in problem:  # nothing is left to sell once the last one has gone ex-dividend
        alive = alive & (problem.payments.variable > 0)

    of_its_kind = match_bucket_instruments(problem).isel(remit=_find_bucket_positions(problem))
    eligible = in_band & issued & alive & of_its_kind
    for instrument in list_non_default_instruments(problem):
        eligible = eligible & instrument.denomination.can_be_sold(problem)
    if "auction_bond" in problem:
        named = problem.auction_bond.variable
        eligible = eligible & ((named == "") | (named == problem.bond.variable))
    return xr.DataArray(eligible.transpose(*years.dims).values, problem.years.coords, years.dims)


def record_eligibility(problem: Problem) -> Problem:
    terms = gather_eligibility_terms(problem)
    terms["first_issue"] = "bond", np.datetime_as_string(terms.first_issue.values, "D")
    record = {
        str(name): {str(label): value for label, value in array.to_series().to_dict().items()}
        for name, array in terms.items()
    }
    return problem.with_meta(eligible_from=record)


def find_stale_terms(problem: Problem) -> str | None:
    """Name the terms that have been edited without `eligible`, if there are any."""
    now = gather_eligibility_terms(problem)
    if problem.meta.eligible_from is None:
        is_stale = _is_another_whole_band(problem, find_eligible(problem, now))
        return "shortest, longest, bucket or first_issue" if is_stale else None

    then = now.copy()
    for name, by_label in problem.meta.eligible_from.items():
        labels = now[name].get_index(now[name].dims[0]).astype(str)
        recorded = np.array([by_label.get(label) for label in labels], dtype=now[name].dtype)
        then[name] = now[name].copy(data=np.where(labels.isin(by_label), recorded, now[name]))
    if then.equals(now):
        return None
    # A young bond's first coupon, and so its price, goes by its first issue.
    since = problem.start - FIRST_COUPON_WITHIN
    young = (now.first_issue > since) | (then.first_issue > since)
    if ((now.first_issue != then.first_issue) & young).any():
        return "first_issue"
    expected = find_eligible(problem, now)
    ignored = (find_eligible(problem, then) != expected) & (problem.eligible != expected)
    return "shortest, longest or bucket" if ignored.any() else None


def diagnose_unrecorded_eligibility(problem: Problem) -> list[str]:
    """Without a record, nothing tells a wider band from bonds that were taken out by hand."""
    if problem.meta.eligible_from is not None:
        return []
    expected = find_eligible(problem, gather_eligibility_terms(problem))
    days = problem.date.values[(problem.eligible != expected).any("bond").values]
    if not len(days):
        return []
    return [
        f"From {format_date(days[0])}, eligible is not what shortest, longest, bucket and first_issue "
        "give, and was taken as it stands. If you edited one of those, edit eligible too."
    ]


def _find_bucket_positions(problem: Problem) -> xr.Variable:
    return xr.Variable("auction", problem.data.indexes["remit"].get_indexer(problem.bucket.values))


def _is_another_whole_band(problem: Problem, expected: xr.DataArray) -> bool:
    """Whether `eligible` is just what a wider band or an earlier issue would give."""
    eligible, years = problem.eligible, problem.years
    goes_beyond = (eligible & ~expected).any("bond")
    offered = years.where(eligible)
    within = (years >= offered.min("bond")) & (years <= offered.max("bond"))
    is_whole_band = (eligible | ~within | (problem.first_issue > problem.settlement)).all("bond")
    return bool((goes_beyond & is_whole_band).any())
