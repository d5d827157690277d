"""How far each bond stands off the curve: the constant shift that gives its last market price."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.records import TRUST
from debtplan.inputs.market.conventions import cash_flows
from debtplan.inputs.market.curves import Curve, latest
from debtplan.inputs.tables.dates import as_day, iso, years_between
from debtplan.inputs.tables.table import refuse
from debtplan.phrases import counted, listed
from debtplan.scenarios.optional import with_ours
from debtplan.scenarios.pricing import PAR

_WIDEST, _ODD, _OLD = 0.02, 0.005, np.timedelta64(100, "D")
_SHORT = 0.5  # years, under which a rounded price says little of the spread


def with_spreads(
    terms: xr.Dataset, case: Case, date: np.datetime64
) -> tuple[xr.Dataset, list[str]]:
    if case.prices is None:
        return terms, []
    spreads, note = spreads_at(case, date)
    return with_ours(terms, {"spread": ("bond", spreads)}), [note]


def spreads_at(case: Case, date: np.datetime64) -> tuple[np.ndarray, str]:
    """From each bond's last price before `date`. One with none takes its neighbours'."""
    assert case.prices is not None
    bonds = case.bonds
    lives = years_between(date, bonds.maturity)
    known = case.prices[
        (case.prices.date < date) & case.prices.bond.map(bonds.coupon.notna() & (lives > _SHORT))
    ]
    last = known.sort_values("date", kind="stable").drop_duplicates("bond", keep="last")
    if last.empty:
        return np.zeros(
            len(bonds)
        ), f"No bond has a price before {date}, so all stand on the curve."
    last["spread"] = pd.concat(_solved(case, rows) for _, rows in last.groupby("date"))
    if not case.reading.trust:
        refuse(
            last.assign(bp=1e4 * last.spread)[~(last.spread.abs() < _WIDEST)],
            "a price of {price:g} puts {bond} {bp:,.0f} bp off that day's curve. Give its clean "
            "price, and check its coupon and maturity. " + TRUST,
        )
    own = last.set_index("bond").spread
    by_life = own.groupby(lives[own.index]).mean()
    spreads = own.reindex(bonds.index).fillna(
        pd.Series(np.interp(lives, by_life.index, by_life), bonds.index)
    )
    days = " to ".join(dict.fromkeys(iso(day.date()) for day in (last.date.min(), last.date.max())))
    note = (
        f"Spreads to the curve, {1e4 * own.min():+.0f} to {1e4 * own.max():+.0f} bp, are from the "
        f"prices of {counted(len(own), 'bond')} on {days}. Any other takes its neighbours'."
    )
    if len(odd := own[abs(own - own.median()) > _ODD]):
        note += f" Check {listed(bonds['name'][odd.index].tolist(), 3)}, far from the rest."
    if last.date.max() < date - _OLD:
        note += " Those prices are old."
    return spreads.where(case.lags == 0, 0).to_numpy(), note


def _solved(case: Case, prices: pd.DataFrame) -> pd.Series:
    """The spreads of one day's prices."""
    day, bonds = as_day(prices.date.iloc[0]), case.bonds.loc[prices.bond]
    curve = Curve.of(latest(case.yields, day, f"the prices of {day}"))
    settlement = case.convention.settlement(np.array([day]))
    flows, coupon = cash_flows(bonds, case.convention, settlement, day), bonds.coupon.to_numpy()
    position, count = np.arange(flows.dates.shape[1]), (~np.isnat(flows.dates)).sum(axis=1)
    amounts = coupon[:, None] * flows.coupons + (position == count[:, None] - 1)
    wait, years = (
        years_between(day, settlement),
        np.nan_to_num(years_between(settlement, flows.dates)).clip(min=0),
    )
    values = (
        amounts
        * (position >= flows.next_flow.T)
        * curve.discount(wait + years)
        / curve.discount(wait)
    )
    dirty, spread = prices.price.to_numpy() / PAR + coupon * flows.accrued[0], np.zeros(len(bonds))
    for _ in range(20):
        shifted = values * np.exp(-spread[:, None] * years)
        total = shifted.sum(axis=1)
        spread += np.log(total / dirty) * total / (shifted * years).sum(axis=1)
    return pd.Series(spread, prices.index)
