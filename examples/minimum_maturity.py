"""Stop the plan from saving by borrowing short."""

from typing import Any

import debtplan as dp


@dp.constraint
def minimum_maturity(m: Any) -> Any:
    """The year's sales have an average maturity of at least 18 years."""
    return m.average_maturity >= 18
