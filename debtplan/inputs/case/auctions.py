"""Read, check and revise the auction calendar.

The calendar is a table with one row for each auction, which has a `date` and a `bucket`. A row may
also have its own `settlement` date and size limits, and may name the only `bond` that it can sell.
Any other column is the user's, and is kept for the user's rules to read.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.remit import Bucket, Revision, Slot
from debtplan.inputs.case.table_checks import (
    AUCTION_DATE_COLUMN,
    BOND_ID_HEADINGS,
    TRUST_HINT,
    make_blank_cells,
    match_labels,
    require_rows,
)
from debtplan.inputs.market.conventions import Convention
from debtplan.inputs.market.price_index import INDEXATION_LAGS
from debtplan.inputs.tables.dates import years_between
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows

# Words that may follow "min" or "max" in the heading of a size limit, as in `max_auction_size`.
_SIZE_WORDS = r"(_?(auction|size|amount|cash|issue|offer)){0,2}"
_AUCTION_COLUMNS = {
    "date": AUCTION_DATE_COLUMN,
    "bucket": Column("text", aliases=("sector", "maturity_bucket", "maturity_sector", "segment")),
    "auction_min": Column(
        "amount", required=False, resembles=rf"^(auction_|size_)?min(imum)?{_SIZE_WORDS}(_m|_bn)?$"
    ),
    "auction_max": Column(
        "amount", required=False, resembles=rf"^(auction_|size_)?max(imum)?{_SIZE_WORDS}(_m|_bn)?$"
    ),
    "bond": Column("text", required=False, strict=True),
    "settlement": Column("day", required=False, strict=True),
}
# `bond` and `settlement` change the plan, so they count only under those exact headings. A column
# with one of these headings remains the user's, and a note says how to make it count.
_LOOKALIKE_HEADINGS = {
    "bond": [*BOND_ID_HEADINGS, "gilt"],
    "settlement": ["settlement_date", "settles", "settle_date", "issue_date"],
}
# Words in a published calendar's `status` column which mean that the auction will not be held.
_CALLED_OFF_PATTERN = "(?i)cancel|postpone|withdraw"

# A settlement date more than three months after its auction is taken to be a mistake.
_MAX_SETTLEMENT_DELAY = pd.Timedelta(days=92)

# Of linked bonds, only those with a three-month indexation lag can be sold.
_SALEABLE_LAG_MONTHS = INDEXATION_LAGS[0]


def read_auctions(
    path: Path, buckets: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Return the calendar in the file's order, with each bucket spelt as it is in `buckets`.

    Settlement dates and named bonds are checked later, by `validate_auctions`.
    """
    auctions = read_table(path, _AUCTION_COLUMNS, reading, notes, ["auctions"])
    require_rows(auctions, path)

    has_status_text = "status" in auctions and auctions.status.dtype.kind in "OT"
    if has_status_text and not reading.trust:
        refuse_rows(
            auctions[auctions.status.str.contains(_CALLED_OFF_PATTERN)],
            "the auction of {date} is marked {status!r}, but would be planned. Remove its row. "
            + TRUST_HINT,
        )

    for name, lookalikes in _LOOKALIKE_HEADINGS.items():
        if name in auctions:
            continue
        for heading in auctions.columns.intersection(lookalikes):
            notes.append(
                f"{path}: {heading!r} is only your own column, so the built-in rules ignore it. "
                f"Call it {name!r} to apply it."
            )
    return auctions.assign(bucket=match_labels(auctions.bucket, buckets, "bucket of case.toml"))


def resolve_settlement_dates(auctions: pd.DataFrame, convention: Convention) -> np.ndarray:
    """Return each auction's settlement date: the one in its row, or else the convention's."""
    by_convention = convention.settlement(auctions.date.to_numpy("datetime64[D]"))
    all_blank = pd.Series(pd.NaT, auctions.index)
    stated = auctions.get("settlement", all_blank).to_numpy("datetime64[D]")
    return np.where(np.isnat(stated), by_convention, stated)


