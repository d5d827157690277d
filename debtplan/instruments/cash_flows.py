"""Adding the bonds' fixed cash flows to a scenario set, and setting the coupons of new bonds.

A bond that has not been issued may have a blank coupon. As a debt office would, this module sets it
from the par yield at the bond's first sale, the coupon rate at which the clean price is par:

    par yield = (1 − Pₙ) / (Σₖ δₖ Pₖ − δ₀).

    Pₖ   the discount factor from settlement to payment k of the n that the buyer receives
    δₖ   the years of interest in that payment
    δ₀   the years of interest that have accrued at settlement

The market's convention then rounds it down to a step, such as ⅛%.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.market.conventions import CashFlows, build_cash_flows
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.instruments.payments import sum_payments
from debtplan.instruments.registry import INSTRUMENTS, Holding, map_holdings
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import PAR, Problem

# If more blank coupons than this are set, only the first has a note of its own.
_MAX_COUPON_NOTES = 5
# The days from a month's first to its 31st, which each shorter month then cuts to its own end.
_TO_MONTH_END = np.timedelta64(30, "D")


def add_cash_flows(problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
    """Add each bond's coupon, payments and accrued interest, first setting any blank coupon.

    A blank coupon comes from the curve of the bond's first sale, if that is among the `sales`
    already made, and until then from the curve of the review. A bond also stops being eligible at
    any auction whose buyer would receive nothing.
    """
    convention = case.convention
    settlement = problem.settlement.values
    schedule = build_cash_flows(case.bonds, convention, settlement, case.start - 1)
    coupon_rates, notes = _set_blank_coupons(problem, case, schedule, sales)

    def get_principal_shares(holding: Holding) -> np.ndarray:
        """Return the shares on (flow, bond), since `map_holdings` joins on the last axis."""
        return holding.instrument.repayment.principal_shares(schedule.dates[holding.bond_mask]).T

    principal = map_holdings(problem, get_principal_shares).T  # (bond, flow)
    amounts = PAR * (coupon_rates[:, None] * schedule.coupons + principal)
    periods = count_coupon_periods(
        problem.maturity.values, settlement, convention.frequency, convention.end_of_month
    )
    problem = problem.assign(
        coupon=("bond", coupon_rates),
        flow_date=(("bond", "flow"), schedule.dates.astype("datetime64[ns]")),
        flow_amount=(("bond", "flow"), amounts),
        next_flow=(("auction", "bond"), schedule.next_flow),
        accrued=(("auction", "bond"), PAR * coupon_rates * schedule.accrued),
        periods=(("auction", "bond"), periods),
    )

    payments = xr.Variable(("auction", "bond"), sum_payments(problem))
    eligible = problem.eligible.variable & (payments > 0)
    problem = problem.assign(payments=payments, eligible=eligible)
    return problem.with_notes(*(Diagnostic(note, DiagnosticCode.BLANK_COUPON) for note in notes))


def count_coupon_periods(
    maturity: np.ndarray, settlement: np.ndarray, frequency: int, end_of_month: bool
) -> np.ndarray:
    """Return the quasi-coupon periods from each settlement date to each maturity.

    Quasi-coupon dates run back from maturity at regular intervals, whether or not a coupon is paid
    on them. The period in which settlement falls counts by the share of its days that are left.

    Parameters
    ----------
    maturity
        The redemption dates, on (bond).
    settlement
        The settlement dates, on (auction).
    frequency
        The number of coupons a year.
    end_of_month
        Whether a bond that matures on a month's last day has all its coupons on months' last days.

    Returns
    -------
    np.ndarray
        The periods, on (auction, bond). They are zero once a bond has matured.

    Examples
    --------
    >>> maturity = np.array(["2032-06-07"], dtype="datetime64[D]")
    >>> settlement = np.array(["2030-06-07", "2030-09-07"], dtype="datetime64[D]")
    >>> count_coupon_periods(maturity, settlement, 2, end_of_month=False).round(3).tolist()
    [[4.0], [3.497]]
    """
    months_per_period = 12 // frequency
    maturity = maturity.astype("datetime64[D]")
    settlement = settlement.astype("datetime64[D]")[:, None]
    maturity_month = maturity.astype("datetime64[M]")
    days_into_month = maturity - maturity_month
    if end_of_month:
        matures_at_month_end = (maturity + 1).astype("datetime64[M]") > maturity_month
        days_into_month = np.where(matures_at_month_end, _TO_MONTH_END, days_into_month)

    def find_coupon_date(periods_before_maturity: np.ndarray) -> np.ndarray:
        month = maturity_month - periods_before_maturity * months_per_period
        last_day_of_month = month + 1 - np.timedelta64(1, "D")
        return np.minimum(month + days_into_month, last_day_of_month)

    # Count the whole periods that follow the next coupon date. Counting by months gives one too
    # many if a coupon date has already come in the month of settlement.
    months_to_maturity = (maturity_month - settlement.astype("datetime64[M]")).astype(int)
    whole_periods = months_to_maturity // months_per_period
    whole_periods -= find_coupon_date(whole_periods) <= settlement

    next_date = find_coupon_date(whole_periods)
    previous_date = find_coupon_date(whole_periods + 1)
    share_left = (next_date - settlement) / (next_date - previous_date)
    return np.maximum(whole_periods + share_left, 0)


def _set_blank_coupons(
    problem: Problem, case: Case, schedule: CashFlows, sales: pd.DataFrame | None
) -> tuple[np.ndarray, list[str]]:
    """Return every bond's coupon rate, on (bond), and notes on those that were set from a curve.

    A blank coupon is taken from the bond's `sales` if they state it. Otherwise it is set so that
    the bond sells near par. A bond that is eligible at no auction gets no note.
    """
    coupon_rates = case.bonds.coupon.to_numpy(copy=True)
    notes = []
    for bond in np.flatnonzero(np.isnan(coupon_rates)).tolist():
        first_sale = None
        if sales is not None:
            bond_sales = sales[sales.bond == problem.bond.values[bond]]
            if "coupon" in bond_sales and bond_sales.coupon.notna().any():
                coupon_rates[bond] = bond_sales.coupon.dropna().iloc[0]
                continue
            if len(bond_sales):
                first_sale = bond_sales.date.to_numpy("datetime64[D]").min()

        coupon_rate, curve_date = _compute_par_coupon(problem, case, schedule, bond, first_sale)
        coupon_rates[bond] = coupon_rate
        if problem.eligible.values[:, bond].any():
            notes.append(
                f"The blank coupon of {problem.name.values[bond]} is set to {coupon_rate:.3%}, "
                f"from the curve of {curve_date}."
            )

    if len(notes) > _MAX_COUPON_NOTES:
        summary = f"The blank coupons of {len(notes) - 1} more bonds are set in the same way."
        notes = [notes[0], summary]
    return coupon_rates, notes


def _compute_par_coupon(
    problem: Problem, case: Case, schedule: CashFlows, bond: int, first_sale: np.datetime64 | None
) -> tuple[float, str]:
    """Return the coupon rate that sells a new bond near par, and the date of the curve used.

    `bond` is a position, and `first_sale` is the day on which it was first sold, if it has been. If
    not, the coupon is set for its next eligible auction, on the last curve before the review.
    """
    auction_dates = problem.date.values
    is_eligible = problem.eligible.values[:, bond]
    if first_sale is None:
        day = problem.today
        curve_day = problem.today - 1
        is_candidate = is_eligible & (auction_dates >= day)
    else:
        day = first_sale
        curve_day = first_sale
        is_candidate = is_eligible & (auction_dates == day)
        if not is_candidate.any():  # It was sold where it was not eligible.
            is_candidate = auction_dates >= day
    auction = int(is_candidate.argmax())  # the first

    purpose = f"a coupon set on {day}"
    nominal_zeros = get_latest_zero_rates(case.yields, curve_day, purpose)
    denomination = INSTRUMENTS[case.instruments.iloc[bond]].denomination
    curve = denomination.discount_curve(case, Curve.of(nominal_zeros), curve_day, purpose)

    flow_count = (~np.isnat(schedule.dates[bond])).sum()
    received = slice(schedule.next_flow[auction, bond], flow_count)
    discounts = curve.discount(years_between(day, schedule.dates[bond, received]))
    discounts /= curve.discount(years_between(day, problem.settlement.values[auction]))
    annuity = discounts @ schedule.coupons[bond, received] - schedule.accrued[auction, bond]
    par_yield = (1 - discounts[-1]) / annuity if annuity else 0
    return case.convention.new_coupon(par_yield), format_date(nominal_zeros.date)
