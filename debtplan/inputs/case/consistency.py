"""Check that the parts of a case agree with one another.

Each table has already been validated alone. These checks need several at once: the remit, its
revisions, the calendar and the bonds.
"""

from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.auctions import validate_auctions
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.remit import FAR_BELOW_AUCTION, Revision, Supply, explain_infeasible_split
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.inputs.tables.table import refuse_rows
from debtplan.phrases import format_figure

_FAR_BELOW_ONE_AUCTION = f"is far below one auction. Is it in billions? {TRUST_HINT}"


def require_consistent(case: Case, toml: Path, bond_locations: pd.Index) -> None:
    """Refuse a case whose parts contradict one another.

    Parameters
    ----------
    case
        The case to check.
    toml
        The path of its case.toml, for error messages.
    bond_locations
        For each row of `case.bonds`, its file and line, for error messages.
    """
    reason = explain_infeasible_split(case.buckets, case.total, case.bills)
    if reason:
        raise InputError(f"{toml}: {reason}")
    _require_bonds_for_buckets(case, toml)
    if case.bills and _looks_like_billions(case.bills.outstanding, case):
        raise InputError(f"{toml}, [bills]: {_FAR_BELOW_ONE_AUCTION}")
    _check_revisions(case, toml)
    _check_supply(case, toml)
    _require_first_issue_dates(case, bond_locations)


def _looks_like_billions(amount: float, case: Case) -> bool:
    """Return whether a positive amount is far below every bucket's maximum auction size.

    It is always false for a case that is read on trust.
    """
    smallest_maximum = min(bucket.auction_max for bucket in case.buckets.values())
    return 0 < amount < smallest_maximum / FAR_BELOW_AUCTION and not case.reading.trust


def _require_bonds_for_buckets(case: Case, toml: Path) -> None:
    """Refuse a linked or floating bucket in a case that has no bonds of that kind."""
    for name, bucket in case.buckets.items():
        if bucket.linked and case.linking is None:
            raise InputError(
                f"{toml}, [buckets.{name}]: is linked, so it needs linked bonds, a real curve and "
                "a price index. Give linkers, real_yields and price_index under [data]."
            )
        if bucket.floating and not case.floaters:
            raise InputError(
                f"{toml}, [buckets.{name}]: is floating, so it needs floating-rate notes. List "
                "them in a file, named as `floaters` under [data]."
            )


def _check_revisions(case: Case, toml: Path) -> None:
    """Check what each revision says, and then the remit and calendar that it leaves in force."""
    located = [(revision, f"{toml}, revision of {revision.date}") for revision in case.revisions]
    # No revision is applied until all are known to be well formed, since `as_of` applies every one
    # that is dated on the same day.
    for revision, where in located:
        _check_revision_terms(case, revision, where)
    for revision, where in located:
        _check_revised_case(case, revision, where)


def _check_revision_terms(case: Case, revision: Revision, where: str) -> None:
    """Check the dates, buckets and amounts that a revision states, without applying it."""
    revision_day = as_day(revision.date)
    if not case.start <= revision_day <= case.end:
        raise InputError(f"{where}: is outside the year. Correct its date.")

    slots = (*revision.add, *revision.cancel)
    for name in (*revision.amounts, *(slot.bucket for slot in slots)):
        if name not in case.buckets:
            remedy = suggest_alternatives(name, case.buckets)
            if name == "total":
                remedy += " The total is revised by `amount = ...`."
            raise InputError(f"{where}: no bucket is {name!r}. {remedy}")

    if not case.reading.trust:
        for name, amount in revision.amounts.items():
            maximum = amount[1] if isinstance(amount, tuple) else amount
            if 0 < maximum < case.buckets[name].auction_min / FAR_BELOW_AUCTION:
                raise InputError(f"{where}: {name} = {maximum:g} {_FAR_BELOW_ONE_AUCTION}")

    for slot in slots:
        if not revision_day <= as_day(slot.date) <= case.end:
            raise InputError(
                f"{where}: the auction of {slot.date} must fall between the revision and the "
                "year's end. Correct one of the dates."
            )
    if revision.amount and case.total is None:
        raise InputError(
            f"{where}: `amount` revises a total, but [remit] has none. For buckets, write "
            "amounts = { short = ... }."
        )


