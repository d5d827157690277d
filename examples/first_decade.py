"""A cost measure of your own. Use it with --cost first_decade."""

from typing import Any

import debtplan as dp


@dp.cost_measure
def first_decade(s: Any) -> Any:
    """Coupons that fall on the next ten years' budgets."""
    return 100 * s.coupon * s.years.clip(0, 10) / s.price
