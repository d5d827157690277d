"""Raise cash steadily through the year."""

import debtplan as dp


@dp.constraint
def even_quarters(m: dp.Issuance) -> list[dp.Comparison]:
    """Each quarter's cash is within 15% of an even share of the year's."""
    raised = m.cash.sum("bond").groupby(m.date.dt.quarter).sum()
    even_share = m.target.sum() / 4
    return [raised >= 0.85 * even_share, raised <= 1.15 * even_share]
