"""A case's tables of auctions and of the economy, and what all its tables share."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.text import match_spelling

BOND_ID_COLUMN = Column(
    "text",
    aliases=("isin", "isin_code", "cusip", "bond_id", "id", "security_id", "security", "code"),
)
AUCTION_DATE_COLUMN = Column(
    "day", aliases=("auction_date", "operation_date", "trade_date", "sale_date")
)
NOT_NOMINAL_HEADINGS = r"cash|proceeds|market value|uplift"
TRUST_HINT = "If it is right: " + advise_read_setting("trust", "true")
_SIZE_WORDS = r"(_?(auction|size|amount|cash|issue|offer)){0,2}"
_AUCTION_COLUMNS = {
    "date": AUCTION_DATE_COLUMN,
    "bucket": Column("text", aliases=("sector", "maturity_bucket", "maturity_sector", "segment")),
    "auction_min": Column(
        "amount", False, resembles=rf"^(auction_|size_)?min(imum)?{_SIZE_WORDS}(_m|_bn)?$"
    ),
    "auction_max": Column(
        "amount", False, resembles=rf"^(auction_|size_)?max(imum)?{_SIZE_WORDS}(_m|_bn)?$"
    ),
    "bond": Column("text", False, strict=True),
    "settlement": Column("day", False, strict=True),
}
_LOOKALIKE_HEADINGS = {
    "bond": [*BOND_ID_COLUMN.aliases[:6], "gilt"],
    "settlement": ["settlement_date", "settles", "settle_date", "issue_date"],
}
_ECONOMY_COLUMNS = {"date": Column("date"), "net_debt": Column("amount"), "gdp": Column("amount")}


def refuse_outlying_amounts(table: pd.DataFrame, column: str) -> None:
    sizes = table[column]
    ratio = sizes / sizes[sizes > 0].median()
    refuse_rows(
        table[(sizes > 0) & ((ratio < 1 / 200) | (ratio > 200))],
        f"{column} is {{{column}:,g}}, where others are near {sizes[sizes > 0].median():,g}. "
        "Is it in billions or in units? Every amount is in millions. " + TRUST_HINT,
    )


def read_auctions(
    path: Path, buckets: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    auctions = require_rows(read_table(path, _AUCTION_COLUMNS, reading, notes, ["auctions"]), path)
    if "status" in auctions and auctions.status.dtype.kind in "OT" and not reading.trust:
        refuse_rows(
            auctions[auctions.status.str.contains("(?i)cancel|postpone|withdraw")],
            "the auction of {date} is marked {status!r}, but would be planned. Remove its row. "
            + TRUST_HINT,
        )
    for name, others in _LOOKALIKE_HEADINGS.items():
        for own in () if name in auctions else auctions.columns.intersection(others):
            notes.append(f"{path}: {own!r} is only your own column. Call it {name!r} to apply it.")
    return auctions.assign(bucket=match_labels(auctions.bucket, buckets, "bucket of case.toml"))


def read_economy(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    economy = require_rows(read_table(path, _ECONOMY_COLUMNS, reading, notes, ["economy"]), path)[
        list(_ECONOMY_COLUMNS)
    ]
    economy = economy.drop_duplicates()
    refuse_rows(economy[economy.date.duplicated()], "{date} is given twice. Remove one row.")
    refuse_rows(economy[economy.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        refuse_rows(
            economy[~(economy.net_debt.abs() / economy.gdp).between(0.004, 4)],
            "net_debt is {net_debt:,g} and gdp {gdp:,g}. Give both in millions, and gdp for a "
            "whole year. " + TRUST_HINT,
        )
    return economy.sort_values("date")


def require_rows(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{path}: has a header but no rows. Add them, or export it again.")
    return table


def match_labels(given: pd.Series, known: Collection[str], what: str) -> pd.Series:
    """Each label in its known spelling."""
    spelling = {name: match_spelling(name, known) for name in given.unique()}
    for place, name in given.items():
        if spelling[name] not in known:
            raise InputError(
                f"{place}: {name!r} is not a {what}. {suggest_alternatives(name, known)}"
            )
    return given.map(spelling)
