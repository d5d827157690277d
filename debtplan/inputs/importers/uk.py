"""Draft a UK case's calendar, bonds and remit from the Debt Management Office's own files.

The published remit is not among those files, so one is derived. For a past year, `add_past_year`
draws it from the sales that were actually made. For a coming year, `add_coming_year` takes the
amounts from the user, and assumes the limits. Either way the case's remark says so.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.bonds import read_bonds
from debtplan.inputs.importers import uk_practice
from debtplan.inputs.importers.dmo import (
    LINKED_PATTERN,
    NEW_STYLE_LAG,
    NOT_CONVENTIONAL_PATTERN,
    read_gilts_in_issue,
    read_history,
    read_linked_in_issue,
)
from debtplan.inputs.importers.draft import (
    BUCKET_MATURITIES,
    INCREMENT,
    LINKED_BUCKET,
    Draft,
    add_bonds,
    assign_buckets,
    format_bucket,
)
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.table import read_table, refuse_rows

# Caps on a gilt's stock are rounded up to a multiple of this, in millions.
_STOCK_CAP_STEP = 1000

# For a past year:
# The history covers the whole year if it has an operation within this many days of the year's end.
_MAX_DAYS_UNCOVERED = 21
# A bucket's cap on stock is this multiple of its largest gilt's opening stock plus sales.
_STOCK_CAP_HEADROOM = 1.1
# The year at the end of a gilt's name, which is that of its redemption.
_REDEMPTION_YEAR_PATTERN = r"(\d{4})\D*$"

# For a coming year:
# The cash per auction, in millions, from which a bucket with no stated amount gets a placeholder.
_TYPICAL_AUCTION_SIZE = {"short": 4000, "medium": 3500, "long": 2250, LINKED_BUCKET: 1250}
# The limits on an auction's size, as multiples of its bucket's average auction.
_MIN_SIZE_MULTIPLE = 0.75
_MAX_SIZE_MULTIPLE = 1.25
# One gilt may be sold at one in this many of its bucket's auctions, and at one more.
_AUCTIONS_PER_USE = 3
# The cap on stock lets the largest gilt grow by the bucket's amount divided by this.
_STOCK_GROWTH_DIVISOR = 10
# Under market practice a gilt is not reopened once it has only this many years to run.
_MIN_YEARS_TO_REOPEN = 2
# Words in the calendar that mark an operation which is not an auction.
_NOT_AUCTION_PATTERN = "(?i)syndicat|collateral"
# A gilt's name, such as "4¼% Treasury Gilt 2034". The group is the year of its redemption.
_GILT_NAME_PATTERN = r"%.*(\d{4})$"

_CALENDAR_COLUMNS = {
    "date": Column("date", aliases=("auction_date", "operation_date")),
    "bucket": Column("text", aliases=("maturity", "gilt", "gilt_name")),
    "kind": Column("text", required=False, aliases=("type", "method", "operation_type")),
}


def add_past_year(
    draft: Draft, history_file: Path, terms_file: Path, in_issue: Path | None
) -> None:
    """Fill in a draft from a past year's sales: its bonds, calendar, actual sales and remit.

    Each outright sale becomes an auction. Each bucket's amount is the cash that it raised, and its
    limits are drawn round what was sold.

    Parameters
    ----------
    draft
        The draft, which is changed in place.
    history_file
        The DMO's issuance history.
    terms_file
        A table of bonds with the terms of the conventional gilts, which the history lacks.
    in_issue
        The DMO's Gilts in Issue, for the terms of the linked gilts if they are wanted.
    """
    history = read_history(history_file, draft.reading, notes=[])
    conventional_terms = read_bonds(terms_file, draft.reading, notes=[])
    terms = _append_linked_gilts(draft, conventional_terms, in_issue).set_index("bond")

    operations = history[history.date.between(draft.start, draft.end)]
    # A case can sell conventional gilts, and those linked gilts that have the three-month lag.
    is_saleable = operations.conventional | (operations.bond.map(terms.lag_months) == NEW_STYLE_LAG)
    sales = operations[is_saleable & operations.sale].sort_values("date", kind="stable")
    if sales.empty or history.date.max() < draft.end - _MAX_DAYS_UNCOVERED:
        raise InputError(
            f"{history_file}: runs from {format_date(history.date.min())} to "
            f"{format_date(history.date.max())}, and does not hold the whole of {draft.name}. "
            "Choose an earlier --year, or plan a coming one with --in-issue and --calendar."
        )
    refuse_rows(
        sales[~sales.bond.isin(terms.index)],
        f"{{name}} ({{bond}}) is not in {terms_file.name}. Add its terms.",
    )

    stock_history = _select_stock_history(draft, history)
    without_terms = stock_history[~stock_history.bond.isin(terms.index)]
    if not without_terms.empty:
        names = ", ".join(sorted(set(without_terms["name"])))
        draft.notes.append(f"Left out, with no terms given: {names}.")
    bonds = _tabulate_opening_stock(draft, terms, stock_history)

    sales = _annotate_sales(draft, sales, bonds)
    _add_observed_buckets(draft, sales, bonds)
    add_bonds(draft, bonds.reset_index())
    draft.tables["auctions"] = sales[["date", "bucket"]]
    draft.tables["actual"] = sales[["date", "bond", "nominal", "price", "bucket"]]

    draft.remark = "The remit is drawn from the year's outturn. It is not the published one."
    missing_linked = without_terms.bond[without_terms.linked].nunique()
    if missing_linked:
        draft.remark += (
            f" The stock lacks {missing_linked} linked gilts, until you add them to linkers.csv."
        )
    draft.notes += [
        _describe_omitted_operations(draft, operations, is_saleable),
        "The history does not tell tenders from auctions, so both count. Rump gilts are not in it.",
    ]


def _select_stock_history(draft: Draft, history: pd.DataFrame) -> pd.DataFrame:
    """Return the operations, up to the year's end, in the kinds of gilt that the case holds.

    Linked gilts that were redeemed in an earlier calendar year are left out, going by their names.
    Gilts in Issue no longer lists them, so they would be reported as lacking terms.
    """
    is_wanted_kind = history.conventional | (history.linked & draft.includes_linked)
    redemption_year = history["name"].str.extract(_REDEMPTION_YEAR_PATTERN)[0].astype(float)
    is_redeemed_linker = history.linked & (redemption_year < draft.year)
    return history[is_wanted_kind & ~is_redeemed_linker & (history.date <= draft.end)]


def _tabulate_opening_stock(
    draft: Draft, terms: pd.DataFrame, stock_history: pd.DataFrame
) -> pd.DataFrame:
    """Return the terms of each gilt that is alive in the year, and its opening `outstanding`.

    That is its stock after its last operation before the year, or zero if it is issued later.
    """
    earlier = stock_history[stock_history.date < draft.start].sort_values("settled", kind="stable")
    opening_stock = earlier.groupby("bond").stock.last()
    bonds = terms[terms.index.isin(stock_history.bond) & (terms.maturity > draft.start)]
    return bonds.assign(outstanding=opening_stock).fillna({"outstanding": 0})


def _annotate_sales(draft: Draft, sales: pd.DataFrame, bonds: pd.DataFrame) -> pd.DataFrame:
    """Add each sale's `bucket` and `cash`, and its gilt's `years` to run and `first_issue`."""
    years = years_between(sales.date, sales.bond.map(bonds.maturity))
    cash = sales.nominal * sales.price / 100
    if draft.index is not None:
        reference_index = draft.index.reference(sales.settled.to_numpy(), NEW_STYLE_LAG)
        index_ratio = reference_index / sales.bond.map(bonds.base_index)
        cash *= index_ratio.fillna(1)  # a conventional gilt has no base index
    return sales.assign(
        bucket=assign_buckets(years, sales.linked),
        cash=cash,
        years=years,
        first_issue=sales.bond.map(bonds.first_issue),
    )


def _add_observed_buckets(draft: Draft, sales: pd.DataFrame, bonds: pd.DataFrame) -> None:
    """Add each bucket that sold anything, with limits that are drawn round its actual sales."""
    sold = sales.groupby("bond").nominal.agg(["sum", "count"])
    closing_stock = bonds.outstanding.add(sold["sum"], fill_value=0)[bonds.index]
    times_sold = sold["count"].reindex(bonds.index, fill_value=0)
    opening_years = years_between(draft.start, bonds.maturity)
    opening_bucket = assign_buckets(opening_years, bonds.lag_months > 0)

    for name, (shortest, longest) in BUCKET_MATURITIES.items():
        bucket_sales = sales[sales.bucket == name]
        if bucket_sales.empty:
            continue
        # The limits on a gilt must admit those that the bucket sold, and those that start in it.
        is_in_bucket = bonds.index.isin(bucket_sales.bond) | (opening_bucket == name)
        toml = format_bucket(
            name,
            maturity=(min(shortest, math.floor(bucket_sales.years.min())), longest),
            amount=INCREMENT * round(bucket_sales.cash.sum() / INCREMENT),
            auction_count=len(bucket_sales),
            auction_min=_round_size_down(bucket_sales.cash.min()),
            auction_max=_round_up(bucket_sales.cash.max(), INCREMENT),
            max_uses=times_sold[is_in_bucket].max(),
            stock_cap=_round_up(
                _STOCK_CAP_HEADROOM * closing_stock[is_in_bucket].max(), _STOCK_CAP_STEP
            ),
        )
        draft.buckets.append(toml)
        if draft.practice:
            draft.buckets.append(uk_practice.format_observed_practice(sales, name))
    if draft.practice:
        draft.buckets.append(uk_practice.format_observed_supply(sales))


def _describe_omitted_operations(
    draft: Draft, operations: pd.DataFrame, is_saleable: pd.Series
) -> str:
    """Return a note that counts, by kind, the year's operations that did not become auctions."""
    # An outright operation with no price is the creation of collateral.
    not_sales = operations[is_saleable & ~operations.sale]
    kinds = not_sales.operation.replace("Outright", "Collateral").str.lower()
    unsaleable_kind = "other index-linked" if draft.includes_linked else "index-linked"
    counts = {unsaleable_kind: int((~is_saleable).sum()), **kinds.value_counts()}
    listing = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    return f"Left out: {listing} operations."


