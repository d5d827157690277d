"""Read the table of net debt and GDP, from which a back-test works out the debt ratio."""

from pathlib import Path

import pandas as pd

from debtplan.inputs.case.table_checks import TRUST_HINT, require_rows
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows

_ECONOMY_COLUMNS = {"date": Column("date"), "net_debt": Column("amount"), "gdp": Column("amount")}

# A ratio of net debt to GDP outside this range suggests that the two are in different units.
_DEBT_RATIO_RANGE = (0.004, 4)


def read_economy(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Return the columns `date`, `net_debt` and `gdp`, in date order, with one row for each date.

    Both amounts are in millions, and `gdp` is that of a whole year.
    """
    table = read_table(path, _ECONOMY_COLUMNS, reading, notes, ["economy"])
    require_rows(table, path)
    economy = table[list(_ECONOMY_COLUMNS)].drop_duplicates()

    refuse_rows(economy[economy.date.duplicated()], "{date} is given twice. Remove one row.")
    refuse_rows(economy[economy.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        debt_ratio = economy.net_debt.abs() / economy.gdp
        refuse_rows(
            economy[~debt_ratio.between(*_DEBT_RATIO_RANGE)],
            "net_debt is {net_debt:,g} and gdp {gdp:,g}. Give both in millions, and gdp for a "
            "whole year. " + TRUST_HINT,
        )
    return economy.sort_values("date")
