"""Give the market time to absorb each bond."""

from collections.abc import Iterator

import debtplan as dp


@dp.constraint
def no_repeat(m: dp.Issuance) -> Iterator[dp.Comparison]:
    """No bond is sold at two consecutive auctions of its bucket."""
    for bucket in m.buckets.values:
        sold = m.selected.isel(auction=(m.bucket == bucket).values)
        yield sold + sold.shift(auction=1) <= 1
