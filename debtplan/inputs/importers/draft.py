"""The draft of a UK case, which an importer fills in and then renders as the case's files.

This module also has the steps that a past year and a coming year share: adding the market data and
the bonds, assigning gilts to buckets, and writing a bucket as TOML.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.economy import read_economy
from debtplan.inputs.case.linking import INDEXATION_COLUMNS
from debtplan.inputs.importers.dmo import GILT_CONVENTION, first_two_coupon_dates
from debtplan.inputs.market.curves import get_latest_zero_rates, to_zero_rates
from debtplan.inputs.market.price_index import PriceIndex
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.market.yields import read_yield_history
from debtplan.inputs.tables.dates import add_months, as_day
from debtplan.inputs.tables.reading import Reading

LINKED_BUCKET = "index-linked"
# The buckets of a UK case, each with its range of years to maturity.
BUCKET_MATURITIES = {"short": (1, 7), "medium": (7, 15), "long": (15, 60), LINKED_BUCKET: (3, 60)}
# The case's increment, in millions. The amounts and sizes that an importer derives are rounded to
# multiples of it.
INCREMENT = 250

# The months of yields before the year that a case keeps, with some days to spare. The three-factor
# model and the model of real rates are fitted to five years.
_HISTORY_MONTHS = 12
_LONG_HISTORY_MONTHS = 60
_SPARE_HISTORY_DAYS = 14

# A year such as 2007, 2007-08, 2007/08 or 2007-2008.
_FINANCIAL_YEAR_PATTERN = r"(?P<start>(?:19|20)\d\d)(?:[-/](?:\d\d)?(?P<end>\d\d))?"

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
increment = {increment}
"""


@dataclass
class Draft:
    """A UK case that is being put together.

    Attributes
    ----------
    year
        The calendar year in which the financial year starts, on 1 April.
    reading
        The settings with which the published files are read.
    practice
        Whether to add the limits of market practice.
    index
        The retail prices index. It is given only if linked gilts are wanted.
    tables
        The tables to write, by their keys under `[data]`.
    buckets
        Pieces of TOML for the buckets and the supply bands, in the order in which they are written.
    remark
        The caveat that the case states, and that every result made from it repeats.
    notes
        What was assumed or left out. They are printed, and written as comments in case.toml.
    """

    year: int
    reading: Reading
    practice: bool = False
    index: PriceIndex | None = None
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
        """The name of the case, such as `uk-2007-08`."""
        return f"uk-{self.year}-{(self.year + 1) % 100:02}"

    @property
    def includes_linked(self) -> bool:
        """Whether the case is to have index-linked gilts."""
        return self.index is not None

    def render_files(self) -> dict[str, str]:
        """Return the text of case.toml and of each table, by the name of its file."""
        comments = "".join(f"# {line}\n" for line in (self.remark, *self.notes))
        settings = _SETTINGS_TEMPLATE.format(
            name=self.name,
            remark=self.remark,
            start=self.start,
            end=self.end,
            files="\n".join(f'{name} = "{name}.csv"' for name in self.tables),
            increment=INCREMENT,
        )
        files = {"case.toml": comments + settings + "".join(self.buckets)}
        for name, table in self.tables.items():
            text = table.to_csv(index=False, lineterminator="\n", float_format="%.10g")
            files[f"{name}.csv"] = text
        return files


def parse_financial_year(text: str) -> int:
    """Return the calendar year in which a financial year starts.

    Examples
    --------
    >>> parse_financial_year("2007-08"), parse_financial_year("2007")
    (2007, 2007)
    """
    match = re.fullmatch(_FINANCIAL_YEAR_PATTERN, text.strip())
    if match:
        year = int(match["start"])
        if match["end"] is None or int(match["end"]) == (year + 1) % 100:
            return year
    raise InputError(f"{text!r} is not a financial year. Write it like 2007-08.")


def format_bucket(
    name: str,
    *,
    maturity: tuple[int, int],
    amount: float,
    auction_count: int,
    auction_min: int,
    auction_max: int,
    max_uses: int,
    stock_cap: int,
) -> str:
    """Return a bucket's table as commented TOML. `auction_count` appears only in a comment."""
    shortest, longest = maturity
    lines = ["", f"[buckets.{name}]"]
    if name == LINKED_BUCKET:
        lines.append("linked = true")
    lines += [
        f"maturity = [{shortest}, {longest}]",
        f"amount = {amount:<13.10g} # cash to raise at {auction_count} auctions",
        f"auction_min = {auction_min:<8} # cash at one auction",
        f"auction_max = {auction_max}",
        f"max_uses = {max_uses:<11} # auctions at which one gilt may be sold",
        f"stock_cap = {stock_cap:<10} # nominal of one gilt that may be in issue",
    ]
    return "\n".join(lines) + "\n"


def assign_buckets(years_to_run: pd.Series, is_linked: pd.Series) -> np.ndarray:
    """Return the name of each gilt's bucket: the linked one, or else that of its maturity.

    A conventional gilt that is shorter or longer than every bucket goes to the nearest.

    Examples
    --------
    >>> print(assign_buckets(pd.Series([7.0, 7.1, 7.1]), pd.Series([False, False, True])))
    ['short' 'medium' 'index-linked']
    """
    conventional_buckets = np.array(["short", "medium", "long"])
    upper_limits = [BUCKET_MATURITIES["short"][1], BUCKET_MATURITIES["medium"][1]]
    by_maturity = conventional_buckets[np.searchsorted(upper_limits, years_to_run.to_numpy())]
    return np.where(is_linked, LINKED_BUCKET, by_maturity)


