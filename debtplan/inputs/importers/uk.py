"""Building a ready case from the DMO's and the Bank of England's own files."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError, suggest
from debtplan.inputs.case.records import read_bonds, read_economy
from debtplan.inputs.importers.dmo import NOT_CONVENTIONAL, read_gilts_in_issue, read_history
from debtplan.inputs.market.curves import latest, zero_rates
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.settings import Reading
from debtplan.inputs.tables.dates import add_months, iso, years_between
from debtplan.inputs.tables.table import Column, read_table, refuse

BANDS = {"short": (1, 7), "medium": (7, 15), "long": (15, 60)}
_STEP = 250
_TYPICAL_AUCTION = {"short": 4000, "medium": 3500, "long": 2250}
_BOND_COLUMNS = ["bond", "name", "coupon", "maturity", "first_issue", "first_coupon", "outstanding"]
_CALENDAR = {
    "date": Column("date", aliases=("auction_date", "operation_date")),
    "bucket": Column("text", aliases=("maturity", "gilt", "gilt_name")),
    "kind": Column("text", required=False, aliases=("type", "method", "operation_type")),
}
_SETTINGS = """\
name = "{name}"
remark = "{remark}"
currency = "GBP"          # every amount is in millions
convention = "uk-gilt"
start = {start}
end = {end}

[data]
{files}

[read]                    # yields.csv holds continuously compounded zero rates, in percent
quote = "zero"
compounding = "continuous"
units = "percent"

