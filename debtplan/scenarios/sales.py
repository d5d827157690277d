"""Putting sales that have happened into a scenario set, as constants."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.inputs.tables.dates import iso, years_between
from debtplan.scenarios.arrays import GRID
from debtplan.scenarios.pricing import PAR


def match_auctions(terms: xr.Dataset, sales: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """For each sale, its auction's position (−1 if the calendar has none) and its bucket.

    Where a day has several auctions, a sale takes a free one whose band holds its bond.
    """
    dates, buckets, names = terms.date.values, terms.bucket.values, terms.remit.values
    years = terms.years.transpose("auction", "bond").values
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

    def distance(bucket: str, life: float) -> float:
        shortest, longest = bands[bucket]
        return 0 if shortest < life <= longest else 1e-9 + max(shortest - life, life - longest)

    for row, (day, bond, bucket) in enumerate(
        zip(sales.date.to_numpy(), bonds, stated, strict=True)
    ):
        life = years[0, bond] - years_between(dates[0], day)
        that_day = [a for a in np.flatnonzero(dates == day) if bucket in ("", buckets[a])]
        if that_day:
            found[row] = min(that_day, key=lambda a: (distance(buckets[a], life), a in found))
        nearest = bucket or min(names, key=lambda name: distance(name, life))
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
    cash, nominal, count = np.zeros((3, scenarios.sizes["auction"], scenarios.sizes["bond"]))
    np.add.at(cash, where, (sales.nominal * sales.price / PAR).to_numpy().round(8))
    np.add.at(nominal, where, sales.nominal.to_numpy())
    np.add.at(count, where, 1)
    paid = PAR * cash / np.where(count, nominal, 1)
    price = scenarios.price.transpose(*GRID.split())
    both = ("auction", "bond")
    return scenarios.assign(
        sold_cash=(both, cash),
        sold_count=(both, count),
        price=price.copy(data=np.where(count[:, None], paid[:, None], price.values)),
    )
