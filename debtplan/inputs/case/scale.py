"""Whether a case's tables are in the units of its remit."""

from collections.abc import Mapping

import pandas as pd

from debtplan.inputs.case.remit import Bucket
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.tables.table import refuse_rows

_UNITS_REMEDY = "Is the column in billions, or in units? Every amount is in millions. " + TRUST_HINT


def require_same_units(
    buckets: Mapping[str, Bucket],
    bonds: pd.DataFrame,
    auctions: pd.DataFrame,
    economy: pd.DataFrame | None,
) -> None:
    sizes = [bucket.auction_max for bucket in buckets.values()]
    small, large = min(sizes), max(sizes)
    if bonds.outstanding.any() and not small / 20 <= bonds.outstanding.max() <= 500 * large:
        refuse_rows(
            bonds.nlargest(1, "outstanding"),
            f"the largest stock is {{outstanding:,g}}, but one auction may raise {small:,g}. "
            + _UNITS_REMEDY,
        )
    for table, name, lowest, highest in (
        (bonds, "stock_cap", small / 20, None),
        (auctions, "auction_min", small / 200, 200 * large),
        (auctions, "auction_max", small / 200, 200 * large),
        (economy, "gdp", sum(bucket.amounts[0] for bucket in buckets.values()) / 5, None),
    ):
        if table is not None and name in table:
            odd = (table[name] < lowest) | (table[name] > (highest or float("inf")))
            refuse_rows(
                table[odd & (table[name] > 0)],
                f"{name} is {{{name}:,g}}, but one auction may raise {small:,g}. {_UNITS_REMEDY}",
            )