def add_market_data(
    draft: Draft, yields: Sequence[Path], real: Sequence[Path], economy: Path | None
) -> None:
    """Add the yields to a draft, with any real yields, price index and economic figures.

    The yields are converted to zero rates, and cut down to the dates that the case needs. Call this
    after the year's sales or calendar have been added.

    Parameters
    ----------
    draft
        The draft, which is changed in place.
    yields, real
        The files of nominal and of real yields. `real` is empty unless linked gilts are wanted.
    economy
        The file of net debt and GDP, or None.
    """
    quoted = read_yield_history(list(yields), draft.reading, "nominal", quoting_notes=draft.notes)
    history_months = _LONG_HISTORY_MONTHS if real or draft.practice else _HISTORY_MONTHS
    window = slice(add_months(draft.start, -history_months) - _SPARE_HISTORY_DAYS, draft.end)

    zeros = to_zero_rates(quoted).sel(date=window)
    _check_opening_curve(draft, zeros)
    draft.tables["yields"] = _tabulate_in_percent(zeros)

    if draft.index is not None:
        real_zeros = to_zero_rates(read_yield_history(list(real), draft.reading, "real"))
        draft.tables["real_yields"] = _tabulate_in_percent(real_zeros.sel(date=window))
        draft.tables["price_index"] = _tabulate_index(draft.index)
    if economy:
        _add_economy(draft, economy)


def _check_opening_curve(draft: Draft, zeros: xr.DataArray) -> None:
    """Check that there is a current curve on the eve of the year, for the first review.

    A coming year may be imported before those yields exist. It gets a note in place of the error,
    provided that there are some yields.
    """
    try:
        get_latest_zero_rates(zeros, draft.start - 1, f"a review on {draft.start}")
    except InputError as error:
        is_past_year = "actual" in draft.tables
        if is_past_year or not zeros.size:
            raise
        draft.notes.append(f"Before planning: {error.reason}")


def _tabulate_in_percent(zeros: xr.DataArray) -> pd.DataFrame:
    """Return zero rates as a table in percent, with a `date` and a column for each quoted tenor."""
    percent = 100 * zeros.dropna("tenor", how="all")
    return pd.DataFrame(percent.to_pandas()).rename(columns=format_tenor).reset_index()


def _tabulate_index(index: PriceIndex) -> pd.DataFrame:
    """Return a price index as a table of `month` and `index`, without the months that it lacks."""
    months = np.arange(index.first, index.last + 1).astype(str)
    return pd.DataFrame({"month": months, "index": index.levels}).dropna()


def _add_economy(draft: Draft, path: Path) -> None:
    """Add a file's figures for net debt and GDP, from the eve of the year to its end."""
    figures = read_economy(path, draft.reading, notes=[])
    figures = figures[figures.date.between(draft.start - 1, draft.end)]
    if figures.empty:
        draft.notes.append("Left out the economy file, which does not reach this year.")
    else:
        draft.tables["economy"] = figures


def add_bonds(draft: Draft, bonds: pd.DataFrame) -> None:
    """Add the table of conventional gilts to a draft, and that of linked gilts if they are wanted.

    `bonds` holds both kinds, with coupons as decimals, and a `lag_months` that is 0 for a
    conventional gilt.
    """
    uncertain = _list_uncertain_first_coupons(bonds, draft.start)
    if uncertain:
        draft.notes.append(
            "The files do not say when some gilts pay their first coupon, so each is taken to be a "
            f"short one. If it was long, set first_coupon to {'; '.join(uncertain)}."
        )
    bonds = bonds.assign(coupon=100 * bonds.coupon).sort_values("maturity")
    is_linked = bonds.lag_months > 0
    draft.tables["bonds"] = bonds.loc[~is_linked, _BOND_COLUMNS]
    if draft.includes_linked:
        draft.tables["linkers"] = bonds.loc[is_linked, [*_BOND_COLUMNS, *INDEXATION_COLUMNS]]


def _list_uncertain_first_coupons(bonds: pd.DataFrame, start: np.datetime64) -> list[str]:
    """Return "DATE for NAME" for each gilt that may have a long first coupon, due after `start`.

    There is no uncertainty if the files state or imply the first coupon. Nor is there for a gilt
    that was first issued on a coupon date, or ex-dividend, since the convention then decides it.
    """
    is_known = bonds.first_coupon.notna() | bonds.get("first_coupon_known", False)
    uncertain = []
    for gilt in bonds[~is_known & bonds.first_issue.notna()].itertuples():
        issued = as_day(gilt.first_issue)
        regular_dates = first_two_coupon_dates(gilt.maturity, gilt.first_issue)
        is_on_coupon_date = issued in GILT_CONVENTION.coupon_dates(as_day(gilt.maturity), issued)
        is_ex_dividend = GILT_CONVENTION.is_ex_dividend(np.array([issued]), regular_dates[:1])[0]
        if is_on_coupon_date or is_ex_dividend or len(regular_dates) < 2:
            continue
        long_coupon_date = regular_dates[1]
        if long_coupon_date > start:
            uncertain.append(f"{long_coupon_date} for {gilt.name}")
    return uncertain
