"""Read the table of bonds' market prices, from which each bond's spread to the curve is found."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.table_checks import (
    BOND_ID_COLUMN,
    CLEAN_PRICE_RANGE,
    NOT_CLEAN_PRICE_HEADINGS,
)
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.text import match_spelling
from debtplan.phrases import format_list

_PRICE_COLUMNS = {
    "date": Column("day", aliases=("close_of_business_date", "trade_date", "price_date")),
    "bond": BOND_ID_COLUMN,
    "price": Column(
        "number",
        aliases=("clean", "clean_price", "price_clean"),
        blank_ok=True,
        excluded_words=NOT_CLEAN_PRICE_HEADINGS,
    ),
}


def read_prices(
    path: Path, bonds: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Return the clean prices of `bonds`, as the columns `date`, `bond` and `price`.

    A published file covers the whole market, so other bonds are left out, with a note. Rows with a
    blank price, and exact repeats of a row, are dropped.
    """
    table = read_table(path, _PRICE_COLUMNS, reading, notes, ["prices"])
    prices = table[list(_PRICE_COLUMNS)].dropna()
    prices.attrs.clear()

    spelling = {bond: match_spelling(bond, bonds) for bond in prices.bond.unique()}
    prices["bond"] = prices.bond.map(spelling)
    is_known = prices.bond.isin(list(bonds))
    if not is_known.any():
        raise InputError(f"{path}: has no price of a bond in the bonds file. Use the same ids.")
    if not is_known.all():
        unknown = format_list(prices.bond[~is_known].unique().tolist(), max_shown=3)
        notes.append(f"{path}: left out, as not in the bonds file: {unknown}.")

    prices = prices[is_known].drop_duplicates()
    refuse_rows(
        prices[~prices.price.between(*CLEAN_PRICE_RANGE)],
        "the price is {price:g}. Give the clean price for 100 of nominal.",
    )
    refuse_rows(
        prices[prices.duplicated(["date", "bond"])], "{bond} has two prices on {date}. Remove one."
    )
    return prices
