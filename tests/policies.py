"""Ordinary issuance policies for the example case, each written twice.

One form is a debtplan rule. The other is an independent test, in pandas, of the table of a plan's
sales. The two must agree on whether any plan satisfies the policy.
"""

import numpy as np
import pandas as pd
import xarray as xr

import debtplan as dp

POLICIES = {}  # by name: the rule, and the test of a table of sales
YEAR = ["auction", "bond"]


def policy(holds, in_each_scenario=True):
    """Return a decorator that records a rule in `POLICIES`, with `holds` as its test.

    `holds` gets the sales of one scenario at a time, or else those of all scenarios together.
    """

    def keeps(sales):
        parts = [part for _, part in sales.groupby("scenario")] if in_each_scenario else [sales]
        return all(np.all(holds(part)) for part in parts)

    def register(function):
        POLICIES[function.__name__] = dp.constraint(function), keeps

    return register


def sales_of(plan):
    """Return a table with one row for each sale in each scenario, in order of date."""
    names = ["cash", "nominal", "years", "coupon", "maturity", "outstanding", "probability"]
    table = plan[names].to_dataframe().reset_index().query("cash > 0")
    return table.sort_values(["scenario", "auction"])


def within(table, bucket):
    return table[table.bucket == bucket]


@policy(lambda sales: sales.groupby(sales.date.dt.month).cash.sum() <= 5500)
def monthly_cap(m):
    """No month raises over 5,500."""
    return m.cash.sum("bond").groupby("date.month").sum() <= 5500


@policy(lambda sales: sales.resample("QS", on="date").cash.sum() >= 8000)
def quarterly_floor(m):
    """Every quarter raises at least 8,000."""
    return m.cash.sum("bond").resample(date="QS").sum() >= 8000


@policy(lambda sales: sales.cash[sales.date < "2030-10-01"].sum() >= 0.55 * sales.cash.sum())
def front_loaded(m):
    """At least 55% is raised before October."""
    return m.cash.where(m.date < "2030-10-01").sum(YEAR) >= 0.55 * m.cash.sum(YEAR)


@policy(lambda sales: sales.cash[sales.years > 30].sum() / sales.cash.sum() >= 0.15)
def ultra_long_share(m):
    """Bonds over 30 years are at least 15% of the cash."""
    return m.cash.where(m.years > 30).sum(YEAR) / m.cash.sum(YEAR) >= 0.15


@policy(lambda sales: sales.groupby("bond").cash.sum() <= 0.16 * sales.cash.sum())
def bond_share(m):
    """No bond is over 16% of the year."""
    return m.cash.sum("auction") <= 0.16 * m.cash.sum(YEAR)


@policy(lambda sales: sales.groupby("bond").auction.diff().dropna() > 3)
def three_auctions_apart(m):
    """A bond is sold at most once in any four auctions running."""
    return m.selected.rolling(auction=4).sum() <= 1


@policy(lambda sales: sales.groupby("bond").date.diff().dropna().dt.days >= 60)
def sixty_days_apart(m):
    """Sales of one bond are at least 60 days apart."""
    for day in m.date.values:
        soon = (m.date >= day) & (m.date < day + np.timedelta64(60, "D"))
        yield m.selected.where(soon).sum("auction") <= 1


@policy(lambda sales: within(sales, "long").cash.diff().dropna().abs() <= 500)
def steady_long(m):
    """Long auctions change by at most 500 from one to the next."""
    return abs(m.cash.sum("bond").sel(bucket="long").diff("auction")) <= 500


@policy(lambda sales: sales.cash.max() - sales.cash.min() <= 1500)
def narrow_range(m):
    """The largest auction is within 1,500 of the smallest."""
    raised = m.cash.sum("bond")
    return raised.max("auction") - raised.min("auction") <= 1500


@policy(lambda sales: sales.nominal.max() <= 3400)
def largest_nominal(m):
    """The largest sale is at most 3,400 of nominal."""
    return m.nominal.max(YEAR) <= 3400


@policy(lambda sales: (sales.cash.cumsum() - 43_500 * (sales.auction + 1) / 19).abs() <= 2000)
def on_track(m):
    """Cash so far stays within 2,000 of an even path."""
    path = m.target.sum() * (m.auction + 1) / m.auction.size
    return abs(m.cash.sum("bond").cumsum("auction") - path) <= 2000


@policy(
    lambda sales: (sales.groupby(sales.date.dt.quarter).cash.sum() - 10_875).abs().sum() <= 3000
)
def tracking_error(m):
    """Quarters miss 10,875 by at most 3,000 in all."""
    quarters = m.cash.sum("bond").groupby("date.quarter").sum()
    return np.abs(quarters - 10_875).sum("quarter") <= 3000


@policy(lambda sales: "SIM2048" not in set(sales.bond) or "SIM2070" in set(sales.bond))
def if_one_then_another(m):
    """If the 2048 is sold, so is the 2070."""
    uses = m.selected.sum("auction")
    return uses.sel(bond="SIM2048") <= 3 * uses.sel(bond="SIM2070")


@policy(lambda sales: not {"SIM2032", "SIM2033"} <= set(sales.bond))
def not_both(m):
    """The 2032 and the 2033 are not both sold."""
    return m.selected.max("auction").sel(bond=["SIM2032", "SIM2033"]).sum("bond") <= 1


