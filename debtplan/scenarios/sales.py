"""Putting sales that have happened into a scenario set, as constants."""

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

Sales: TypeAlias = pd.DataFrame | PathLike


def read_sales_before(
    day: np.datetime64, sold: Sales, terms: SaleTerms
) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    if isinstance(sold, pd.DataFrame):
        if absent := {"date", "bond", "nominal", "price"} - set(sold):
            raise InputError(f"The table of sales lacks {', '.join(sorted(absent))}. Add them.")
        sales = sold.assign(date=to_local_days(sold.date))
        sound = (sales.nominal > 0) & (sales.price > 0) & sales.date.notna()
        refuse_rows(sales[~sound], "a sale needs a date, and a nominal and a price above zero.")
        if differing := int((compute_realised_price(sales) != sales.price).sum()):
            notes.append(
                f"The table of sales: in {format_count(differing, 'row')}, cash is not nominal times "
                "price, and was left out. With price impact, give the conceded price."
            )
        sales = reconcile_sales(sales, terms, "The table of sales", notes)
    else:
        sales = read_sales(Path(sold), terms, notes)
    refuse_rows(
        sales[sales.date < terms.start],
        f"the sale of {{date}} is before the year began on {terms.start}. Remove it.",
    )
    if later := int((sales.date >= day).sum()):
        notes.append(f"Left out {later} of the sales given, which are dated {day} or later.")
    return sales[sales.date < day], notes


def compute_realised_price(sales: pd.DataFrame) -> pd.Series:
    """The price that a table's cash implies, where that is not its `price`."""
    cash = pd.to_numeric(sales.get("cash", np.nan), errors="coerce")
    implied = PAR * cash / sales.nominal / sales.get("index_ratio", 1)
    return sales.price.mask(abs(implied / sales.price - 1) > 1e-8, implied)


def build_sale_terms(problem: Problem, reading: Reading) -> SaleTerms:
    """Return what a table of sales must agree with, where there is no case to tell."""
    dates = problem.date.values
    settlement = problem.settlement.values if "settlement" in problem else dates
    auctions = {"date": dates, "settlement": settlement, "bucket": problem.bucket.values}
    if "auction_bond" in problem:
        auctions["bond"] = problem.auction_bond.values
    return SaleTerms(
        as_day(dates[0]) if problem.meta.start is None else problem.start,
        problem.bond.values.tolist(),
        problem.remit.values.tolist(),
        pd.DataFrame(auctions),
        (float(problem.auction_min.min()), float(problem.auction_max.max())),
        reading,
        linked="index_ratio" in problem,
    )


def match_auctions(problem: Problem, sales: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Return for each sale its auction's position (−1 if the calendar has none) and its bucket.

    Where a day has several auctions, a sale takes a free one that may sell its bond.
    """
    dates, buckets = problem.date.values, problem.bucket.values
    years = problem.years.transpose("auction", "bond").values
    eligible = problem.eligible.transpose("auction", "bond").values
    bonds = problem.data.indexes["bond"].get_indexer(sales.bond)
    if (bonds < 0).any():
        unknown = sales.bond[bonds < 0].iloc[0]
        raise InputError(
            f"A sale names an unknown bond, {unknown!r}. {suggest_alternatives(unknown, problem.bond.values)}"
        )
    names = problem.data.indexes["remit"]
    shortest, longest = problem.shortest.values, problem.longest.values
    sells_kind = match_bucket_instruments(problem).values

    def distance(bucket: str, life: float, bond: int) -> float:
        """Return the years by which a bond misses the bucket's band."""
        row = names.get_loc(bucket)
        if not sells_kind[row, bond]:
            return np.inf
        if shortest[row] < life <= longest[row]:
            return 0
        return 1e-9 + max(shortest[row] - life, life - longest[row])

    stated = sales["bucket"] if "bucket" in sales else [""] * len(sales)
    found, homes = np.full(len(sales), -1), []
    each_sale = zip(sales.date.to_numpy(), bonds, stated, strict=True)
    for row, (day, bond, bucket) in enumerate(each_sale):
        life = years[0, bond] - years_between(dates[0], day)
        that_day = [a for a in np.flatnonzero(dates == day) if bucket in ("", buckets[a])]
        if that_day:
            found[row] = min(
                that_day,
                key=lambda a: (not eligible[a, bond], distance(buckets[a], life, bond), a in found),
            )
            homes.append(buckets[found[row]])
        else:
            homes.append(bucket or min(names, key=lambda name: distance(name, life, bond)))
    return found, homes


def record_sales(problem: Problem, sales: pd.DataFrame) -> Problem:
    """Record `sales` (date, bond, nominal, price) as all that the past auctions sold."""
    auctions, _ = match_auctions(problem, sales)
    if (auctions < 0).any():
        day = format_date(sales.date[auctions < 0].iloc[0].date())
        raise InputError(
            f"The archive has no auction for the sale of {day}. Correct its date, or "
            "start from the case, which can take sales outside the calendar."
        )
    where = auctions, problem.data.indexes["bond"].get_indexer(sales.bond)

    def add_up(amounts: np.ndarray | float) -> np.ndarray:
        totals = np.zeros((problem.sizes["auction"], problem.sizes["bond"]))
        np.add.at(totals, where, amounts)
        return totals

    face = sales.nominal.to_numpy() * find_sale_index_ratios(problem, sales, where)
    cash = add_up((face * sales.price.to_numpy() / PAR).round(8))
    count = add_up(1)

    def as_sold(array: xr.DataArray, part: np.ndarray, whole: np.ndarray) -> xr.Variable:
        """Put part over whole in every scenario, wherever there was a sale."""
        grid = array.variable.transpose(*GRID_DIMS)
        actual = part / np.where(count, whole, 1)
        return grid.copy(data=np.where(count[:, None], actual[:, None], grid.values))

    if "index_ratio" in problem:
        nominal = add_up(sales.nominal.to_numpy())
        problem = problem.assign(index_ratio=as_sold(problem.index_ratio, add_up(face), nominal))
    return problem.assign(
        sold_cash=(("auction", "bond"), cash),
        sold_count=(("auction", "bond"), count),
        price=as_sold(problem.price, PAR * cash, add_up(face)),
    )


def find_sale_index_ratios(
    problem: Problem, sales: pd.DataFrame, where: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Return each sale's own `index_ratio`, or else the expected one at its auction and bond."""
    if "index_ratio" not in problem:
        return np.ones(len(sales))
    auction, bond = where
    ratios = problem.index_ratio.transpose(*GRID_DIMS).values[auction, :, bond]  # (sale, scenario)
    # Taken about the first scenario, so that a ratio that is already known stays exact.
    expected = ratios[:, 0] + (ratios - ratios[:, :1]) @ problem.probability.values
    stated = np.asarray(sales.get("index_ratio", np.nan), dtype=float)
    wrong = problem.past.values[auction] & (abs(stated / expected - 1) > 1e-4)
    refuse_rows(
        sales.assign(true=expected)[wrong],
        "the index_ratio of {bond} on {date} is {index_ratio:g}, but the index gives {true:.5f}. "
        "Correct it, or leave it blank.",
    )
    is_indexed = mask_bonds_by_instrument(
        problem, lambda instrument: instrument.denomination.is_indexed
    )
    return np.where(is_indexed[bond] & ~np.isnan(stated), stated, expected)
