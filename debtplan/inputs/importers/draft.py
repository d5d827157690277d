"""A UK case being put together: its settings, market data and bonds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.linking import INDEXATION_COLUMNS
from debtplan.inputs.case.table_checks import read_economy
from debtplan.inputs.importers.dmo import (
    GILT_CONVENTION,
    first_two_coupon_dates,
)
from debtplan.inputs.market.curves import get_latest_zero_rates, to_zero_rates
from debtplan.inputs.market.price_index import PriceIndex
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.market.yields import read_yield_history
from debtplan.inputs.tables.dates import add_months, as_day
from debtplan.inputs.tables.reading import Reading

BUCKET_MATURITIES = {"short": (1, 7), "medium": (7, 15), "long": (15, 60), "index-linked": (3, 60)}
LINKED_BUCKET = "index-linked"
INCREMENT = 250
_BOND_COLUMNS = ["bond", "name", "coupon", "maturity", "first_issue", "first_coupon", "outstanding"]
_SETTINGS_TEMPLATE = """\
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
BUCKET_TEMPLATE = """
[buckets.{name}]
{linked}maturity = [{shortest}, {longest}]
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
    practice: bool = False
    index: PriceIndex | None = None  # given only if linked gilts are wanted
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

    def render_files(self) -> dict[str, str]:
        settings = _SETTINGS_TEMPLATE.format(
            name=self.name,
            remark=self.remark,
            start=self.start,
            end=self.end,
            files="\n".join(f'{name} = "{name}.csv"' for name in self.tables),
            step=INCREMENT,
        )
        heading = "".join(f"# {line}\n" for line in (self.remark, *self.notes))
        return {"case.toml": heading + settings + "".join(self.buckets)} | {
            f"{name}.csv": table.to_csv(index=False, lineterminator="\n", float_format="%.10g")
            for name, table in self.tables.items()
        }


def parse_financial_year(text: str) -> int:
    match = re.fullmatch(r"((?:19|20)\d\d)(?:[-/](?:\d\d)?(\d\d))?", text.strip())
    if not match or (match[2] and int(match[2]) != (int(match[1]) + 1) % 100):
        raise InputError(f"{text!r} is not a financial year. Write it like 2007-08.")
    return int(match[1])


def add_market_data(
    draft: Draft, yields: Sequence[Path], real: Sequence[Path], economy: Path | None
) -> None:
    quoted = read_yield_history(list(yields), draft.reading, "nominal", quoting_notes=draft.notes)
    # Three factors and real rates are fitted to five years.
    years = slice(add_months(draft.start, -60 if real or draft.practice else -12) - 14, draft.end)
    zeros = to_zero_rates(quoted).sel(date=years)
    try:
        get_latest_zero_rates(zeros, draft.start - 1, f"a review on {draft.start}")
    except InputError as error:
        if "actual" in draft.tables or not zeros.size:
            raise
        draft.notes.append(f"Before planning: {error.reason}")
    draft.tables["yields"] = _tabulate_in_percent(zeros)
    if index := draft.index:
        curve = to_zero_rates(read_yield_history(list(real), draft.reading, "real"))
        draft.tables["real_yields"] = _tabulate_in_percent(curve.sel(date=years))
        months = np.arange(index.first, index.last + 1).astype(str)
        draft.tables["price_index"] = pd.DataFrame(
            {"month": months, "index": index.levels}
        ).dropna()
    if economy:
        figures = read_economy(economy, draft.reading, [])
        if len(figures := figures[figures.date.between(draft.start - 1, draft.end)]):
            draft.tables["economy"] = figures
        else:
            draft.notes.append("Left out the economy file, which does not reach this year.")


def _tabulate_in_percent(zeros: xr.DataArray) -> pd.DataFrame:
    table = pd.DataFrame((100 * zeros.dropna("tenor", how="all")).to_pandas())
    return table.rename(columns=format_tenor).reset_index()


def add_bonds(draft: Draft, bonds: pd.DataFrame) -> None:
    doubts = []
    told = bonds.first_coupon.notna() | bonds.get("first_coupon_told", False)
    for gilt in bonds[~told & bonds.first_issue.notna()].itertuples():
        dates, issued = (
            first_two_coupon_dates(gilt.maturity, gilt.first_issue),
            as_day(gilt.first_issue),
        )
        settled = issued in GILT_CONVENTION.coupon_dates(as_day(gilt.maturity), issued)
        settled |= bool(GILT_CONVENTION.is_ex_dividend(np.array([issued]), dates[:1])[0])
        if len(dates) > 1 and dates[1] > draft.start and not settled:
            doubts.append(f"{dates[1]} for {gilt.name}")
    if doubts:
        draft.notes.append(
            "The files do not tell some first coupons, so each is taken as a short one. If it was "
            f"long, set first_coupon to {'; '.join(doubts)}."
        )
    bonds = bonds.assign(coupon=100 * bonds.coupon).sort_values("maturity")
    linked = bonds.lag_months > 0
    draft.tables["bonds"] = bonds.loc[~linked, _BOND_COLUMNS]
    if draft.index:
        draft.tables["linkers"] = bonds.loc[linked, [*_BOND_COLUMNS, *INDEXATION_COLUMNS]]


def assign_buckets(years: pd.Series, linked: pd.Series) -> np.ndarray:
    edges = [BUCKET_MATURITIES["short"][1], BUCKET_MATURITIES["medium"][1]]
    return np.array(list(BUCKET_MATURITIES))[
        np.where(linked, -1, np.searchsorted(edges, years.to_numpy()))
    ]
