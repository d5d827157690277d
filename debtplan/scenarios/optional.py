"""Arrays that only some cases have, under names that a user's own column may already hold.

The attribute `built_in_arrays` lists those that are debtplan's. Any other is the user's, whatever
it is called. Where the user has the name, debtplan's array stands aside as `built_in_<name>`.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

OURS = "built_in_arrays"
_ASIDE = "built_in_"


class Array(NamedTuple):
    dims: str
    units: str
    meaning: str


MONEY, GRID = "million", "auction scenario bond"

OPTIONAL = {
    "auction_bond": Array("auction", "1", "the only bond that the auction may sell, or blank"),
    "total_amount": Array("", MONEY, "cash that all the buckets together must raise"),
    "amount_max": Array("remit", MONEY, "most cash that the bucket may raise, in a free split"),
    "max_age": Array("auction", "year", "most time from a bond's first issue to the auction"),
    "rest_days": Array("bond", "day", "least time between two sales of the bond"),
    "max_change": Array("auction", MONEY, "most change in size from the bucket's last auction"),
    "last_size": Array("remit", MONEY, "size of the bucket's last auction before the year"),
    "supply_shortest": Array("supply_band", "year", "the band's bonds have more than this to run"),
    "supply_longest": Array("supply_band", "year", "the band's bonds have at most this to run"),
    "supply_least": Array("supply_band", MONEY, "least cash to raise in the band"),
    "spread": Array(
        "bond", "1/year", "the shift of the zero curve that gives the bond's own price"
    ),
    "curve_moves": Array(
        "auction scenario curve_factor", "1/year", "level, slope and curvature, less their means"
    ),
    "final_curve_move": Array("scenario curve_factor", "1/year", "the same at the year's end"),
    "supply_most": Array("supply_band", MONEY, "most cash to raise in the band"),
    "linked": Array("bond", "1", "whether the bond is index-linked"),
    "index_lag": Array("bond", "month", "by how much its index lags, or 0"),
    "bucket_linked": Array("remit", "1", "whether the bucket sells index-linked bonds"),
    "index_ratio": Array(GRID, "1", "reference index over base index at settlement, or 1"),
    "opening_ratio": Array("bond", "1", "index ratio at the year's start"),
    "closing_ratio": Array("bond", "1", "expected index ratio at the year's end"),
    "least_ratio": Array("", "1", "least index ratio at which principal is repaid"),
    "index_unknown": Array("auction", "year", "span of the reference index not yet published"),
    "real_curve": Array("real_tenor", "1/year", "continuous real zero rates at the review"),
    "real_moves": Array(
        "auction scenario real_factor", "1", "real short rate and log index, less their means"
    ),
    "final_real_move": Array("scenario real_factor", "1", "the same at the year's end"),
    "index_surprise": Array("scenario later_year", "1", "later index over its mean, less one"),
    "convexity": Array("auction bond", "1", "what uncertain prices alone add to the horizon cost"),
    "bills_outstanding": Array("", MONEY, "stock of bills at the year's start"),
    "bills_min": Array("", MONEY, "least change in the stock of bills"),
    "bills_max": Array("", MONEY, "most change in the stock of bills"),
}
ALL_PRACTICE = "all of market practice"  # the row of `worth_of` that drops those rules together
# What a solve or a study adds.
OPTIONAL_RESULTS = {
    "shortfall": Array("scenario", MONEY, "the amount less the cash raised, at the short rate"),
    "bill_change": Array("scenario", MONEY, "change in the stock of bills"),
    "bill_cost": Array("", "1", "cost for each unit of cash raised by bills"),
    "point_nominal": Array(f"point {GRID}", MONEY, "nominal sold"),
    "dominated": Array("point", "1", "whether another point is cheaper, and no dearer in the tail"),
    "worth_of": Array("worth_row", "1", "the rule that was dropped"),
    "worth_least": Array("worth_row", MONEY, "least that the rule costs"),
    "worth_most": Array("worth_row", MONEY, "most that the rule costs"),
    "basis_point": Array("", MONEY, "cost of a basis point on every yield at issue"),
}


def stored_names(dataset: xr.Dataset) -> dict[str, str]:
    """For each optional array of debtplan's own, the name that it has in this dataset."""
    listed = str(dataset.attrs.get(OURS, "")).split()
    return {name.removeprefix(_ASIDE): name for name in listed if name in dataset.variables}


def aliases(dataset: xr.Dataset) -> dict[str, str]:
    """The same, and for an absent array a name that finds nothing."""
    return {name: _ASIDE + name for name in OPTIONAL} | stored_names(dataset)


def has(dataset: xr.Dataset, name: str) -> bool:
    return name in stored_names(dataset)


def ours(dataset: xr.Dataset, name: str) -> xr.DataArray:
    return dataset[stored_names(dataset)[name]]


def with_ours(dataset: xr.Dataset, arrays: Mapping[str, object]) -> xr.Dataset:
    if not arrays:
        return dataset
    names = stored_names(dataset)
    for name in arrays:
        names.setdefault(name, _ASIDE * (name in dataset.variables) + name)
    return _listing(dataset.assign({names[name]: array for name, array in arrays.items()}), names)


def without_ours(dataset: xr.Dataset, gone: Collection[str]) -> xr.Dataset:
    names = stored_names(dataset)
    dropped = [names.pop(name) for name in gone if name in names]
    return _listing(dataset.drop_vars(dropped), names)


def making_way_for(dataset: xr.Dataset, taken: Collection[str]) -> xr.Dataset:
    names = stored_names(dataset)
    moved = {name: _ASIDE + name for name in names.values() if name in taken}
    return _listing(dataset.rename(moved), names | moved) if moved else dataset


def _listing(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """`dataset` is a fresh copy, so its attributes may be replaced."""
    others = {key: value for key, value in dataset.attrs.items() if key != OURS}
    dataset.attrs = others | ({OURS: " ".join(sorted(names.values()))} if names else {})
    return dataset


def in_nominal(dataset: xr.Dataset) -> bool:
    """Whether increments and size limits are face amounts, and not cash."""
    return dataset.attrs.get("sizes") == "nominal"


def has_free_split(dataset: xr.Dataset) -> bool:
    return has(dataset, "total_amount")


def has_bills(dataset: xr.Dataset) -> bool:
    """Whether the change in their stock is a decision."""
    return has(dataset, "bills_min")


def linked_bonds(dataset: xr.Dataset) -> np.ndarray:
    """On (bond): whether it is index-linked."""
    if not has(dataset, "linked"):
        return np.zeros(dataset.sizes["bond"], dtype=bool)
    return ours(dataset, "linked").values.astype(bool)


def uplift(dataset: xr.Dataset, name: str) -> xr.DataArray | float:
    """One of the index ratios, or 1 in a case with no linked bonds."""
    return ours(dataset, name) if has(dataset, name) else 1.0


def cash_price(dataset: xr.Dataset) -> xr.DataArray:
    """The cash that 100 of nominal raises: the clean price, times any index ratio."""
    price = dataset.price
    return price * ours(dataset, "index_ratio").variable if has(dataset, "index_ratio") else price
