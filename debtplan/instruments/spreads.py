"""Each bond's z-spread to the zero curve, from its last market price before a review.

Bonds trade a little off any fitted curve. A bond's z-spread is the parallel shift z of the
continuously compounded zero curve that reproduces its market price:

    clean price + accrued interest = Σₖ cₖ P(τₖ) exp(−z τₖ).

The cₖ are the payments that a buyer receives, τₖ are the years from settlement to each, and P is
the discount factor from settlement on the curve of the price's day. A bond keeps its spread in
every scenario, and `payments.py` applies it.
"""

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
from debtplan.units import BASIS_POINTS_PER_UNIT

# A spread this wide is refused, as a likely mistake in the bond's price or in its terms.
_MAX_SPREAD = 0.02
# A spread further than this from the median is an outlier. The note names the first few.
_OUTLIER_DISTANCE = 0.005
_MAX_OUTLIERS_NAMED = 3
# The note says that the prices are old if even the latest is older than this at the review.
_STALE_PRICE_AGE = np.timedelta64(100, "D")
# Closer to maturity than this, the rounding of a price swamps what it says of the spread.
_MIN_YEARS_TO_MATURITY = 0.5


def add_spreads(problem: Problem, case: Case, date: np.datetime64) -> Problem:
    """Add each bond's z-spread as it was known before `date`, and a note, if the case has prices.

    Only the bonds that make up the nominal curve have a spread to it. The others get zero.
    """
    if case.prices is None:
        return problem
    spreads, note = _estimate_z_spreads(case, date)
    is_benchmark = mask_bonds_by_instrument(problem, lambda instrument: instrument.is_benchmark)
    return problem.assign(spread=("bond", np.where(is_benchmark, spreads, 0.0))).with_notes(note)


def _estimate_z_spreads(case: Case, date: np.datetime64) -> tuple[np.ndarray, str]:
    """Return a z-spread for every bond, on (bond), and a note that says where they come from.

    A bond with a usable price before `date` takes the spread of its last one. The spread of any
    other is interpolated, by maturity, between those of its neighbours.
    """
    bonds = case.bonds
    lives = years_between(date, bonds.maturity)
    last_prices = _select_last_prices(case, date, lives)
    if last_prices.empty:
        note = f"No bond has a price before {date}, so all are priced on the curve, with no spread."
        return np.zeros(len(bonds)), note

    last_prices["spread"] = pd.concat(
        _solve_z_spreads(case, one_day) for _, one_day in last_prices.groupby("date")
    )
    if not case.reading.trust:
        _refuse_wide_spreads(last_prices)

    observed = last_prices.set_index("bond").spread
    by_life = observed.groupby(lives[observed.index]).mean()
    interpolated = pd.Series(np.interp(lives, by_life.index, by_life), bonds.index)
    spreads = observed.reindex(bonds.index).fillna(interpolated)
    return spreads.to_numpy(), _describe_spreads(observed, last_prices.date, bonds["name"], date)


def _select_last_prices(case: Case, date: np.datetime64, lives: pd.Series) -> pd.DataFrame:
    """Return the row of the case's prices that is the last before `date`, for each bond.

    A bond is left out if its coupon is blank, or if it is too close to maturity. `lives` has each
    bond's years from `date` to maturity.
    """
    prices = case.prices
    assert prices is not None
    is_usable_bond = case.bonds.coupon.notna() & (lives > _MIN_YEARS_TO_MATURITY)
    known = prices[(prices.date < date) & prices.bond.map(is_usable_bond)]
    return known.sort_values("date", kind="stable").drop_duplicates("bond", keep="last")


def _solve_z_spreads(case: Case, prices: pd.DataFrame) -> pd.Series:
    """Return the z-spread that reproduces each row of `prices`, which are all of one day."""
    day = as_day(prices.date.iloc[0])
    curve = Curve.of(get_latest_zero_rates(case.yields, day, f"the prices of {day}"))
    settlement = case.convention.settlement(np.array([day]))

    # The payments on a unit of nominal, on (bond, flow).
    bonds = case.bonds.loc[prices.bond]
    coupon_rates = bonds.coupon.to_numpy()
    schedule = build_cash_flows(bonds, case.convention, settlement, day)
    flow = np.arange(schedule.dates.shape[1])
    last_flow = (~np.isnat(schedule.dates)).sum(axis=1) - 1
    principal = flow == last_flow[:, None]
    amounts = coupon_rates[:, None] * schedule.coupons + principal
    received = amounts * (flow >= schedule.next_flow.T)

    # The spread is the internal rate of return of payments that the curve has already discounted.
    to_settlement = years_between(day, settlement)
    years = np.nan_to_num(years_between(settlement, schedule.dates)).clip(min=0)
    discounted = received * curve.discount(to_settlement + years) / curve.discount(to_settlement)
    dirty_prices = prices.price.to_numpy() / PAR + coupon_rates * schedule.accrued[0]
    spreads, _ = solve_internal_rate(discounted, years, dirty_prices)
    return pd.Series(spreads, prices.index)


def _refuse_wide_spreads(prices: pd.DataFrame) -> None:
    """Raise `InputError` at the first of `prices` whose `spread` is too wide, or is NaN."""
    is_plausible = prices.spread.abs() < _MAX_SPREAD
    refuse_rows(
        prices.assign(bp=BASIS_POINTS_PER_UNIT * prices.spread)[~is_plausible],
        "a price of {price:g} puts {bond} {bp:,.0f} bp off that day's curve. Give its clean "
        "price, and check its coupon and maturity. " + TRUST_HINT,
    )


def _describe_spreads(
    spreads: pd.Series, price_dates: pd.Series, names: pd.Series, date: np.datetime64
) -> str:
    """Return a note on the range of the observed spreads, their dates, and any outliers.

    `spreads` and the bonds' `names` are indexed by bond. `date` is the day of the review.
    """
    first_day = format_date(price_dates.min().date())
    last_day = format_date(price_dates.max().date())
    days = first_day if first_day == last_day else f"{first_day} to {last_day}"
    spreads_bp = BASIS_POINTS_PER_UNIT * spreads
    note = (
        f"Spreads to the curve, {spreads_bp.min():+.0f} to {spreads_bp.max():+.0f} bp, are "
        f"from the prices of {format_count(len(spreads), 'bond')} on {days}. Any other bond takes "
        "the spread of its neighbours by maturity."
    )
    outliers = spreads[abs(spreads - spreads.median()) > _OUTLIER_DISTANCE]
    if len(outliers):
        outlier_names = format_list(names[outliers.index].tolist(), _MAX_OUTLIERS_NAMED)
        note += f" Check {outlier_names}, for which the spread is far from the rest."
    if price_dates.max() < date - _STALE_PRICE_AGE:
        note += " Those prices are old."
    return note
