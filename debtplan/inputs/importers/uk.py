"""Building a ready case from the DMO's and the Bank of England's own files."""

import math
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.bonds import read_bonds
from debtplan.inputs.importers import uk_practice
from debtplan.inputs.importers.dmo import (
    LINKED_PATTERN,
    NOT_CONVENTIONAL_PATTERN,
    read_gilts_in_issue,
    read_history,
    read_linked_in_issue,
)
from debtplan.inputs.importers.draft import (
    BUCKET_MATURITIES,
    BUCKET_TEMPLATE,
    INCREMENT,
    LINKED_BUCKET,
    Draft,
    add_bonds,
    assign_buckets,
)
from debtplan.inputs.market.price_index import INDEXATION_LAGS
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.table import read_table, refuse_rows

_TYPICAL_AUCTION_SIZE = {"short": 4000, "medium": 3500, "long": 2250, LINKED_BUCKET: 1250}
_CALENDAR_COLUMNS = {
    "date": Column("date", aliases=("auction_date", "operation_date")),
    "bucket": Column("text", aliases=("maturity", "gilt", "gilt_name")),
    "kind": Column("text", required=False, aliases=("type", "method", "operation_type")),
}


def add_past_year(
    draft: Draft, history_file: Path, terms_file: Path, in_issue: Path | None
) -> None:
    history = read_history(history_file, draft.reading, [])
    terms = _append_linked_gilts(
        draft, read_bonds(terms_file, draft.reading, []), in_issue
    ).set_index("bond")
    history["taken"] = history.conventional | (history.linked & bool(draft.index))
    year = history[history.date.between(draft.start, draft.end)]
    sold_here = year.conventional | (year.bond.map(terms.lag_months) == INDEXATION_LAGS[0])
    sales = year[sold_here & year.sale].sort_values("date", kind="stable")
    if sales.empty or history.date.max() < draft.end - 21:
        raise InputError(
            f"{history_file}: runs from {format_date(history.date.min())} to {format_date(history.date.max())}, "
            f"and does not hold the whole of {draft.name}. Choose an earlier --year, or plan a "
            "coming one with --in-issue and --calendar."
        )
    refuse_rows(
        sales[~sales.bond.isin(terms.index)],
        f"{{name}} ({{bond}}) is not in {terms_file.name}. Add its terms.",
    )
    # A linked gilt's name ends in the year of its redemption.
    gone = history.linked & (
        history["name"].str.extract(r"(\d{4})\D*$")[0].astype(float) < draft.year
    )
    known = history[history.taken & ~gone & (history.date <= draft.end)]
    if unknown := sorted(set(known["name"][~known.bond.isin(terms.index)])):
        draft.notes.append(f"Left out, with no terms given: {', '.join(unknown)}.")
    earlier = known[known.date < draft.start].sort_values("settled", kind="stable")
    bonds = terms[terms.index.isin(known.bond) & (terms.maturity > draft.start)]
    bonds = bonds.assign(outstanding=earlier.groupby("bond").stock.last()).fillna(
        {"outstanding": 0}
    )

    years = years_between(sales.date, sales.bond.map(bonds.maturity))
    cash = sales.nominal * sales.price / 100
    if draft.index:
        index = draft.index.reference(sales.settled.to_numpy(), INDEXATION_LAGS[0])
        cash *= (index / sales.bond.map(bonds.base_index)).fillna(1)
    sales = sales.assign(bucket=assign_buckets(years, sales.linked), cash=cash, years=years)
    sales["first_issue"] = sales.bond.map(bonds.first_issue)
    sold = sales.groupby("bond").nominal.agg(["sum", "count"])
    closing = bonds.outstanding.add(sold["sum"], fill_value=0)[bonds.index]
    uses = sold["count"].reindex(bonds.index, fill_value=0)
    opening_bucket = assign_buckets(
        years_between(draft.start, bonds.maturity), bonds.lag_months > 0
    )
    for name, (shortest, longest) in BUCKET_MATURITIES.items():
        mine = sales[sales.bucket == name]
        if len(mine):
            held = bonds.index.isin(mine.bond) | (opening_bucket == name)
            draft.buckets.append(
                BUCKET_TEMPLATE.format(
                    name=name,
                    linked="linked = true\n" * (name == LINKED_BUCKET),
                    shortest=min(shortest, math.floor(mine.years.min())),
                    longest=longest,
                    amount=INCREMENT * round(mine.cash.sum() / INCREMENT),
                    count=len(mine),
                    least=INCREMENT * max(math.floor(mine.cash.min() / INCREMENT), 1),
                    most=INCREMENT * math.ceil(mine.cash.max() / INCREMENT),
                    uses=uses[held].max(),
                    cap=1000 * math.ceil(1.1 * closing[held].max() / 1000),
                )
                + (
                    uk_practice.format_observed_practice(sales, name, INCREMENT)
                    if draft.practice
                    else ""
                )
            )
    if draft.practice:
        draft.buckets.append(uk_practice.format_observed_supply(sales, INCREMENT))
    add_bonds(draft, bonds.reset_index())
    draft.tables["auctions"] = sales[["date", "bucket"]]
    draft.tables["actual"] = sales[["date", "bond", "nominal", "price", "bucket"]]
    draft.remark = "The remit is drawn from the year's outturn. It is not the published one."
    if lost := known.bond[known.linked & ~known.bond.isin(terms.index)].nunique():
        draft.remark += f" The stock lacks {lost} linked gilts, until you add them to linkers.csv."
    others = year[sold_here & ~year.sale].operation.replace("Outright", "Collateral")
    left_out = {
        "other index-linked" if draft.index else "index-linked": int((~sold_here).sum()),
        **others.str.lower().value_counts(),
    }
    draft.notes += [
        "Left out: "
        + ", ".join(f"{count} {kind}" for kind, count in left_out.items())
        + " operations.",
        "The history does not tell tenders from auctions, so both count. Rump gilts are not in it.",
    ]


