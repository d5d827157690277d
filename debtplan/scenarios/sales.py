"""Putting sales that have happened into a scenario set, as constants."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.files import PathLike
from debtplan.inputs.case.sales import SaleTerms, agreeing, read_sales
from debtplan.inputs.tables.dates import as_day, iso, local_days, years_between
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import refuse
from debtplan.phrases import counted
from debtplan.scenarios.arrays import GRID
from debtplan.scenarios.optional import cash_price, has, in_nominal, linked_bonds, ours, with_ours
from debtplan.scenarios.pricing import PAR

Sales: TypeAlias = pd.DataFrame | PathLike


def sales_before(
    day: np.datetime64, sold: Sales, terms: SaleTerms
) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    if isinstance(sold, pd.DataFrame):
        if absent := {"date", "bond", "nominal", "price"} - set(sold):
            raise InputError(f"The table of sales lacks {', '.join(sorted(absent))}. Add them.")
        sales = sold.assign(date=local_days(sold.date))
        sound = (sales.nominal > 0) & (sales.price > 0) & sales.date.notna()
        refuse(sales[~sound], "a sale needs a date, and a nominal and a price above zero.")
        if differing := int((fetched_price(sales) != sales.price).sum()):
            notes.append(
                f"The table of sales: in {counted(differing, 'row')}, cash is not nominal times "
                "price, and was left out. With price impact, give the conceded price."
            )
        sales = agreeing(sales, terms, "The table of sales", notes)
    else:
        sales = read_sales(Path(sold), terms, notes)
    refuse(
        sales[sales.date < terms.start],
        f"the sale of {{date}} is before the year began on {terms.start}. Remove it.",
    )
    if later := int((sales.date >= day).sum()):
        notes.append(f"Left out {later} of the sales given, which are dated {day} or later.")
    return sales[sales.date < day], notes


def fetched_price(sales: pd.DataFrame) -> pd.Series:
    """The price that a table's cash implies, where that is not its `price`."""
    cash = pd.to_numeric(sales.get("cash", np.nan), errors="coerce")
    implied = PAR * cash / sales.nominal / sales.get("index_ratio", 1)
    return sales.price.mask(abs(implied / sales.price - 1) > 1e-8, implied)


def sale_terms_of(scenarios: xr.Dataset, reading: Reading) -> SaleTerms:
    dates = scenarios.date.values
    settlement = scenarios.get("settlement", scenarios.date).values
    auctions = {"date": dates, "settlement": settlement, "bucket": scenarios.bucket.values}
    if has(scenarios, "auction_bond"):
        auctions["bond"] = ours(scenarios, "auction_bond").values
    return SaleTerms(
        as_day(scenarios.attrs.get("start", dates[0])),
        scenarios.bond.values.tolist(),
        scenarios.remit.values.tolist(),
        pd.DataFrame(auctions),
        (float(scenarios.auction_min.min()), float(scenarios.auction_max.max())),
        reading,
        has(scenarios, "linked"),
    )


