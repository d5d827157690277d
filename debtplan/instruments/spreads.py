"""How far each bond stands off the curve: the constant shift that gives its last market price."""

import numpy as np
import pandas as pd

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.market.conventions import build_cash_flows
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import as_day, format_date, years_between
from debtplan.inputs.tables.table import refuse_rows
from debtplan.instruments.payments import solve_internal_rate
from debtplan.instruments.registry import mask_bonds_by_instrument
from debtplan.phrases import format_count, format_list
from debtplan.problem.problem import PAR, Problem

_MAX_SPREAD = 0.02  # a wider spread is a mistake in the price or the terms
_OUTLIER_DISTANCE = 0.005  # from the median spread
_STALE_PRICE_AGE = np.timedelta64(100, "D")
_MIN_YEARS_TO_MATURITY = 0.5  # years, under which a rounded price says little of the spread


def add_spreads(problem: Problem, case: Case, date: np.datetime64) -> Problem:
    """Add the spreads that were known before `date`, if the case has prices."""
    if case.prices is None:
        return problem
    spreads, note = _estimate_z_spreads(case, date)
    on_the_curve = mask_bonds_by_instrument(problem, lambda instrument: instrument.is_benchmark)
    return problem.assign(spread=("bond", np.where(on_the_curve, spreads, 0.0))).with_notes(note)


def _estimate_z_spreads(case: Case, date: np.datetime64) -> tuple[np.ndarray, str]:
    """Use each bond's last price before `date`. One with none takes its neighbours' spread."""
    assert case.prices is not None
    bonds = case.bonds
    lives = years_between(date, bonds.maturity)
    known = case.prices[
        (case.prices.date < date)
        & case.prices.bond.map(bonds.coupon.notna() & (lives > _MIN_YEARS_TO_MATURITY))
    ]
    last = known.sort_values("date", kind="stable").drop_duplicates("bond", keep="last")
    if last.empty:
        note = f"No bond has a price before {date}, so all stand on the curve."
        return np.zeros(len(bonds)), note
    last["spread"] = pd.concat(_solve_z_spreads(case, rows) for _, rows in last.groupby("date"))
    if not case.reading.trust:
        refuse_rows(
            last.assign(bp=1e4 * last.spread)[~(last.spread.abs() < _MAX_SPREAD)],
            "a price of {price:g} puts {bond} {bp:,.0f} bp off that day's curve. Give its clean "
            "price, and check its coupon and maturity. " + TRUST_HINT,
        )
    own = last.set_index("bond").spread
    by_life = own.groupby(lives[own.index]).mean()
    spreads = own.reindex(bonds.index).fillna(
        pd.Series(np.interp(lives, by_life.index, by_life), bonds.index)
    )
    days = " to ".join(
        dict.fromkeys(format_date(day.date()) for day in (last.date.min(), last.date.max()))
    )
    note = (
        f"Spreads to the curve, {1e4 * own.min():+.0f} to {1e4 * own.max():+.0f} bp, are from the "
        f"prices of {format_count(len(own), 'bond')} on {days}. Any other takes its neighbours'."
    )
    if len(odd := own[abs(own - own.median()) > _OUTLIER_DISTANCE]):
        note += f" Check {format_list(bonds['name'][odd.index].tolist(), 3)}, far from the rest."
    if last.date.max() < date - _STALE_PRICE_AGE:
        note += " Those prices are old."
    return spreads.to_numpy(), note


def _solve_z_spreads(case: Case, prices: pd.DataFrame) -> pd.Series:
    """Return the spreads that give one day's prices."""
    day, bonds = as_day(prices.date.iloc[0]), case.bonds.loc[prices.bond]
    curve = Curve.of(get_latest_zero_rates(case.yields, day, f"the prices of {day}"))
    settlement = case.convention.settlement(np.array([day]))
    flows, coupon = (
        build_cash_flows(bonds, case.convention, settlement, day),
        bonds.coupon.to_numpy(),
    )
    position, count = np.arange(flows.dates.shape[1]), (~np.isnat(flows.dates)).sum(axis=1)
    amounts = coupon[:, None] * flows.coupons + (position == count[:, None] - 1)
    wait = years_between(day, settlement)
    years = np.nan_to_num(years_between(settlement, flows.dates)).clip(min=0)
    received = amounts * (position >= flows.next_flow.T)
    on_curve = received * curve.discount(wait + years) / curve.discount(wait)
    dirty = prices.price.to_numpy() / PAR + coupon * flows.accrued[0]
    spread, _ = solve_internal_rate(on_curve, years, dirty)
    return pd.Series(spread, prices.index)