def add_coming_year(
    draft: Draft, in_issue: Path, calendar_file: Path, amounts: Mapping[str, float]
) -> None:
    gilts, others = read_gilts_in_issue(in_issue, draft.reading, [])
    gilts = _append_linked_gilts(draft, gilts, in_issue)
    others -= int((gilts.lag_months > 0).sum())
    calendar = read_table(calendar_file, _CALENDAR_COLUMNS, draft.reading, draft.notes)
    wording = calendar.bucket + " " + calendar.get("kind", "")
    linked = wording.str.contains(LINKED_PATTERN) & bool(draft.index)
    other = (wording.str.contains(NOT_CONVENTIONAL_PATTERN) & ~linked) | wording.str.contains(
        "(?i)syndicat|collateral"
    )
    within = calendar.date.between(draft.start, draft.end)
    auctions = calendar[within & ~other]
    if auctions.empty:
        raise InputError(
            f"{calendar_file}: has no conventional auction in {draft.name}. Check --year."
        )
    # A row may name its gilt in place of a bucket. A gilt not yet in issue matures about mid-year.
    dated = auctions.bucket.map(gilts.set_index("name").maturity.to_dict()).astype("datetime64[s]")
    named_year = pd.to_datetime(auctions.bucket.str.extract(r"%.*(\d{4})$")[0] + "-07-01")
    lives = years_between(auctions.date, dated.fillna(named_year))
    buckets = auctions.bucket.str.lower().where(
        lives.isna() & ~linked[auctions.index], assign_buckets(lives, linked[auctions.index])
    )
    refuse_rows(
        auctions[~buckets.isin(list(BUCKET_MATURITIES))],
        "{bucket!r} is not short, medium, long or a gilt's name.",
    )
    counts, supply = buckets.value_counts(), []
    for name in set(amounts) - set(counts.index):
        raise InputError(
            f"--amount {name}: the calendar has no such bucket. {suggest_alternatives(name, counts.index)}"
        )
    for name in [name for name in BUCKET_MATURITIES if name in counts]:
        count = int(counts[name])
        amount = amounts.get(name, count * _TYPICAL_AUCTION_SIZE[name])
        if not amount >= count * INCREMENT:
            raise InputError(
                f"--amount {name}={amount:g}: is too little for {count} auctions. Give millions."
            )
        # No office reopens a bond in its last two years.
        band = (max(BUCKET_MATURITIES[name][0], 2 * draft.practice), BUCKET_MATURITIES[name][1])
        cap = 1000 * math.ceil((gilts.outstanding.max() + amount / 10) / 1000)
        draft.buckets.append(
            BUCKET_TEMPLATE.format(
                name=name,
                linked="linked = true\n" * (name == LINKED_BUCKET),
                shortest=band[0],
                longest=band[1],
                amount=amount,
                count=count,
                least=INCREMENT * max(math.floor(0.75 * amount / count / INCREMENT), 1),
                most=INCREMENT * math.ceil(1.25 * amount / count / INCREMENT),
                uses=math.ceil(count / 3) + 1,
                cap=cap,
            )
        )
        if draft.practice:
            kind = gilts[gilts.lag_months == INDEXATION_LAGS[0] * (name == LINKED_BUCKET)]
            current = uk_practice.select_current_gilts(kind, band, draft.end)
            draft.buckets.append(
                uk_practice.format_assumed_practice(current, draft.end, amount / count, INCREMENT)
            )
            supply.append(
                uk_practice.format_assumed_supply(current, name, draft.end, amount, cap, INCREMENT)
            )
    draft.buckets += supply
    add_bonds(draft, gilts[gilts.maturity > draft.start])
    draft.tables["auctions"] = pd.DataFrame({"date": auctions.date, "bucket": buckets})
    guessed = [name for name in BUCKET_MATURITIES if name in counts and name not in amounts]
    draft.remark = (
        f"Auction sizes, uses{', practice' * draft.practice} and caps are assumptions to review."
        + (
            f" The {', '.join(guessed)} amounts are PLACEHOLDERS: set them in case.toml."
            if guessed
            else ""
        )
    )
    kind = "" if draft.index else "index-linked or "
    draft.notes += [
        f"Left out: {others} {kind}undated gilts; {(within & other).sum()} {kind}"
        f"syndicated operations; {(~within).sum()} calendar rows outside the year.",
        "Stocks are as of the report's date: add any sales between then and the year's start.",
        "To allow a new gilt, add a row to bonds.csv: a bond id, maturity, first_issue, no coupon.",
    ]


def _append_linked_gilts(draft: Draft, gilts: pd.DataFrame, in_issue: Path | None) -> pd.DataFrame:
    gilts = gilts.assign(lag_months=0)
    if draft.index is None or in_issue is None:
        return gilts
    both = pd.concat([gilts, read_linked_in_issue(in_issue, draft.reading, draft.index)])
    return both.assign(first_coupon_told=both.first_coupon_told.eq(True))
