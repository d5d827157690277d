"""The table of bonds' market prices."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.sales import CLEAN_PRICE_COLUMN
from debtplan.inputs.case.table_checks import BOND_ID_COLUMN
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
        True,
        ("clean", "clean_price", "price_clean"),
        True,
        excluded_words=CLEAN_PRICE_COLUMN.excluded_words,
    ),
}


def read_prices(
    path: Path, bonds: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Clean prices of the case's own bonds: date, bond and price."""
    prices = read_table(path, _PRICE_COLUMNS, reading, notes, ["prices"])[
        list(_PRICE_COLUMNS)
    ].dropna()
    prices.attrs.clear()
    prices["bond"] = prices.bond.map(
        {name: match_spelling(name, bonds) for name in prices.bond.unique()}
    )
    known = prices.bond.isin(list(bonds))
    if not known.any():
        raise InputError(f"{path}: has no price of a bond in the bonds file. Use the same ids.")
    if not known.all():
        others = format_list(prices.bond[~known].unique().tolist(), 3)
        notes.append(f"{path}: left out, as not in the bonds file: {others}.")
    prices = prices[known].drop_duplicates()
    refuse_rows(
        prices[~prices.price.between(5, 400)],
        "the price is {price:g}. Give the clean price for 100.",
    )
    refuse_rows(
        prices[prices.duplicated(["date", "bond"])], "{bond} has two prices on {date}. Remove one."
    )
    return prices
