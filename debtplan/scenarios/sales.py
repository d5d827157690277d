"""Recording past sales in a scenario set, so that a plan made in mid-year treats them as constants.

A table of sales has a row for each sale, with its `date`, `bond`, `nominal` and clean `price`, and
perhaps its `bucket` and `index_ratio`. Each sale is matched to an auction. Its cash is then stored
in `sold_cash`, and the price that it fetched replaces the model's in every scenario.

A `Problem` is a scenario set. It is built from a *case*, the user's input files, or loaded from a
saved *archive*. Each auction belongs to a *bucket*, which sells one instrument (kind of bond) in a
*band* of maturity: more than `shortest` and at most `longest` years. The buckets lie along the
dimension `remit`. A bond is *eligible* at an auction that may sell it. *Notes* are remarks for the
user. A sale's cash is nominal × index ratio × price / `PAR`, where `PAR` is 100.
"""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest_alternatives
from debtplan.files import PathLike
from debtplan.inputs.case.sales import SaleTerms, read_sales, reconcile_sales
from debtplan.inputs.tables.dates import as_day, format_date, to_local_days, years_between
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import refuse_rows
from debtplan.instruments.registry import mask_bonds_by_instrument, match_bucket_instruments
from debtplan.phrases import format_count
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS

# A table of sales, or the path of a file that holds one.
Sales: TypeAlias = pd.DataFrame | PathLike

# The position that `match_auctions` gives to a sale that has no auction in the calendar.
NO_AUCTION = -1
# The relative difference above which a table's cash is taken to imply another price than its own.
_PRICE_TOLERANCE = 1e-8
# The relative difference above which a stated index ratio is taken to contradict the index.
_INDEX_RATIO_TOLERANCE = 1e-4
# A sale's cash is rounded to this many decimals of a million, which removes floating-point noise.
CASH_DECIMALS = 8
# In years. A band excludes its lower end, so a bond exactly there must count as slightly outside.
_MIN_DISTANCE_FROM_BAND = 1e-9


def read_sales_before(
    day: np.datetime64, sold: Sales, terms: SaleTerms
) -> tuple[pd.DataFrame, list[str]]:
    """Read and check a user's sales, and return those made before `day`, with any notes on them.

    `sold` is a table or the path of a file. `terms` is what the sales must agree with: the year's
    start, bonds, buckets and calendar. A sale from before the year began is an error. Sales on or
    after `day` are left out, with a note, since a plan made on `day` has yet to decide them.
    """
    notes: list[str] = []
    if isinstance(sold, pd.DataFrame):
        sales = _check_sales_table(sold, terms, notes)
    else:
        sales = read_sales(Path(sold), terms, notes)
    refuse_rows(
        sales[sales.date < terms.start],
        f"the sale of {{date}} is before the year began on {terms.start}. Remove it.",
    )
    later_count = int((sales.date >= day).sum())
    if later_count:
        notes.append(f"Left out {later_count} of the sales given, which are dated {day} or later.")
    return sales[sales.date < day], notes


def _check_sales_table(table: pd.DataFrame, terms: SaleTerms, notes: list[str]) -> pd.DataFrame:
    """Check a table of sales that was passed from Python, and return it with plain dates.

    Each sale needs a date, and a nominal and a price above zero. As with a file of sales, the units
    and dates are then reconciled with `terms`, which holds the auctions' sizes and calendar. Any
    remarks are appended to `notes`, such as that a `cash` column implies other prices than `price`.
    """
    absent = {"date", "bond", "nominal", "price"} - set(table)
    if absent:
        raise InputError(f"The table of sales lacks {', '.join(sorted(absent))}. Add them.")
    sales = table.assign(date=to_local_days(table.date))
    is_valid = (sales.nominal > 0) & (sales.price > 0) & sales.date.notna()
    refuse_rows(sales[~is_valid], "a sale needs a date, and a nominal and a price above zero.")

    mismatch_count = int((compute_realised_price(sales) != sales.price).sum())
    if mismatch_count:
        notes.append(
            f"The table of sales: in {format_count(mismatch_count, 'row')}, cash is not nominal "
            "times price, and was left out. With price impact, give the conceded price."
        )
    return reconcile_sales(sales, terms, "The table of sales", notes)


def compute_realised_price(sales: pd.DataFrame) -> pd.Series:
    """Return the clean price that each sale fetched, which its `cash` and `nominal` imply.

    In a plan's table of sales, `price` is the price on the yield curve. A sale fetches less if it
    has price impact, a concession for its size. The column `price` is returned unchanged wherever
    it agrees with the cash, or the cash is not given.

    Examples
    --------
    >>> sales = pd.DataFrame({"nominal": [200, 200], "price": [99.0, 99.0], "cash": [198, 197]})
    >>> compute_realised_price(sales).tolist()
    [99.0, 98.5]
    """
    cash = pd.to_numeric(sales.get("cash", np.nan), errors="coerce")
    implied_price = PAR * cash / sales.nominal / sales.get("index_ratio", 1)
    differs = abs(implied_price / sales.price - 1) > _PRICE_TOLERANCE
    return sales.price.mask(differs, implied_price)


