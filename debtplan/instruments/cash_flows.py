"""The bonds' fixed payments, and the coupons of new bonds."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.market.conventions import CashFlows, build_cash_flows
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.instruments.payments import sum_payments
from debtplan.instruments.registry import INSTRUMENTS, map_holdings
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import PAR, Problem

_MAX_COUPON_NOTES = 5


def add_cash_flows(problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
    """Add each bond's payments, first setting any blank coupon from the curve.

    That is the curve of its first auction, once it is among `sales`, and until then the review's.
    """
    convention, settlement = case.convention, problem.settlement.values
    flows = build_cash_flows(case.bonds, convention, settlement, case.start - 1)
    coupons, notes = _set_blank_coupons(problem, case, flows, sales)
    principal = map_holdings(
        problem,
        lambda holding: (
            holding.instrument.repayment.principal_shares(flows.dates[holding.bond_mask]).T
        ),
    ).T
    periods = count_coupon_periods(
        problem.maturity.values, settlement, convention.frequency, convention.end_of_month
    )
    problem = problem.assign(
        coupon=("bond", coupons),
        flow_date=(("bond", "flow"), flows.dates.astype("datetime64[ns]")),
        flow_amount=(("bond", "flow"), PAR * (coupons[:, None] * flows.coupons + principal)),
        next_flow=(("auction", "bond"), flows.next_flow),
        accrued=(("auction", "bond"), PAR * coupons * flows.accrued),
        periods=(("auction", "bond"), periods),
    )
    payments = xr.Variable(("auction", "bond"), sum_payments(problem))
    eligible = problem.eligible.variable & (payments > 0)
    problem = problem.assign(payments=payments, eligible=eligible)
    return problem.with_notes(*(Diagnostic(note, DiagnosticCode.BLANK_COUPON) for note in notes))


def _set_blank_coupons(
    problem: Problem, case: Case, flows: CashFlows, sales: pd.DataFrame | None
) -> tuple[np.ndarray, list[str]]:
    """Return every coupon, and notes. A blank one is taken from its sales, or else set near par."""
    coupons, notes = case.bonds.coupon.to_numpy(copy=True), []
    for bond in np.flatnonzero(np.isnan(coupons)).tolist():
        sold = None if sales is None else sales[sales.bond == problem.bond.values[bond]]
        if sold is not None and "coupon" in sold and sold.coupon.notna().any():
            coupons[bond] = sold.coupon.dropna().iloc[0]
            continue
        first_sale = None
        if sold is not None and len(sold):
            first_sale = sold.date.to_numpy("datetime64[D]").min()
        coupons[bond], curve_date = _compute_par_coupon(problem, case, flows, bond, first_sale)
        if problem.eligible.values[:, bond].any():
            notes.append(
                f"The blank coupon of {problem.name.values[bond]} is set to {coupons[bond]:.3%}, "
                f"from the curve of {curve_date}."
            )
    if len(notes) > _MAX_COUPON_NOTES:
        notes[1:] = [f"The blank coupons of {len(notes) - 1} more bonds are set in the same way."]
    return coupons, notes


def _compute_par_coupon(
    problem: Problem, case: Case, flows: CashFlows, bond: int, first_sale: np.datetime64 | None
) -> tuple[float, str]:
    """Return the coupon that sells a new bond at about par, and the date of the curve used."""
    dates, eligible = problem.date.values, problem.eligible.values[:, bond]
    if first_sale is None:
        day, curve_day = problem.today, problem.today - 1
        auction = int((eligible & (dates >= day)).argmax())
    else:
        day = curve_day = first_sale
        its_own = eligible & (dates == day)
        auction = int((its_own if its_own.any() else dates >= day).argmax())

    purpose = f"a coupon set on {day}"
    nominal = get_latest_zero_rates(case.yields, curve_day, purpose)
    denomination = INSTRUMENTS[case.instruments.iloc[bond]].denomination
    curve = denomination.discount_curve(case, Curve.of(nominal), curve_day, purpose)
    due = slice(flows.next_flow[auction, bond], (~np.isnat(flows.dates[bond])).sum())
    discounts = curve.discount(years_between(day, flows.dates[bond, due]))
    discounts /= curve.discount(years_between(day, problem.settlement.values[auction]))
    annuity = discounts @ flows.coupons[bond, due] - flows.accrued[auction, bond]
    par_yield = (1 - discounts[-1]) / annuity if annuity else 0
    return case.convention.new_coupon(par_yield), format_date(nominal.date)


def count_coupon_periods(
    maturity: np.ndarray, settlement: np.ndarray, frequency: int, end_of_month: bool
) -> np.ndarray:
    """Return the quasi-coupon periods from each settlement to each maturity."""
    months = 12 // frequency
    maturity = maturity.astype("datetime64[D]")
    settlement = settlement.astype("datetime64[D]")[:, None]
    month = maturity.astype("datetime64[M]")
    day = maturity - month
    if end_of_month:
        day = np.where((maturity + 1).astype("datetime64[M]") > month, np.timedelta64(30, "D"), day)

    def coupon_date(periods_back: np.ndarray) -> np.ndarray:
        then = month - periods_back * months
        return np.minimum(then + day, then + 1 - np.timedelta64(1, "D"))

    whole = (month - settlement.astype("datetime64[M]")).astype(int) // months
    whole -= coupon_date(whole) <= settlement
    ahead, behind = coupon_date(whole), coupon_date(whole + 1)
    return np.maximum(whole + (ahead - settlement) / (ahead - behind), 0)
