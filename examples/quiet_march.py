"""Keep auctions small at the end of the financial year."""

import debtplan as dp


@dp.constraint
def quiet_march(m: dp.Issuance) -> dp.Comparison:
    """No March auction raises more than 2,000."""
    return m.cash.sum("bond").where(m.date.dt.month == 3) <= 2000
