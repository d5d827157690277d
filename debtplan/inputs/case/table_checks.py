"""The column definitions, checks and small operations that several of a case's tables share."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import advise_read_setting
from debtplan.inputs.tables.table import refuse_rows
from debtplan.inputs.tables.text import match_spelling

# Headings that can only mean a bond's identifier. "security" and "code" are vaguer.
BOND_ID_HEADINGS = ("isin", "isin_code", "cusip", "bond_id", "id", "security_id")
BOND_ID_COLUMN = Column("text", aliases=(*BOND_ID_HEADINGS, "security", "code"))
AUCTION_DATE_COLUMN = Column(
    "day", aliases=("auction_date", "operation_date", "trade_date", "sale_date")
)
# Words in a heading which show that its column is not a nominal amount, or not a clean price.
NOT_NOMINAL_HEADINGS = r"cash|proceeds|market value|uplift"
NOT_CLEAN_PRICE_HEADINGS = r"dirty|gross|full|invoice|all.in|(incl|with|plus)\w*\W+accrued|yield"

# The last sentence of each error about a likely mistake. It says how to overrule the check.
TRUST_HINT = "If it is right: " + advise_read_setting("trust", "true")

# A clean price outside this range is taken not to be per 100 of nominal.
CLEAN_PRICE_RANGE = (5, 400)

# An amount this many times larger or smaller than its column's median is likely in other units.
_OUTLIER_FACTOR = 200


def require_rows(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return the table that was read from `path`, or refuse it if it has no rows."""
    if table.empty:
        raise InputError(f"{path}: has a header but no rows. Add them, or export it again.")
    return table


def refuse_outlying_amounts(table: pd.DataFrame, column: str) -> None:
    """Refuse a positive amount that is so far from its column's median as to be in other units."""
    amounts = table[column]
    is_positive = amounts > 0
    median = amounts[is_positive].median()
    ratio = amounts / median
    is_outlier = (ratio < 1 / _OUTLIER_FACTOR) | (ratio > _OUTLIER_FACTOR)
    refuse_rows(
        table[is_positive & is_outlier],
        f"{column} is {{{column}:,g}}, where others are near {median:,g}. "
        "Is it in billions or in units? Every amount is in millions. " + TRUST_HINT,
    )


def match_labels(given: pd.Series, known: Collection[str], what: str) -> pd.Series:
    """Return each label as `known` spells it, and refuse the first that is not known.

    Parameters
    ----------
    given
        The labels as a file has them, in any letter case, indexed by their location in it.
    known
        The valid labels.
    what
        What each label should be, such as `bucket of case.toml`, for the error message.
    """
    spelling = {label: match_spelling(label, known) for label in given.unique()}
    for location, label in given.items():
        if spelling[label] not in known:
            suggestion = suggest_alternatives(label, known)
            raise InputError(f"{location}: {label!r} is not a {what}. {suggestion}")
    return given.map(spelling)


def make_blank_cells(table: pd.DataFrame) -> dict[str, bool | str]:
    """Return the blank value of each boolean or text column: False, or the empty string.

    When rows that lack such a column are appended to a table, pandas fills the gaps with NaN, which
    changes the column's type. Filling them with these values first keeps it.
    """
    return {
        name: False if column.dtype == bool else ""
        for name, column in table.items()
        if column.dtype.kind in "bOT"  # booleans, objects and strings
    }
