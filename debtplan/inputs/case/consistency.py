"""Whether the remit, its revisions and the tables can all be true together."""

from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.auctions import validate_auctions
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.remit import explain_infeasible_split
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.inputs.tables.table import refuse_rows
from debtplan.phrases import format_figure


def require_consistent(case: Case, toml: Path, bond_places: pd.Index) -> None:
    if problem := explain_infeasible_split(case.buckets, case.total, case.bills):
        raise InputError(f"{toml}: {problem}")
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
    if (
        case.bills
        and 0 < case.bills.outstanding < min(b.auction_max for b in case.buckets.values()) / 20
        and not case.reading.trust
    ):
        raise InputError(
            f"{toml}, [bills]: is far below one auction. Is it in billions? {TRUST_HINT}"
        )
    _check_revisions(case, toml)
    _check_supply(case, toml)
    _require_first_issue_dates(case, bond_places)


def _check_revisions(case: Case, toml: Path) -> None:
    for revision in case.revisions:
        where = f"{toml}, revision of {revision.date}"
        slots = (*revision.add, *revision.cancel)
        if not case.start <= as_day(revision.date) <= case.end:
            raise InputError(f"{where}: is outside the year. Correct its date.")
        for name in (*revision.amounts, *(slot.bucket for slot in slots)):
            if name not in case.buckets:
                total = " The total is revised by `amount = ...`." * (name == "total")
                raise InputError(
                    f"{where}: no bucket is {name!r}. {suggest_alternatives(name, case.buckets)}{total}"
                )
        for name, given in {} if case.reading.trust else revision.amounts.items():
            amount = given[1] if isinstance(given, tuple) else given
            if 0 < amount < case.buckets[name].auction_min / 20:
                raise InputError(
                    f"{where}: {name} = {amount:g} is far below one auction. "
                    f"Is it in billions? {TRUST_HINT}"
                )
        for slot in slots:
            if not as_day(revision.date) <= as_day(slot.date) <= case.end:
                raise InputError(
                    f"{where}: the auction of {slot.date} must fall between the revision and the "
                    "year's end. Correct one of the dates."
                )
        if revision.amount and case.total is None:
            raise InputError(
                f"{where}: `amount` revises a total, but [remit] has none. For buckets, write "
                "amounts = { short = ... }."
            )
    for revision in case.revisions:
        where = f"{toml}, revision of {revision.date}"
        try:
            then = case.as_of(as_day(revision.date))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if problem := explain_infeasible_split(then.buckets, then.total, then.bills):
            raise InputError(f"{where}: {problem}")
        auctions = then.auctions.set_axis([where] * len(then.auctions))
        validate_auctions(
            auctions, case.bonds, case.buckets, case.convention, case.instruments, case.lags
        )


def _check_supply(case: Case, toml: Path) -> None:
    final = case.as_of(case.end)
    for number, band in enumerate(case.supply, 1):
        where, (shortest, longest) = f"{toml}, [[supply]] number {number}", band.maturity
        serving = {
            name: max(bucket.amounts[1], final.buckets[name].amounts[1]) + bucket.overshoot
            for name, bucket in case.buckets.items()
            if bucket.maturity[0] < longest and shortest < bucket.maturity[1]
        }
        rounding = sum(case.buckets[name].increment for name in serving)
        if band.least > sum(serving.values()) + rounding:
            sums = " + ".join(f"{format_figure(amount)} {name}" for name, amount in serving.items())
            raise InputError(
                f"{where}: asks for {format_figure(band.least)} at {shortest:g} to {longest:g} years, but "
                f"the buckets that reach there raise at most {sums or 0}. Lower it, or widen a "
                "bucket's maturity."
            )
        smallest = min(bucket.auction_max for bucket in case.buckets.values())
        if 0 < max(band.least, band.most or 0) < smallest / 20 and not case.reading.trust:
            raise InputError(f"{where}: is far below one auction. Is it in billions? {TRUST_HINT}")


def _require_first_issue_dates(case: Case, places: pd.Index) -> None:
    bonds = case.bonds.reset_index().set_axis(places)
    undated = bonds[bonds.first_issue.isna() & (bonds.outstanding > 0)]
    opening, closing = (years_between(day, undated.maturity) for day in (case.start, case.end))
    for bucket in case.buckets.values():
        if bucket.max_age is not None:
            refuse_rows(
                undated[
                    (opening > bucket.maturity[0])
                    & (closing <= bucket.maturity[1])
                    & (undated.bond.map(case.instruments) == bucket.instrument)
                ],
                "{bond} is in issue but has no first_issue, which max_age needs. Fill it in.",
            )
