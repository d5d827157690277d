"""The figures of a back-test, by bucket and in total, computed from the sales that it stores.

The plan and the debt office seldom raise quite the same cash, and the office's prices are not the
curve's, so their costs cannot simply be subtracted. Savings are measured against a like-for-like
cost, which is that of the actual sales at curve prices, scaled to the plan's cash:

    like for like = cost of "actual on curve" × cash of "plan" / cash of "actual on curve"
    saving        = like for like − cost of "plan"

The scaling is done in each bucket, unless the buckets' cash was itself a result of the plan. The
sides are described in `backtest`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.instruments.instrument import Instrument
from debtplan.models.reconciliation import reconcile_as_kind, reconcile_dataset
from debtplan.problem.codec import decode
from debtplan.problem.problem import Problem

TOTAL = "total"  # the label of the row that sums the buckets


def comparison(backtest: xr.Dataset) -> pd.DataFrame:
    """Tabulate a back-test's costs and savings, with a row for each bucket and one for the total.

    Savings are against `actual_like_for_like`: the actual sales at curve prices, scaled in each
    bucket to the cash that the plan raised. Where the split between buckets is free, or sizes are
    nominal, the actual sales and the floor are scaled as a whole to the plan's total cash, and only
    the total has a saving and a floor.

    Parameters
    ----------
    backtest
        The result of `backtest`.

    Returns
    -------
    pandas.DataFrame
        Amounts are in millions, and a figure that the back-test lacks is NaN.

        Each of the prefixes `plan`, `actual` and `equal_maturity` has the columns `_cash`, `_cost`
        (on the chosen measure), `_lifetime_cost` and `_maturity` (in years, weighted by cash).

        `saving` is `actual_like_for_like` less `plan_cost`, and `saving_share` is that as a share
        of `actual_like_for_like`. `equal_maturity_saving` and `equal_maturity_saving_share` are
        those of the run at equal maturity.

        `floor` is the cost with hindsight, and `above_floor` is the share by which the plan's cost
        exceeds it. `price_miss` and `largest_price_miss` are the mean and the largest absolute
        difference, per 100, between the curve's price and the actual price of an actual sale.

    Raises
    ------
    InputError
        If the dataset is not a back-test.

    Examples
    --------
    >>> import debtplan as dp
    >>> year = dp.backtest(dp.load_case("example"), steps=1, bucket="medium")
    >>> table = dp.comparison(year)
    >>> table[["plan_cash", "actual_cash"]].round(-3)
            plan_cash  actual_cash
    medium    10000.0      10000.0
    total     10000.0      10000.0
    >>> bool(table.saving["total"] > 0)
    True
    """
    backtest = reconcile_as_kind(backtest, "backtest")
    buckets = list(backtest.remit.values)
    plan = _sum_by_bucket(backtest, "plan")
    actual = _sum_by_bucket(backtest, "actual")
    on_curve = _sum_by_bucket(backtest, "actual on curve")
    equal_maturity = _sum_by_bucket(backtest, "equal maturity")
    hindsight = _sum_by_bucket(backtest, "hindsight")
    on_total_cash = is_compared_on_total_cash(decode(backtest))

    table = pd.DataFrame(index=[*buckets, TOTAL])
    for prefix, sums in (("plan", plan), ("actual", actual), ("equal_maturity", equal_maturity)):
        table[f"{prefix}_cash"] = _append_total(sums.cash)
        table[f"{prefix}_cost"] = _append_total(sums.cost)
        table[f"{prefix}_lifetime_cost"] = _append_total(sums.payments)
        table[f"{prefix}_maturity"] = _append_total(sums.cash_years) / table[f"{prefix}_cash"]

    table["actual_like_for_like"] = _like_for_like_cost(on_curve, plan.cash, on_total_cash)
    table["saving"] = table.actual_like_for_like - table.plan_cost
    table["saving_share"] = table.saving / table.actual_like_for_like.abs()

    benchmark = _like_for_like_cost(on_curve, equal_maturity.cash, on_total_cash)
    table["equal_maturity_saving"] = benchmark - table.equal_maturity_cost
    table["equal_maturity_saving_share"] = table.equal_maturity_saving / abs(benchmark)

    floor_scale = plan.cash.sum() / hindsight.cash.sum(skipna=False) if on_total_cash else 1
    table["floor"] = _append_total(hindsight.cost * floor_scale)
    table["above_floor"] = (table.plan_cost - table.floor) / table.floor.abs()
    if on_total_cash:  # a bucket's cash differs between the sides, so its costs are not comparable
        table.loc[buckets, table.columns.str.contains("saving|floor")] = np.nan

    mean_miss, largest_miss = _measure_price_misses(backtest)
    table["price_miss"] = mean_miss
    table["largest_price_miss"] = largest_miss
    return table


def is_compared_on_total_cash(backtest: Problem) -> bool:
    """Return whether the sides are scaled to equal cash in total, and not bucket by bucket.

    With a free split or nominal sizes each bucket's cash is a result of the plan, and scaling the
    buckets separately would hide it.
    """
    return backtest.free_split or backtest.nominal_sizes


def _sum_by_bucket(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    """Return one side's `cash`, `cost`, `cash_years` and `payments`, summed in each bucket.

    `cash_years` is cash times years to maturity. A bucket with no sales has zeros, but a side that
    the back-test lacks has NaN throughout.
    """
    sales = _read_sales(backtest, side)
    sales["cash_years"] = sales.cash * sales.years
    sums = sales.groupby("bucket")[["cash", "cost", "cash_years", "payments"]].sum()
    return sums.reindex(list(backtest.remit.values), fill_value=0 if len(sales) else np.nan)


def _append_total(by_bucket: pd.Series) -> np.ndarray:
    """Return the buckets' values followed by their sum, which is NaN if any of them is."""
    return np.r_[by_bucket, by_bucket.sum(skipna=False)]


