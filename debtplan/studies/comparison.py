"""The figures of a back-test, by bucket and in total, from the sales that it stores."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.instruments.instrument import Instrument
from debtplan.models.reconciliation import reconcile_as_kind, reconcile_dataset
from debtplan.problem.codec import decode
from debtplan.problem.problem import Problem

TOTAL = "total"


def tabulate_side_sales(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    return _read_sales(reconcile_dataset(backtest), side)


def _read_sales(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    names = [str(name) for name in backtest.data_vars if str(name).startswith("sale_")]
    table = pd.DataFrame({name.removeprefix("sale_"): backtest[name].values for name in names})
    table["name"] = backtest["name"].sel(bond=table.bond.to_numpy()).values
    return (
        table[table.side == side]
        .drop(columns="side")
        .sort_values("date", kind="stable", ignore_index=True)
    )


def cash_raised_by(instrument: Instrument, backtest: Problem, side: str) -> float:
    """Return the cash that one side raised with the bonds of a marked instrument."""
    sales = _read_sales(backtest.data, side)
    bonds = backtest.bond.values[backtest[instrument.name].values.astype(bool)]
    return float(sales.cash[sales.bond.isin(bonds)].sum())


def summarise_backtest_bills(backtest: Problem) -> dict[str, float]:
    """Return the plan's change in `bills`, and their cost. Both sides are given the same."""
    if "bill_cost" not in backtest:
        return {}
    change = float(backtest.total_amount) - float(_read_sales(backtest.data, "plan").cash.sum())
    return {"bills": change, "bills_cost": change * float(backtest["bill_cost"])}


def is_compared_on_total_cash(backtest: Problem) -> bool:
    """Whether the buckets' cash was decided, so that matching it would hide the decision."""
    return backtest.free_split or backtest.nominal_sizes


def comparison(backtest: xr.Dataset) -> pd.DataFrame:
    """One row a bucket and a last for the total. A figure that the back-test lacks is NaN.

    Savings are against `actual_like_for_like`: the real sales at curve prices, scaled in each
    bucket to the cash that the plan raised. Where the split is free or sizes are nominal, they are
    scaled as a whole to the same total, and only the total has a saving.
    """
    backtest = reconcile_as_kind(backtest, "backtest")
    buckets = list(backtest.remit.values)

    def sums(side: str) -> pd.DataFrame:
        sales = _read_sales(backtest, side)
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

    whole = is_compared_on_total_cash(decode(backtest))

    def like_for_like(side: pd.DataFrame) -> np.ndarray:
        if whole:
            return with_total(
                curve.cost * side.cash.sum(skipna=False) / curve.cash.sum(skipna=False)
            )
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
    scale = plan.cash.sum() / floor.cash.sum(skipna=False) if whole else 1
    table["floor"] = with_total(floor.cost * scale)
    table["above_floor"] = (table.plan_cost - table.floor) / table.floor.abs()
    if whole:
        table.loc[buckets, table.columns.str.contains("saving|floor")] = np.nan
    real, priced = (
        _read_sales(backtest, side).sort_values(["date", "bond", "nominal"], ignore_index=True)
        for side in ("actual", "actual on curve")
    )
    miss = (priced.price - real.price).abs().reindex(real.index)
    table["price_miss"] = np.r_[miss.groupby(real.bucket).mean().reindex(buckets), miss.mean()]
    table["largest_price_miss"] = np.r_[
        miss.groupby(real.bucket).max().reindex(buckets), miss.max()
    ]
    return table
