"""The figures of a back-test, by bucket and in total, from the sales that it stores."""

import numpy as np
import pandas as pd
import xarray as xr

TOTAL = "total"


def sales_of(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    names = [str(name) for name in backtest.data_vars if str(name).startswith("sale_")]
    table = pd.DataFrame({name.removeprefix("sale_"): backtest[name].values for name in names})
    table["name"] = backtest["name"].sel(bond=table.bond.to_numpy()).values
    return table[table.side == side].drop(columns="side").reset_index(drop=True)


def comparison(backtest: xr.Dataset) -> pd.DataFrame:
    """One row a bucket and a last for the total. A figure that the back-test lacks is NaN.

    Savings are against `actual_like_for_like`: the real sales at curve prices, scaled in each
    bucket to the cash that the plan raised.
    """
    buckets = list(backtest.remit.values)

    def sums(side: str) -> pd.DataFrame:
        sales = sales_of(backtest, side)
        sales["cash_years"] = sales.cash * sales.years
        columns = ["cash", "cost", "cash_years", "payments"]
        return (
            sales.groupby("bucket")[columns]
            .sum()
            .reindex(buckets, fill_value=0 if len(sales) else np.nan)
        )

    def with_total(column: pd.Series) -> np.ndarray:
        return np.r_[column, column.sum(skipna=False)]

    plan, actual, curve = sums("plan"), sums("actual"), sums("actual on curve")
    matched, floor = sums("equal maturity"), sums("hindsight")

    def like_for_like(side: pd.DataFrame) -> np.ndarray:
        return with_total(
            (curve.cost / curve.cash * side.cash).where(side.cash != 0, 0 * curve.cost)
        )

    table = pd.DataFrame(index=[*buckets, TOTAL])
    for name, side in (("plan", plan), ("actual", actual), ("equal_maturity", matched)):
        table[f"{name}_cash"] = with_total(side.cash)
        table[f"{name}_cost"] = with_total(side.cost)
        table[f"{name}_lifetime_cost"] = with_total(side.payments)
        table[f"{name}_maturity"] = with_total(side.cash_years) / table[f"{name}_cash"]
    table["actual_like_for_like"] = like_for_like(plan)
    table["saving"] = table.actual_like_for_like - table.plan_cost
    table["saving_share"] = table.saving / table.actual_like_for_like.abs()
    table["equal_maturity_saving"] = like_for_like(matched) - table.equal_maturity_cost
    table["equal_maturity_saving_share"] = table.equal_maturity_saving / abs(like_for_like(matched))
    table["floor"] = with_total(floor.cost)
    table["above_floor"] = (table.plan_cost - table.floor) / table.floor.abs()
    real = sales_of(backtest, "actual")
    miss = (sales_of(backtest, "actual on curve").price - real.price).abs()
    table["price_miss"] = np.r_[miss.groupby(real.bucket).mean().reindex(buckets), miss.mean()]
    table["largest_price_miss"] = np.r_[
        miss.groupby(real.bucket).max().reindex(buckets), miss.max()
    ]
    return table