def _like_for_like_cost(on_curve: pd.DataFrame, cash: pd.Series, on_total_cash: bool) -> np.ndarray:
    """Return the cost of the actual sales at curve prices, scaled to another side's `cash`.

    `on_curve` holds their sums by bucket. The result has each bucket and then the total.
    """
    if on_total_cash:
        scaled = on_curve.cost * cash.sum(skipna=False) / on_curve.cash.sum(skipna=False)
    else:
        scaled = on_curve.cost / on_curve.cash * cash
        # No cash costs nothing, even where 0 / 0 gave NaN. Without actual sales, NaN remains.
        scaled = scaled.where(cash != 0, 0 * on_curve.cost)
    return _append_total(scaled)


def _measure_price_misses(backtest: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the largest |curve price − actual price| over the actual sales.

    Each array has a value for each bucket, and then one for all the sales.
    """
    order = ["date", "bond", "nominal"]  # which pairs each actual sale with its repriced copy
    actual = _read_sales(backtest, "actual").sort_values(order, ignore_index=True)
    on_curve = _read_sales(backtest, "actual on curve").sort_values(order, ignore_index=True)
    misses = (on_curve.price - actual.price).abs().reindex(actual.index)

    buckets = list(backtest.remit.values)
    by_bucket = misses.groupby(actual.bucket)
    mean = np.r_[by_bucket.mean().reindex(buckets), misses.mean()]
    largest = np.r_[by_bucket.max().reindex(buckets), misses.max()]
    return mean, largest


def tabulate_side_sales(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    """Return one side's sales in order of date, after checking the back-test for edits.

    The columns are the back-test's `sale_*` arrays without that prefix, and the bond's `name`.
    """
    return _read_sales(reconcile_dataset(backtest), side)


def _read_sales(backtest: xr.Dataset, side: str) -> pd.DataFrame:
    """Return one side's sales in order of date, from a back-test that is already reconciled."""
    names = [str(name) for name in backtest.data_vars if str(name).startswith("sale_")]
    table = pd.DataFrame({name.removeprefix("sale_"): backtest[name].values for name in names})
    table["name"] = backtest["name"].sel(bond=table.bond.to_numpy()).values
    sales = table[table.side == side].drop(columns="side")
    return sales.sort_values("date", kind="stable", ignore_index=True)


def cash_raised_by(instrument: Instrument, backtest: Problem, side: str) -> float:
    """Return the cash that one side raised with one instrument, such as floating-rate notes.

    The instrument must be one whose bonds the back-test flags in an array of that name.
    """
    sales = _read_sales(backtest.data, side)
    is_instrument = backtest[instrument.name].values.astype(bool)
    bonds = backtest.bond.values[is_instrument]
    return float(sales.cash[sales.bond.isin(bonds)].sum())


def summarise_backtest_bills(backtest: Problem) -> dict[str, float]:
    """Return the plan's change in `bills` and its `bills_cost`, if bills were a decision.

    The change is what the plan's bonds left of the total amount. The actual sales are scaled to the
    same cash from bonds, so both sides have these same bills, and they do not affect the saving.
    """
    if "bill_cost" not in backtest:
        return {}
    raised_by_bonds = float(_read_sales(backtest.data, "plan").cash.sum())
    change = float(backtest.total_amount) - raised_by_bonds
    return {"bills": change, "bills_cost": change * float(backtest["bill_cost"])}