class _Calendar(NamedTuple):
    """The auctions of a published calendar, and the numbers of its rows that were left out."""

    auctions: pd.DataFrame  # date and bucket
    other_operations: int  # within the year, but not an auction of a kind of gilt that is wanted
    outside_year: int


def add_coming_year(
    draft: Draft, in_issue: Path, calendar_file: Path, amounts: Mapping[str, float]
) -> None:
    """Fill in a draft for a year that is yet to come: its bonds, its calendar and a remit.

    Parameters
    ----------
    draft
        The draft, which is changed in place.
    in_issue
        The DMO's Gilts in Issue, which gives the gilts' terms and stocks.
    calendar_file
        The calendar of operations. Each row has a date, and names a bucket or a gilt.
    amounts
        The cash that each bucket is to raise, in millions. A bucket that is left out gets a
        placeholder, which the case's remark points out.
    """
    gilts, not_conventional = read_gilts_in_issue(in_issue, draft.reading, notes=[])
    gilts = _append_linked_gilts(draft, gilts, in_issue)
    omitted_gilts = not_conventional - int((gilts.lag_months > 0).sum())

    calendar = _read_calendar(draft, calendar_file, gilts)
    auction_counts = calendar.auctions.bucket.value_counts()
    unknown = [name for name in amounts if name not in auction_counts]
    if unknown:
        suggestion = suggest_alternatives(unknown[0], auction_counts.index)
        raise InputError(f"--amount {unknown[0]}: the calendar has no such bucket. {suggestion}")

    counts = {
        name: int(auction_counts[name]) for name in BUCKET_MATURITIES if name in auction_counts
    }
    _add_assumed_buckets(draft, gilts, counts, amounts)
    add_bonds(draft, gilts[gilts.maturity > draft.start])
    draft.tables["auctions"] = calendar.auctions

    assumed = "Auction sizes, uses, practice" if draft.practice else "Auction sizes, uses"
    draft.remark = f"{assumed} and caps are assumptions to review."
    guessed = [name for name in counts if name not in amounts]
    if guessed:
        draft.remark += (
            f" The {', '.join(guessed)} amounts are PLACEHOLDERS: set them in case.toml."
        )
    linked_or = "" if draft.includes_linked else "index-linked or "
    draft.notes += [
        f"Left out: {omitted_gilts} {linked_or}undated gilts; "
        f"{calendar.other_operations} {linked_or}syndicated operations; "
        f"{calendar.outside_year} calendar rows outside the year.",
        "Stocks are as of the report's date: add any sales between then and the year's start.",
        "To allow a new gilt, add a row to bonds.csv: a bond id, maturity, first_issue, no coupon.",
    ]


