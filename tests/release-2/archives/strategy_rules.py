"""A user's rule for a strategy. It and its two parameters all have built-in names."""

import debtplan as dp


@dp.constraint
def shares(m):
    """Long bonds have a share of at least `gdp`, and 2031's sales are at most `debt`."""
    yield m.share.sel(bucket="long") >= m.gdp
    yield m.cash.sel(year=2031).sum() <= m.debt