def validate_auctions(
    auctions: pd.DataFrame,
    bonds: pd.DataFrame,
    buckets: Mapping[str, Bucket],
    convention: Convention,
    instruments: pd.Series,
    lags: pd.Series,
) -> pd.DataFrame:
    """Check that each auction settles in good time, and that it can sell any bond that it names.

    Parameters
    ----------
    auctions
        The calendar. An error begins with the index label of the row at fault.
    bonds, buckets, convention
        Those of the case. `bonds` is indexed by bond.
    instruments, lags
        By bond, its kind of instrument and its indexation lag in months, as `Case` gives them.

    Returns
    -------
    pandas.DataFrame
        The calendar, with each named bond spelt as it is in `bonds`.
    """
    calendar = auctions.assign(settlement=resolve_settlement_dates(auctions, convention))
    refuse_rows(
        calendar[calendar.settlement < calendar.date],
        "the auction of {date} settles before it is held, on {settlement}. "
        "Correct one of the dates.",
    )
    refuse_rows(
        calendar[calendar.settlement > calendar.date + _MAX_SETTLEMENT_DELAY],
        "the auction of {date} settles over three months later, on {settlement}. "
        "Correct one of the dates.",
    )
    if "bond" not in auctions:
        return auctions

    named_bond = match_labels(auctions.bond, [*bonds.index, ""], "bond of the bonds file")
    sales = calendar[["date", "bucket", "settlement"]].assign(bond=named_bond)
    sales = sales[named_bond != ""].join(bonds[["maturity", "first_issue"]], on="bond")
    _require_maturity_in_bucket(sales, buckets)
    refuse_rows(
        sales[sales.first_issue > sales.settlement],
        "{bond} is first issued on {first_issue}, after this auction settles on {settlement}. "
        "Correct one of the dates, or give the auction its own `settlement`.",
    )
    _require_instrument_of_bucket(sales, buckets, instruments, lags)
    return auctions.assign(bond=named_bond)


def _require_maturity_in_bucket(sales: pd.DataFrame, buckets: Mapping[str, Bucket]) -> None:
    """Refuse an auction whose named bond has too many or too few years to run for its bucket."""
    shortest = {name: bucket.maturity[0] for name, bucket in buckets.items()}
    longest = {name: bucket.maturity[1] for name, bucket in buckets.items()}
    sales = sales.assign(
        years=years_between(sales.date, sales.maturity),
        shortest=sales.bucket.map(shortest),
        longest=sales.bucket.map(longest),
    )
    refuse_rows(
        sales[(sales.years <= sales.shortest) | (sales.years > sales.longest)],
        "{bond} has {years:.2f} years to run on {date}, but the {bucket} bucket takes more than "
        "{shortest:g} and at most {longest:g}. Correct the bond, or widen the bucket's maturity.",
    )


def _require_instrument_of_bucket(
    sales: pd.DataFrame, buckets: Mapping[str, Bucket], instruments: pd.Series, lags: pd.Series
) -> None:
    """Refuse an auction whose named bond is not of the kind that its bucket sells."""
    bucket_instruments = {name: bucket.instrument for name, bucket in buckets.items()}
    is_other_instrument = sales.bond.map(instruments) != sales.bucket.map(bucket_instruments)
    has_long_lag = sales.bond.map(lags) > _SALEABLE_LAG_MONTHS
    refuse_rows(
        sales[is_other_instrument | has_long_lag],
        "the {bucket} bucket cannot sell {bond}. A bucket sells fixed-coupon bonds; or with "
        "`linked = true`, linked ones with a lag of three months; or with `floating = true`, "
        "floating-rate notes. Correct the bond or the bucket.",
    )


def revise_auctions(auctions: pd.DataFrame, revision: Revision) -> pd.DataFrame:
    """Return the calendar without the auctions that a revision cancels, and with those it adds.

    If a bucket has several auctions on one day, a cancellation removes the last of them.
    """
    for slot in revision.cancel:
        matches = (auctions.date == pd.Timestamp(slot.date)) & (auctions.bucket == slot.bucket)
        if not matches.any():
            raise InputError(
                f"there is no {slot.bucket} auction on {slot.date} to cancel. Check the calendar."
            )
        auctions = auctions.drop(auctions.index[matches][-1])
    return add_auctions(auctions, revision.add)


def add_auctions(auctions: pd.DataFrame, added: Sequence[Slot]) -> pd.DataFrame:
    """Return the calendar with more auctions, sorted by date and numbered from 0.

    The new rows are blank in the user's columns, and follow any existing auctions on the same day.
    """
    if added:
        blanks = make_blank_cells(auctions)
        rows = pd.DataFrame([blanks | slot.model_dump(exclude_defaults=True) for slot in added])
        date_columns = rows.columns.intersection(["date", "settlement"])
        rows = rows.astype(dict.fromkeys(date_columns, "datetime64[s]"))
        auctions = pd.concat([auctions, rows]).fillna({"bond": ""})
    return auctions.sort_values("date", kind="stable", ignore_index=True)