@policy(lambda sales: sales.bond.nunique() <= 9)
def few_bonds(m):
    """At most nine different bonds are sold."""
    return m.selected.any("auction").sum("bond") <= 9


@policy(lambda sales: sales.cash[sales.years > 30] <= 1750)
def small_if_ultra_long(m):
    """An auction of a bond over 30 years raises at most 1,750."""
    return m.cash <= xr.where(m.years > 30, 1750, 4000)


@policy(lambda sales: within(sales, "short").cash.iloc[:2].mean() >= 3000)
def large_early_shorts(m):
    """The first two short auctions average at least 3,000."""
    return m.cash.sum("bond").sel(bucket="short").isel(auction=slice(2)).mean("auction") >= 3000


@policy(
    lambda sales: np.average(within(sales, "long").years, weights=within(sales, "long").cash) >= 27
)
def long_is_long(m):
    """The long bucket's average maturity is at least 27 years."""
    long = m.cash.sel(bucket="long")
    return (long * m.years).sum(YEAR) >= 27 * long.sum(YEAR)


@policy(
    lambda sales: (sales.nominal * sales.coupon * sales.probability).sum() <= 1900,
    in_each_scenario=False,
)
def expected_interest(m):
    """Expected interest is at most 1,900 a year."""
    return m.annual_interest.weighted(m.probability).mean("scenario") <= 1900


@policy(lambda sales: sales.groupby(sales.maturity.dt.year).nominal.sum() <= 7000)
def spread_redemptions(m):
    """No year's redemptions grow by over 7,000."""
    return m.nominal.sum("auction").groupby("maturity.year").sum() <= 7000


@policy(lambda sales: sales.cash[sales.date.dt.month == 12] <= 1750)
def quiet_december(m):
    """December's auctions raise at most 1,750 each."""
    return m.cash.sum("bond").sel(date="2030-12") <= 1750


@policy(lambda sales: sales.cash[sales.date.between("2030-07-01", "2030-08-31")].sum() <= 5500)
def quiet_summer(m):
    """July and August raise at most 5,500 together."""
    return m.cash.sel(date=slice("2030-07-01", "2030-08-31")).sum(YEAR) <= 5500


@policy(lambda sales: sales.cash.iloc[-1] <= sales.cash.iloc[0])
def end_no_larger(m):
    """The last auction is no larger than the first."""
    raised = m.cash.sum("bond")
    return raised.isel(auction=-1) <= raised.isel(auction=0)


@policy(lambda sales: sales.cash.rolling(3).mean().dropna() >= 1900)
def moving_average(m):
    """Any three auctions running average at least 1,900."""
    return m.cash.sum("bond").rolling(auction=3).mean() >= 1900


@policy(lambda sales: (sales.cash - 2500).clip(lower=0).sum() <= 2000)
def little_excess(m):
    """Cash above 2,500 an auction is at most 2,000 in the year."""
    return (m.cash.sum("bond") - 2500).clip(min=0).sum("auction") <= 2000


@policy(lambda sales: sales.groupby([sales.date.dt.quarter, "bucket"]).cash.sum() <= 7000)
def bucket_by_quarter(m):
    """No bucket raises over 7,000 in a quarter."""
    return m.cash.sum("bond").groupby(["date.quarter", "bucket"]).sum() <= 7000


@policy(lambda sales: sales.cash <= 1.25 * sales.groupby("bucket").cash.transform("mean"))
def near_the_buckets_mean(m):
    """No auction is over 25% above its bucket's mean."""
    raised = m.cash.sum("bond")
    return raised <= 1.25 * raised.groupby("bucket").mean().sel(bucket=m.bucket)


@policy(lambda sales: sales.cash.max() >= 3500)
def one_flagship(m):
    """Some auction raises at least 3,500."""
    return m.cash.sum("bond").max("auction") >= 3500


@policy(lambda sales: sales.nominal[sales.maturity >= pd.Timestamp("2060-01-01")].sum() >= 3000)
def beyond_2060(m):
    """At least 3,000 of nominal matures from 2060 on."""
    return (m.nominal * (m.maturity >= "2060-01-01")).sum(YEAR) >= 3000


@policy(
    lambda sales: (
        sales.cash[sales.outstanding > 0] <= 0.3 * sales.outstanding[sales.outstanding > 0]
    )
)
def small_reopenings(m):
    """A reopening raises at most 30% of the bond's opening stock."""
    return m.cash.where(m.outstanding > 0) <= 0.3 * m.outstanding


# Two of the policies are refused, as not linear or not convex. These follow the errors' advice.


@dp.constraint
def ultra_long_share_again(m):
    return m.cash.where(m.years > 30).sum(YEAR) >= 0.15 * m.cash.sum(YEAR)


@dp.variable
def chosen(m):
    return m.binary("auction", "scenario")


@dp.constraint
def one_flagship_again(m):
    return [m.cash.sum("bond") >= 3500 * m.chosen, m.chosen.sum("auction") >= 1]


SECOND_TRIES = {"ultra_long_share": ultra_long_share_again, "one_flagship": one_flagship_again}