def _read_calendar(draft: Draft, path: Path, gilts: pd.DataFrame) -> _Calendar:
    """Read the year's auctions from a calendar of operations, and give each its bucket."""
    rows = read_table(path, _CALENDAR_COLUMNS, draft.reading, draft.notes)
    description = rows.bucket + " " + rows.get("kind", "")
    is_wanted_linker = description.str.contains(LINKED_PATTERN) & draft.includes_linked
    is_unwanted_gilt = description.str.contains(NOT_CONVENTIONAL_PATTERN) & ~is_wanted_linker
    is_other_operation = is_unwanted_gilt | description.str.contains(_NOT_AUCTION_PATTERN)
    is_within_year = rows.date.between(draft.start, draft.end)

    auctions = rows[is_within_year & ~is_other_operation]
    if auctions.empty:
        raise InputError(f"{path}: has no conventional auction in {draft.name}. Check --year.")
    buckets = _resolve_buckets(auctions, is_wanted_linker[auctions.index], gilts)
    return _Calendar(
        auctions=pd.DataFrame({"date": auctions.date, "bucket": buckets}),
        other_operations=(is_within_year & is_other_operation).sum(),
        outside_year=(~is_within_year).sum(),
    )


def _resolve_buckets(
    auctions: pd.DataFrame, is_linked: pd.Series, gilts: pd.DataFrame
) -> pd.Series:
    """Return each auction's bucket, from a `bucket` cell that names either a bucket or a gilt.

    A named gilt goes to the bucket of its years to run. One that is not yet among `gilts` is taken
    to mature in the middle of the year with which its name ends.
    """
    maturity_by_name = gilts.set_index("name").maturity.to_dict()
    known_maturity = auctions.bucket.map(maturity_by_name).astype("datetime64[s]")
    named_year = auctions.bucket.str.extract(_GILT_NAME_PATTERN)[0]
    maturity = known_maturity.fillna(pd.to_datetime(named_year + "-07-01"))
    years_to_run = years_between(auctions.date, maturity)

    names_a_bucket = years_to_run.isna() & ~is_linked
    inferred = assign_buckets(years_to_run, is_linked)
    buckets = auctions.bucket.str.lower().where(names_a_bucket, inferred)
    refuse_rows(
        auctions[~buckets.isin(list(BUCKET_MATURITIES))],
        "{bucket!r} is not short, medium, long or a gilt's name.",
    )
    return buckets


