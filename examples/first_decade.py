"""A cost measure of your own. Use it with --cost first_decade."""

import xarray as xr

import debtplan as dp


@dp.cost_measure
def first_decade(scenarios: xr.Dataset) -> xr.DataArray:
    """Coupons that fall on the next ten years' budgets."""
    return 100 * scenarios.coupon * scenarios.years.clip(0, 10) / scenarios.price