[remit]                   # defaults for every bucket; a bucket may set its own
increment = {step}
"""
_BUCKET = """
[buckets.{name}]
maturity = [{shortest}, {longest}]
amount = {amount:<13.10g} # cash to raise at {count} auctions
auction_min = {least:<8} # cash at one auction
auction_max = {most}
max_uses = {uses:<11} # auctions at which one gilt may be sold
stock_cap = {cap:<10} # nominal of one gilt that may be in issue
"""


@dataclass
class Draft:
    """A case being put together: its tables, its buckets as TOML, and what to tell the user."""

    year: int
    reading: Reading
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    buckets: list[str] = field(default_factory=list)
    remark: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(f"{self.year}-04-01")

    @property
    def end(self) -> np.datetime64:
        return np.datetime64(f"{self.year + 1}-03-31")

    @property
    def name(self) -> str:
        return f"uk-{self.year}-{(self.year + 1) % 100:02}"

    def files(self) -> dict[str, str]:
        settings = _SETTINGS.format(
            name=self.name,
            remark=self.remark,
            start=self.start,
            end=self.end,
            files="\n".join(f'{name} = "{name}.csv"' for name in self.tables),
            step=_STEP,
        )
        heading = "".join(f"# {line}\n" for line in (self.remark, *self.notes))
        return {"case.toml": heading + settings + "".join(self.buckets)} | {
            f"{name}.csv": table.to_csv(index=False, lineterminator="\n", float_format="%.10g")
            for name, table in self.tables.items()
        }


def financial_year(text: str) -> int:
    match = re.fullmatch(r"((?:19|20)\d\d)(?:[-/](?:\d\d)?(\d\d))?", text.strip())
    if not match or (match[2] and int(match[2]) != (int(match[1]) + 1) % 100):
        raise InputError(f"{text!r} is not a financial year. Write it like 2007-08.")
    return int(match[1])


def add_market_data(draft: Draft, yields: Sequence[Path], economy: Path | None) -> None:
    quoted = read_yields(yields, **draft.reading.model_dump(exclude_unset=True))
    draft.notes += [n for n in quoted.notes.splitlines() if n.startswith("Yields are")]
    zeros = zero_rates(quoted).sel(date=slice(add_months(draft.start, -12) - 14, draft.end))
    try:
        latest(zeros, draft.start - 1, f"a review on {draft.start}")
    except InputError as error:
        if "actual" in draft.tables or not zeros.size:
            raise
        draft.notes.append(f"Before planning: {str(error).partition(': ')[2]}")
    table = pd.DataFrame((100 * zeros.dropna("tenor", how="all")).to_pandas())
    table = table.rename(columns=tenor_label)
    draft.tables["yields"] = table.reset_index()
    if economy:
        figures = read_economy(economy, draft.reading, [])
        if len(figures := figures[figures.date.between(draft.start - 1, draft.end)]):
            draft.tables["economy"] = figures
        else:
            draft.notes.append("Left out the economy file, which does not reach this year.")


def add_past_year(draft: Draft, history_file: Path, terms_file: Path) -> None:
    history = read_history(history_file, draft.reading, [])
    terms = read_bonds(terms_file, draft.reading, []).set_index("bond")
    year = history[history.date.between(draft.start, draft.end)]
    sales = year[year.conventional & year.sale].sort_values("date", kind="stable")
    if sales.empty or history.date.max() < draft.end - 21:
        raise InputError(
            f"{history_file}: runs from {iso(history.date.min())} to {iso(history.date.max())}, "
            f"and does not hold the whole of {draft.name}. Choose an earlier --year, or plan a "
            "coming one with --in-issue and --calendar."
        )
    refuse(
        sales[~sales.bond.isin(terms.index)],
        f"{{name}} ({{bond}}) is not in {terms_file.name}. Add its terms.",
    )
    known = history[history.conventional & (history.date <= draft.end)]
    if unknown := sorted(set(known["name"][~known.bond.isin(terms.index)])):
        draft.notes.append(f"Left out, with no terms given: {', '.join(unknown)}.")
    earlier = known[known.date < draft.start].sort_values("settled", kind="stable")
    bonds = terms[terms.index.isin(known.bond) & (terms.maturity > draft.start)]
    bonds = bonds.assign(outstanding=earlier.groupby("bond").stock.last()).fillna(
        {"outstanding": 0}
    )

    years = years_between(sales.date, sales.bond.map(bonds.maturity))
    sales = sales.assign(bucket=_bucket(years), cash=sales.nominal * sales.price / 100, years=years)
    sold = sales.groupby("bond").nominal.agg(["sum", "count"])
    closing = bonds.outstanding.add(sold["sum"], fill_value=0)[bonds.index]
    uses = sold["count"].reindex(bonds.index, fill_value=0)
    opening_bucket = _bucket(years_between(draft.start, bonds.maturity))
    for name, (shortest, longest) in BANDS.items():
        mine = sales[sales.bucket == name]
        if len(mine):
            held = bonds.index.isin(mine.bond) | (opening_bucket == name)
            draft.buckets.append(
                _BUCKET.format(
                    name=name,
                    shortest=min(shortest, math.floor(mine.years.min())),
                    longest=longest,
                    amount=_STEP * round(mine.cash.sum() / _STEP),
                    count=len(mine),
                    least=_STEP * max(math.floor(mine.cash.min() / _STEP), 1),
                    most=_STEP * math.ceil(mine.cash.max() / _STEP),
                    uses=uses[held].max(),
                    cap=1000 * math.ceil(1.1 * closing[held].max() / 1000),
                )
            )
    _add_bonds(draft, bonds.reset_index())
    draft.tables["auctions"] = sales[["date", "bucket"]]
    draft.tables["actual"] = sales[["date", "bond", "nominal", "price", "bucket"]]
    draft.remark = "The remit is drawn from the year's outturn. It is not the published one."
    others = year[year.conventional & ~year.sale].operation.replace("Outright", "Collateral")
    left_out = {
        "index-linked": int((~year.conventional).sum()),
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
    calendar = read_table(calendar_file, _CALENDAR, draft.reading, draft.notes)
    wording = calendar.bucket + " " + calendar.get("kind", "")
    other = wording.str.contains(NOT_CONVENTIONAL + "|syndicat|collateral")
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
    buckets = auctions.bucket.str.lower().where(lives.isna(), _bucket(lives))
    refuse(
        auctions[~buckets.isin(list(BANDS))],
        "{bucket!r} is not short, medium, long or a gilt's name.",
    )
    counts = buckets.value_counts()
    for name in set(amounts) - set(counts.index):
        raise InputError(
            f"--amount {name}: the calendar has no such bucket. {suggest(name, counts.index)}"
        )
    for name in [name for name in BANDS if name in counts]:
        count = int(counts[name])
        amount = amounts.get(name, count * _TYPICAL_AUCTION[name])
        if not amount >= count * _STEP:
            raise InputError(
                f"--amount {name}={amount:g}: is too little for {count} auctions. Give millions."
            )
        draft.buckets.append(
            _BUCKET.format(
                name=name,
                shortest=BANDS[name][0],
                longest=BANDS[name][1],
                amount=amount,
                count=count,
                least=_STEP * max(math.floor(0.75 * amount / count / _STEP), 1),
                most=_STEP * math.ceil(1.25 * amount / count / _STEP),
                uses=math.ceil(count / 3) + 1,
                cap=1000 * math.ceil((gilts.outstanding.max() + amount / 10) / 1000),
            )
        )
    _add_bonds(draft, gilts[gilts.maturity > draft.start])
    draft.tables["auctions"] = pd.DataFrame({"date": auctions.date, "bucket": buckets})
    guessed = [name for name in BANDS if name in counts and name not in amounts]
    draft.remark = "Auction sizes, uses and caps are assumptions to review." + (
        f" The {', '.join(guessed)} amounts are PLACEHOLDERS: set them in case.toml."
        if guessed
        else ""
    )
    draft.notes += [
        f"Left out: {others} index-linked or undated gilts; {(within & other).sum()} index-linked "
        f"or syndicated operations; {(~within).sum()} calendar rows outside the year.",
        "Stocks are as of the report's date: add any sales between then and the year's start.",
        "To allow a new gilt, add a row to bonds.csv with a maturity and a blank coupon.",
    ]


def _add_bonds(draft: Draft, bonds: pd.DataFrame) -> None:
    draft.tables["bonds"] = bonds.assign(coupon=100 * bonds.coupon).sort_values("maturity")[
        _BOND_COLUMNS
    ]


def _bucket(years: pd.Series) -> np.ndarray:
    edges = [longest for _, longest in BANDS.values()][:-1]
    return np.array(list(BANDS))[np.searchsorted(edges, years.to_numpy())]
