"""The auction calendar: its settlement days and named bonds, and changes to it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.remit import Bucket, Revision, Slot
from debtplan.inputs.case.table_checks import match_labels
from debtplan.inputs.market.conventions import Convention
from debtplan.inputs.market.price_index import INDEXATION_LAGS
from debtplan.inputs.tables.dates import years_between
from debtplan.inputs.tables.table import refuse_rows

_MAX_SETTLEMENT_DELAY = pd.Timedelta(days=92)


def resolve_settlement_dates(auctions: pd.DataFrame, convention: Convention) -> np.ndarray:
    """Each auction's own, or else the convention's."""
    usual = convention.settlement(auctions.date.to_numpy("datetime64[D]"))
    own = auctions.get("settlement", pd.Series(pd.NaT, auctions.index)).to_numpy("datetime64[D]")
    return np.where(np.isnat(own), usual, own)


def validate_auctions(
    auctions: pd.DataFrame,
    bonds: pd.DataFrame,
    buckets: Mapping[str, Bucket],
    convention: Convention,
    instruments: pd.Series,
    lags: pd.Series,
) -> pd.DataFrame:
    """With each named bond as the bonds table spells it, once it is known that it can be sold."""
    days = auctions.assign(settlement=resolve_settlement_dates(auctions, convention))
    refuse_rows(
        days[days.settlement < days.date],
        "the auction of {date} settles before it is held, on {settlement}. Correct one.",
    )
    refuse_rows(
        days[days.settlement > days.date + _MAX_SETTLEMENT_DELAY],
        "the auction of {date} settles over three months later, on {settlement}. Correct one.",
    )
    if "bond" not in auctions:
        return auctions
    named = match_labels(auctions.bond, [*bonds.index, ""], "bond of the bonds file")
    rows = days[["date", "bucket", "settlement"]].assign(bond=named)[named != ""]
    rows = rows.join(bonds[["maturity", "first_issue"]], on="bond")
    rows["years"] = years_between(rows.date, rows.maturity)
    rows["shortest"], rows["longest"] = (
        rows.bucket.map({name: each.maturity[end] for name, each in buckets.items()})
        for end in (0, 1)
    )
    refuse_rows(
        rows[(rows.years <= rows.shortest) | (rows.years > rows.longest)],
        "{bond} has {years:.2f} years to run on {date}, but the {bucket} bucket takes more than "
        "{shortest:g} and at most {longest:g}. Correct the bond, or widen the bucket's maturity.",
    )
    refuse_rows(
        rows[rows.first_issue > rows.settlement],
        "{bond} is first issued on {first_issue}, after this auction settles on {settlement}. "
        "Correct one, or give the auction its own `settlement`.",
    )
    sold_by_bucket = {name: bucket.instrument for name, bucket in buckets.items()}
    of_another_kind = rows.bond.map(instruments) != rows.bucket.map(sold_by_bucket)
    refuse_rows(
        rows[of_another_kind | (rows.bond.map(lags) > INDEXATION_LAGS[0])],
        "the {bucket} bucket cannot sell {bond}. A bucket sells fixed-coupon bonds; or with "
        "`linked = true`, linked ones with a lag of three months; or with `floating = true`, "
        "floating-rate notes. Correct one.",
    )
    return auctions.assign(bond=named)


def revise_auctions(auctions: pd.DataFrame, revision: Revision) -> pd.DataFrame:
    for slot in revision.cancel:
        found = (auctions.date == pd.Timestamp(slot.date)) & (auctions.bucket == slot.bucket)
        if not found.any():
            raise InputError(
                f"there is no {slot.bucket} auction on {slot.date} to cancel. Check the calendar."
            )
        auctions = auctions.drop(auctions.index[found][-1])
    return add_auctions(auctions, revision.add)


def add_auctions(auctions: pd.DataFrame, added: Sequence[Slot]) -> pd.DataFrame:
    """The calendar with more rows, blank in the user's own columns."""
    if added:
        blanks = {
            name: False if column.dtype == bool else ""
            for name, column in auctions.items()
            if column.dtype.kind in "bOT"
        }
        rows = pd.DataFrame([blanks | slot.model_dump(exclude_defaults=True) for slot in added])
        days = dict.fromkeys(rows.columns.intersection(["date", "settlement"]), "datetime64[s]")
        auctions = pd.concat([auctions, rows.astype(days)]).fillna({"bond": ""})
    return auctions.sort_values("date", kind="stable", ignore_index=True)