def _add_assumed_buckets(
    draft: Draft,
    gilts: pd.DataFrame,
    auction_counts: Mapping[str, int],
    amounts: Mapping[str, float],
) -> None:
    """Add each bucket of `auction_counts`, with limits assumed from its amount and its count."""
    supply_bands = []
    for name, count in auction_counts.items():
        amount = amounts.get(name, count * _TYPICAL_AUCTION_SIZE[name])
        is_enough = amount >= count * INCREMENT
        if not is_enough:
            raise InputError(
                f"--amount {name}={amount:g}: is too little for {count} auctions. Give the amount "
                "in millions."
            )
        shortest, longest = BUCKET_MATURITIES[name]
        if draft.practice:
            shortest = max(shortest, _MIN_YEARS_TO_REOPEN)
        largest_stock = gilts.outstanding.max() + amount / _STOCK_GROWTH_DIVISOR
        stock_cap = _round_up(largest_stock, _STOCK_CAP_STEP)
        toml = format_bucket(
            name,
            maturity=(shortest, longest),
            amount=amount,
            auction_count=count,
            auction_min=_round_size_down(_MIN_SIZE_MULTIPLE * amount / count),
            auction_max=_round_up(_MAX_SIZE_MULTIPLE * amount / count, INCREMENT),
            max_uses=math.ceil(count / _AUCTIONS_PER_USE) + 1,
            stock_cap=stock_cap,
        )
        draft.buckets.append(toml)

        if draft.practice:
            lag_months = NEW_STYLE_LAG if name == LINKED_BUCKET else 0
            saleable = gilts[gilts.lag_months == lag_months]
            current = uk_practice.select_current_gilts(saleable, (shortest, longest), draft.end)
            draft.buckets.append(
                uk_practice.format_assumed_practice(current, draft.end, amount / count)
            )
            supply_bands.append(
                uk_practice.format_assumed_supply(current, name, draft.end, amount, stock_cap)
            )
    draft.buckets += supply_bands


def _append_linked_gilts(draft: Draft, gilts: pd.DataFrame, in_issue: Path | None) -> pd.DataFrame:
    """Return conventional `gilts` with a `lag_months` of 0, then the linked gilts if wanted."""
    gilts = gilts.assign(lag_months=0)
    if draft.index is None or in_issue is None:
        return gilts
    both = pd.concat([gilts, read_linked_in_issue(in_issue, draft.reading, draft.index)])
    # The flag is NaN for gilts that did not come from Gilts in Issue, and that counts as false.
    return both.assign(first_coupon_known=both.first_coupon_known.eq(True))


def _round_up(amount: float, step: int) -> int:
    """Round an amount up to a whole multiple of `step`."""
    return step * math.ceil(amount / step)


def _round_size_down(size: float) -> int:
    """Round an auction's size down to a whole number of increments, but to at least one."""
    return INCREMENT * max(math.floor(size / INCREMENT), 1)