def build_sale_terms(problem: Problem, reading: Reading) -> SaleTerms:
    """Return the bonds, buckets and calendar that a table of sales must agree with.

    They are taken from a scenario set, for when a user starts from an archive and there is no case.
    `reading` holds the settings for reading a file of sales.
    """
    dates = problem.date.values
    settlement = problem.settlement.values if "settlement" in problem else dates
    auctions = {"date": dates, "settlement": settlement, "bucket": problem.bucket.values}
    if "auction_bond" in problem:  # the only bond that each auction may sell, or blank
        auctions["bond"] = problem.auction_bond.values
    return SaleTerms(
        start=as_day(dates[0]) if problem.meta.start is None else problem.start,
        bonds=problem.bond.values.tolist(),
        buckets=problem.remit.values.tolist(),
        auctions=pd.DataFrame(auctions),
        sizes=(float(problem.auction_min.min()), float(problem.auction_max.max())),
        reading=reading,
        linked="index_ratio" in problem,
    )


def match_auctions(problem: Problem, sales: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Return the position of each sale's auction in the calendar, and the name of its bucket.

    A sale belongs to an auction on its own day, and of its stated bucket if it states one. If there
    is no such auction, its position is `NO_AUCTION`. Its bucket is then the stated one, or else the
    one whose band of maturity is nearest to the bond.
    """
    matcher = _SaleMatcher(problem)
    bonds = _find_bond_positions(problem, sales)
    stated_buckets = sales["bucket"] if "bucket" in sales else [""] * len(sales)

    auctions = np.full(len(sales), NO_AUCTION)
    buckets = []
    rows = zip(sales.date.to_numpy(), bonds, stated_buckets, strict=True)
    for row, (day, bond, stated_bucket) in enumerate(rows):
        auctions[row] = matcher.choose_auction(day, bond, stated_bucket, taken=auctions)
        if auctions[row] != NO_AUCTION:
            buckets.append(problem.bucket.values[auctions[row]])
        elif stated_bucket:
            buckets.append(stated_bucket)
        else:
            buckets.append(matcher.choose_bucket(day, bond))
    return auctions, buckets


def _find_bond_positions(problem: Problem, sales: pd.DataFrame) -> np.ndarray:
    """Return the position of each sale's bond, or raise an `InputError` if one is unknown."""
    positions = problem.data.indexes["bond"].get_indexer(sales.bond)
    if (positions < 0).any():
        unknown = sales.bond[positions < 0].iloc[0]
        suggestion = suggest_alternatives(unknown, problem.bond.values)
        raise InputError(f"A sale names an unknown bond, {unknown!r}. {suggestion}")
    return positions


class _SaleMatcher:
    """Chooses the auction or the bucket that best fits a sale. A bond is given by its position."""

    def __init__(self, problem: Problem) -> None:
        self._dates = problem.date.values  # (auction)
        self._auction_buckets = problem.bucket.values  # (auction)
        self._years = problem.years.transpose("auction", "bond").values
        self._eligible = problem.eligible.transpose("auction", "bond").values
        self._buckets = problem.data.indexes["remit"]
        self._shortest = problem.shortest.values  # (bucket)
        self._longest = problem.longest.values  # (bucket)
        self._sells_instrument = match_bucket_instruments(problem).values  # (bucket, bond)

    def choose_auction(
        self, day: np.datetime64, bond: int, stated_bucket: str, taken: np.ndarray
    ) -> int:
        """Return the position of the auction on `day` that best fits a sale, or `NO_AUCTION`.

        Only auctions of `stated_bucket` are considered, unless it is blank. Among several, the best
        is one at which the bond is eligible, then one whose band is nearest to the bond's time to
        maturity, and then one that is not among the positions `taken` by earlier sales.
        """
        candidates = [
            auction
            for auction in np.flatnonzero(self._dates == day).tolist()
            if stated_bucket in ("", self._auction_buckets[auction])
        ]

        def rank(auction: int) -> tuple[bool, float, bool]:
            is_ineligible = not self._eligible[auction, bond]
            distance = self._measure_distance(self._auction_buckets[auction], day, bond)
            return is_ineligible, distance, auction in taken

        return min(candidates, key=rank, default=NO_AUCTION)

    def choose_bucket(self, day: np.datetime64, bond: int) -> str:
        """Return the name of the bucket whose band of maturity is nearest to the bond on `day`."""
        return min(self._buckets, key=lambda bucket: self._measure_distance(bucket, day, bond))

    def _measure_distance(self, bucket: str, day: np.datetime64, bond: int) -> float:
        """Return the years by which the bond, on `day`, lies outside the bucket's band of maturity.

        It is zero within the band, and infinite if the bucket sells another instrument.
        """
        position = self._buckets.get_loc(bucket)
        if not self._sells_instrument[position, bond]:
            return np.inf
        # `_years` has the years to maturity only at auctions, and `day` may have none. So take them
        # at the first auction, less the time from then until `day`.
        life = self._years[0, bond] - years_between(self._dates[0], day)
        shortest = self._shortest[position]
        longest = self._longest[position]
        if shortest < life <= longest:
            return 0
        return _MIN_DISTANCE_FROM_BAND + max(shortest - life, life - longest)


def record_sales(problem: Problem, sales: pd.DataFrame) -> Problem:
    """Return the problem with `sales` recorded as everything that its auctions have sold.

    `sold_cash` and `sold_count`, the cash raised and the number of sales on (auction, bond), are
    replaced. Wherever there was a sale, `price` and any `index_ratio` take its actual values in
    every scenario. Several sales of one bond at one auction are added up, at their weighted average
    price. The unit costs, which are derived from the prices, are not updated.
    """
    auctions, _ = match_auctions(problem, sales)
    is_unmatched = auctions == NO_AUCTION
    if is_unmatched.any():
        day = format_date(sales.date[is_unmatched].iloc[0].date())
        raise InputError(
            f"The archive has no auction for the sale of {day}. Correct its date, or "
            "start from the case, which can take sales outside the calendar."
        )
    positions = (auctions, _find_bond_positions(problem, sales))

    def sum_by_cell(amounts: np.ndarray | float) -> np.ndarray:
        """Add up an amount for each sale into an array on (auction, bond)."""
        totals = np.zeros((problem.sizes["auction"], problem.sizes["bond"]))
        np.add.at(totals, positions, amounts)
        return totals

    nominal = sales.nominal.to_numpy()
    indexed_nominal = nominal * find_sale_index_ratios(problem, sales, positions)
    cash = (indexed_nominal * sales.price.to_numpy() / PAR).round(CASH_DECIMALS)
    sold_count = sum_by_cell(1)
    sold_cash = sum_by_cell(cash)
    sold_indexed_nominal = sum_by_cell(indexed_nominal)

    is_sold = sold_count > 0
    if "index_ratio" in problem:
        actual_ratio = sold_indexed_nominal / np.where(is_sold, sum_by_cell(nominal), 1)
        index_ratio = _overwrite_where_sold(problem.index_ratio, actual_ratio, is_sold)
        problem = problem.assign(index_ratio=index_ratio)
    actual_price = PAR * sold_cash / np.where(is_sold, sold_indexed_nominal, 1)
    return problem.assign(
        sold_cash=(("auction", "bond"), sold_cash),
        sold_count=(("auction", "bond"), sold_count),
        price=_overwrite_where_sold(problem.price, actual_price, is_sold),
    )


def _overwrite_where_sold(
    array: xr.DataArray, actual: np.ndarray, is_sold: np.ndarray
) -> xr.Variable:
    """Return a copy of `array`, with the `actual` value in every scenario wherever `is_sold`.

    `array` is on (auction, scenario, bond), and the other two are on (auction, bond).
    """
    on_grid = array.variable.transpose(*GRID_DIMS)
    return on_grid.copy(data=np.where(is_sold[:, None], actual[:, None], on_grid.values))


def find_sale_index_ratios(
    problem: Problem, sales: pd.DataFrame, positions: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Return the index ratio of each sale, which is one unless its bond is index-linked.

    A linked sale takes the `index_ratio` that the table states, or else the expected ratio at its
    auction. For a past auction the ratio is known, and a stated one that contradicts it raises an
    `InputError`. `positions` holds two arrays: each sale's auction, and each sale's bond.
    """
    if "index_ratio" not in problem:
        return np.ones(len(sales))
    auction, bond = positions
    ratios = problem.index_ratio.transpose(*GRID_DIMS).values[auction, :, bond]  # (sale, scenario)
    # The mean is the first scenario's ratio plus the mean difference from it. A ratio that is the
    # same in every scenario then comes out exactly, with no rounding error.
    expected = ratios[:, 0] + (ratios - ratios[:, :1]) @ problem.probability.values
    stated = np.asarray(sales.get("index_ratio", np.nan), dtype=float)

    differs = abs(stated / expected - 1) > _INDEX_RATIO_TOLERANCE  # false where none is stated
    refuse_rows(
        sales.assign(true=expected)[problem.past.values[auction] & differs],
        "the index_ratio of {bond} on {date} is {index_ratio:g}, but the index gives {true:.5f}. "
        "Correct it, or leave it blank.",
    )
    is_indexed = mask_bonds_by_instrument(
        problem, lambda instrument: instrument.denomination.is_indexed
    )
    return np.where(is_indexed[bond] & ~np.isnan(stated), stated, expected)