def _check_revised_case(case: Case, revision: Revision, where: str) -> None:
    """Apply the revisions up to this one, and check the amounts and the calendar that result."""
    try:
        revised = case.as_of(as_day(revision.date))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

    reason = explain_infeasible_split(revised.buckets, revised.total, revised.bills)
    if reason:
        raise InputError(f"{where}: {reason}")

    # An error begins with its row's label. The original calendar has been checked already, so any
    # row at fault comes from the revision.
    auctions = revised.auctions.set_axis([where] * len(revised.auctions))
    validate_auctions(
        auctions, case.bonds, case.buckets, case.convention, case.instruments, case.lags
    )


def _check_supply(case: Case, toml: Path) -> None:
    """Refuse a `[[supply]]` band that the buckets cannot fill, or that seems to be in billions."""
    final_case = case.as_of(case.end)
    for number, band in enumerate(case.supply, start=1):
        where = f"{toml}, [[supply]] number {number}"
        _require_attainable_supply(band, case, final_case, where)

        largest_limit = band.least if band.most is None else max(band.least, band.most)
        if _looks_like_billions(largest_limit, case):
            raise InputError(f"{where}: {_FAR_BELOW_ONE_AUCTION}")


def _require_attainable_supply(band: Supply, case: Case, final_case: Case, where: str) -> None:
    """Refuse a band whose minimum exceeds all that the buckets which overlap it could raise.

    Each bucket is credited with the larger of its maximum amounts in `case` and in `final_case`,
    which has every revision applied. Its overshoot is added, and one increment for rounding up.
    """
    shortest, longest = band.maturity
    capacity = {}
    for name, bucket in case.buckets.items():
        overlaps_band = bucket.maturity[0] < longest and shortest < bucket.maturity[1]
        if overlaps_band:
            maximum_amount = max(bucket.amounts[1], final_case.buckets[name].amounts[1])
            capacity[name] = maximum_amount + bucket.overshoot
    rounding = sum(case.buckets[name].increment for name in capacity)

    if band.least > sum(capacity.values()) + rounding:
        terms = [f"{format_figure(amount)} {name}" for name, amount in capacity.items()]
        capacity_text = " + ".join(terms) if terms else "0"
        raise InputError(
            f"{where}: asks for {format_figure(band.least)} at {shortest:g} to {longest:g} years, "
            f"but the buckets that sell those maturities raise at most {capacity_text}. Lower it, "
            "or widen a bucket's maturity."
        )


def _require_first_issue_dates(case: Case, bond_locations: pd.Index) -> None:
    """Require a `first_issue` for each bond in issue that a bucket with a `max_age` might sell.

    A bond with no first issue date counts as new, so an old one would escape the limit on age.
    """
    bonds = case.bonds.reset_index().set_axis(bond_locations)
    of_unknown_age = bonds[bonds.first_issue.isna() & (bonds.outstanding > 0)]
    years_at_start = years_between(case.start, of_unknown_age.maturity)
    years_at_end = years_between(case.end, of_unknown_age.maturity)
    for bucket in case.buckets.values():
        if bucket.max_age is None:
            continue
        shortest, longest = bucket.maturity
        is_ever_in_range = (years_at_start > shortest) & (years_at_end <= longest)
        is_same_instrument = of_unknown_age.bond.map(case.instruments) == bucket.instrument
        refuse_rows(
            of_unknown_age[is_ever_in_range & is_same_instrument],
            "{bond} is in issue but has no first_issue, which max_age needs. Fill it in.",
        )