def match_auctions(terms: xr.Dataset, sales: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """For each sale, its auction's position (−1 if the calendar has none) and its bucket.

    Where a day has several auctions, a sale takes a free one that may sell its bond.
    """
    dates, buckets, names = terms.date.values, terms.bucket.values, terms.remit.values
    years = terms.years.transpose("auction", "bond").values
    eligible = terms.eligible.transpose("auction", "bond").values
    bonds = terms.indexes["bond"].get_indexer(sales.bond)
    for bond in sales.bond[bonds < 0]:
        raise InputError(
            f"A sale names an unknown bond, {bond!r}. {suggest(bond, terms.bond.values)}"
        )
    bands = dict(
        zip(names, zip(terms.shortest.values, terms.longest.values, strict=True), strict=True)
    )
    stated = sales["bucket"] if "bucket" in sales else [""] * len(sales)
    found, homes = np.full(len(sales), -1), []

    linked = linked_bonds(terms)
    sells_linked = set(names[ours(terms, "bucket_linked").values > 0] if linked.any() else ())

    def distance(bucket: str, life: float, bond: int) -> float:
        shortest, longest = bands[bucket]
        if linked[bond] != (bucket in sells_linked):
            return np.inf
        return 0 if shortest < life <= longest else 1e-9 + max(shortest - life, life - longest)

    for row, (day, bond, bucket) in enumerate(
        zip(sales.date.to_numpy(), bonds, stated, strict=True)
    ):
        life = years[0, bond] - years_between(dates[0], day)
        that_day = [a for a in np.flatnonzero(dates == day) if bucket in ("", buckets[a])]
        if that_day:
            found[row] = min(
                that_day,
                key=lambda a: (not eligible[a, bond], distance(buckets[a], life, bond), a in found),
            )
        nearest = bucket or min(names, key=lambda name: distance(name, life, bond))
        homes.append(buckets[found[row]] if that_day else nearest)
    return found, homes


def with_sales(scenarios: xr.Dataset, sales: pd.DataFrame) -> xr.Dataset:
    """Record `sales` (date, bond, nominal, price) as all that the past auctions sold."""
    auctions, _ = match_auctions(scenarios, sales)
    for day in sales.date[auctions < 0]:
        raise InputError(
            f"The archive has no auction for the sale of {iso(day.date())}. Correct its date, or "
            "start from the case, which can take sales outside the calendar."
        )
    where = auctions, scenarios.indexes["bond"].get_indexer(sales.bond)
    face = sales.nominal.to_numpy() * sale_ratios(scenarios, sales, where)
    totals = np.zeros((4, scenarios.sizes["auction"], scenarios.sizes["bond"]))
    amounts = (face * sales.price.to_numpy() / PAR).round(8), face, sales.nominal.to_numpy(), 1
    for total, amount in zip(totals, amounts, strict=True):
        np.add.at(total, where, amount)
    cash, indexed, nominal, count = totals

    def as_sold(array: xr.DataArray, part: np.ndarray, whole: np.ndarray) -> xr.Variable:
        grid, real = array.variable.transpose(*GRID.split()), part / np.where(count, whole, 1)
        return grid.copy(data=np.where(count[:, None], real[:, None], grid.values))

    if has(scenarios, "index_ratio"):
        ratio = as_sold(ours(scenarios, "index_ratio"), indexed, nominal)
        scenarios = with_ours(scenarios, {"index_ratio": ratio})
    both = ("auction", "bond")
    return scenarios.assign(
        sold_cash=(both, cash),
        sold_count=(both, count),
        price=as_sold(scenarios.price, PAR * cash, indexed),
    )


def sale_ratios(
    s: xr.Dataset, sales: pd.DataFrame, where: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Each sale's own `index_ratio`, or else the expected one at its auction and bond."""
    if not has(s, "index_ratio"):
        return np.ones(len(sales))
    ratios = ours(s, "index_ratio").transpose(*GRID.split()).values[where[0], :, where[1]]
    expected = ratios[:, 0] + (ratios - ratios[:, :1]) @ s.probability.values
    stated = np.asarray(sales.get("index_ratio", np.nan), dtype=float)
    wrong = s.past.values[where[0]] & (abs(stated / expected - 1) > 1e-4)
    refuse(
        sales.assign(true=expected)[wrong],
        "the index_ratio of {bond} on {date} is {index_ratio:g}, but the index gives {true:.5f}. "
        "Correct it, or leave it blank.",
    )
    return np.where(np.isnan(stated) | ~linked_bonds(s)[where[1]], expected, stated)


def sold_size(scenarios: xr.Dataset) -> xr.DataArray:
    """On (auction, bond): what was sold, in the units of the size limits."""
    if not in_nominal(scenarios):
        return scenarios.sold_cash
    return sold_nominal(scenarios)


def sold_nominal(scenarios: xr.Dataset) -> xr.DataArray:
    return PAR * scenarios.sold_cash / cash_price(scenarios.isel(scenario=0, drop=True))
