"""A new bond is only worth launching if it becomes liquid."""

from collections.abc import Iterator

import debtplan as dp


@dp.variable
def launched(m: dp.Issuance) -> dp.Expression:
    """Whether a bond that is not yet in issue is sold this year."""
    return m.binary("scenario", "bond", where=m.outstanding == 0)


@dp.constraint
def new_benchmark(m: dp.Issuance) -> Iterator[dp.Comparison]:
    """At least one new bond is launched, and each launched bond reaches 5,000 of nominal."""
    is_new = m.outstanding == 0
    yield m.launched.sum("bond") >= 1
    yield m.nominal.sum("auction").where(is_new) >= 5000 * m.launched
    # Selling a new bond at any auction counts as launching it.
    yield m.selected.where(is_new) <= m.launched
