"""Stop the plan from saving by borrowing short."""

import debtplan as dp


@dp.constraint
def minimum_maturity(m: dp.Issuance) -> dp.Comparison:
    """The year's sales have an average maturity of at least 18 years."""
    return m.average_maturity >= 18
