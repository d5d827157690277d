"""What a strategy reads beside the stock: its settings, and the forecast of borrowing and GDP."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.table_checks import TRUST_HINT, require_rows
from debtplan.inputs.settings import StrictSettings
from debtplan.inputs.tables.dates import add_months, as_day
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.text import match_spelling

_FORECAST_COLUMNS = {
    "date": Column("date", aliases=("start", "year_start")),
    "borrowing": Column("amount", aliases=("net_cash_requirement", "cgncr", "net_borrowing")),
    "gdp": Column("amount", aliases=("nominal_gdp",)),
}
_KEYS_BY_BUCKET = ("mix", "maturity", "share")


class Strategy(StrictSettings):
    """The `[strategy]` table. Shares are fractions."""

    years: int = Field(10, ge=1, le=30)
    mix: dict[str, float] = {}
    maturity: dict[str, float] = {}
    borrowing_sd: float = Field(0.0, ge=0, le=0.2)
    price_impact_bp: float = Field(50.0, ge=0, le=10_000)
    share: dict[str, tuple[float, float]] = {}
    max_change: float | None = Field(None, ge=0, le=1)
    average_maturity: tuple[float, float] | None = None
    max_due: float | None = Field(None, ge=0, le=1)
    max_refixing: float | None = Field(None, ge=0, le=1)
    bills: tuple[float, float] | None = None
    cvar_limit: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        shares = {f"the share of {name}": ends for name, ends in self.share.items()}
        for what, ends in (shares | {"bills": self.bills}).items():
            if ends and not 0 <= ends[0] <= ends[1] <= 1:
                raise ValueError(f"{what} is [least, most] as fractions, such as [0.1, 0.3]")
        if self.average_maturity and self.average_maturity[0] > self.average_maturity[1]:
            raise ValueError("average_maturity is [least, most] in years, such as [12, 60]")
        if not all(0.5 <= years <= 100 for years in self.maturity.values()):
            raise ValueError("each maturity is from 0.5 to 100 years")
        return self

    def within(self, buckets: Collection[str], where: str) -> Self:
        """With each bucket's name as the remit spells it."""
        named = {
            key: _match_bucket_names(getattr(self, key), buckets, f"{where} {key}")
            for key in _KEYS_BY_BUCKET
        }
        least, most = np.array([named["share"].get(name, (0, 1)) for name in buckets]).sum(axis=0)
        if not least - 1e-9 <= 1 <= most + 1e-9:
            raise InputError(
                f"{where} share: the buckets' shares add up to between {least:g} and {most:g}, "
                "which leaves out 1. Widen one."
            )
        named["mix"] = named["mix"] and normalise_mix(self.mix, buckets, f"{where} mix")
        return self.model_copy(update=named)


def _match_bucket_names(
    given: Mapping[str, object], buckets: Collection[str], where: str
) -> dict[str, object]:
    named = {match_spelling(name, buckets): value for name, value in given.items()}
    for name in named.keys() - set(buckets):
        raise InputError(f"{where}: no bucket is {name!r}. {suggest_alternatives(name, buckets)}")
    return named


def normalise_mix(
    shares: Mapping[str, float], buckets: Collection[str], where: str
) -> dict[str, object]:
    """A share for every bucket. Those left out have none, and rounding is made good."""
    given = pd.to_numeric(
        pd.Series(_match_bucket_names(shares, buckets, where), dtype=object), errors="coerce"
    )
    if not ((given >= 0).all() and abs(given.sum() - 1) < 0.0101):
        raise InputError(
            f"{where}: the shares add up to {given.sum():g}. Give fractions of the bonds sold, "
            f"from 0 up, that add up to 1. The buckets are {', '.join(buckets)}."
        )
    return (given / given.sum()).reindex(list(buckets), fill_value=0.0).to_dict()


def read_forecast(
    path: Path, start: np.datetime64, stock: float, reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Borrowing and GDP, for each year from the case's own on. `stock` is the debt's nominal."""
    table = require_rows(read_table(path, _FORECAST_COLUMNS, reading, notes, ["forecast"]), path)
    table = table[list(_FORECAST_COLUMNS)].sort_values("date", kind="stable")
    refuse_rows(table[table.date.duplicated()], "{date} is given twice. Remove one row.")
    years = (table.date - pd.Timestamp(start)).dt.days / 365.25
    refuse_rows(
        table[table.date.dt.month != pd.Timestamp(start).month],
        f"{{date}} is not the start of a financial year. Date rows as the case's: {start}.",
    )
    table, years = table[years > -0.5], years[years > -0.5].round().tolist()
    for year in sorted(set(range(max(len(years), 1))) - set(years)):
        raise InputError(
            f"{path}: has no row for the year from {as_day(add_months(start, 12 * year))}. Give "
            "one for each year, from the case's own on."
        )
    refuse_rows(table[table.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        _require_millions(table, stock)
    return table


def _require_millions(table: pd.DataFrame, stock: float) -> None:
    remedy = "Give it in millions, as the stock is, and for a whole year. " + TRUST_HINT
    first, share = table[:1], table.borrowing.abs() / table.gdp
    refuse_rows(
        first[~(stock / first.gdp).between(0.01, 4) & (stock > 0)],
        f"gdp is {{gdp:,g}}, beside a stock of {stock:,.0f}. {remedy}",
    )
    refuse_rows(
        table[abs(np.log(table.gdp).diff()) > 0.7],
        "gdp leaps to {gdp:,g} from the year before. " + remedy,
    )
    refuse_rows(
        table[
            (share > min(max(0.2, 5 * share.median()), 0.5)) | ((share > 0) & (share.max() < 2e-4))
        ],
        "borrowing is {borrowing:,g}, beside a gdp of {gdp:,g}. " + remedy,
    )
