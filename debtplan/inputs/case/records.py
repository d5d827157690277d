"""A case's tables of auctions and of the economy, and what all its tables share."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading, read_setting
from debtplan.inputs.tables.table import read_table, refuse
from debtplan.inputs.tables.text import spelt

BOND = Column(
    "text",
    aliases=("isin", "isin_code", "cusip", "bond_id", "id", "security_id", "security", "code"),
)
DAY = Column("day", aliases=("auction_date", "operation_date", "trade_date", "sale_date"))
NOT_NOMINAL = r"cash|proceeds|market value|uplift"
TRUST = "If it is right: " + read_setting("trust", "true")
_SIZE = r"(_?(auction|size|amount|cash|issue|offer)){0,2}"
_AUCTIONS = {
    "date": DAY,
    "bucket": Column("text", aliases=("sector", "maturity_bucket", "maturity_sector", "segment")),
    "auction_min": Column(
        "amount", False, resembles=rf"^(auction_|size_)?min(imum)?{_SIZE}(_m|_bn)?$"
    ),
    "auction_max": Column(
        "amount", False, resembles=rf"^(auction_|size_)?max(imum)?{_SIZE}(_m|_bn)?$"
    ),
    "bond": Column("text", False, strict=True),
    "settlement": Column("day", False, strict=True),
}
_NEAR_AUCTION_COLUMNS = {
    "bond": [*BOND.aliases[:6], "gilt"],
    "settlement": ["settlement_date", "settles", "settle_date", "issue_date"],
}
_ECONOMY = {"date": Column("date"), "net_debt": Column("amount"), "gdp": Column("amount")}


def refuse_odd_sizes(table: pd.DataFrame, column: str) -> None:
    sizes = table[column]
    ratio = sizes / sizes[sizes > 0].median()
    refuse(
        table[(sizes > 0) & ((ratio < 1 / 200) | (ratio > 200))],
        f"{column} is {{{column}:,g}}, where others are near {sizes[sizes > 0].median():,g}. "
        "Is it in billions or in units? Every amount is in millions. " + TRUST,
    )


def read_auctions(
    path: Path, buckets: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    auctions = with_rows(read_table(path, _AUCTIONS, reading, notes, ["auctions"]), path)
    if "status" in auctions and auctions.status.dtype.kind in "OT" and not reading.trust:
        refuse(
            auctions[auctions.status.str.contains("(?i)cancel|postpone|withdraw")],
            "the auction of {date} is marked {status!r}, but would be planned. Remove its row. "
            + TRUST,
        )
    for name, others in _NEAR_AUCTION_COLUMNS.items():
        for own in () if name in auctions else auctions.columns.intersection(others):
            notes.append(f"{path}: {own!r} is only your own column. Call it {name!r} to apply it.")
    return auctions.assign(bucket=matched(auctions.bucket, buckets, "bucket of case.toml"))


def read_economy(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    economy = with_rows(read_table(path, _ECONOMY, reading, notes, ["economy"]), path)[
        list(_ECONOMY)
    ]
    economy = economy.drop_duplicates()
    refuse(economy[economy.date.duplicated()], "{date} is given twice. Remove one row.")
    refuse(economy[economy.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        refuse(
            economy[~(economy.net_debt.abs() / economy.gdp).between(0.004, 4)],
            "net_debt is {net_debt:,g} and gdp {gdp:,g}. Give both in millions, and gdp for a "
            "whole year. " + TRUST,
        )
    return economy.sort_values("date")


def with_rows(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{path}: has a header but no rows. Add them, or export it again.")
    return table


def matched(given: pd.Series, known: Collection[str], what: str) -> pd.Series:
    """Each label in its known spelling."""
    spelling = {name: spelt(name, known) for name in given.unique()}
    for place, name in given.items():
        if spelling[name] not in known:
            raise InputError(f"{place}: {name!r} is not a {what}. {suggest(name, known)}")
    return given.map(spelling)
