"""Floating-rate notes: they pay the short rate plus a margin, and sell at par.

The short rate is compounded in arrears. With A(t) = exp(∫ r dt) the money-market account, the
coupon on a unit of nominal for the period from s to e is

    A(e) / A(s) − 1 + margin × the period's length in years.

A scenario set holds the coupons projected on the review's forward rates. Without the margin those
are worth exactly par. Each scenario's departure from them is added, to first order, when a sale is
costed.
"""

from collections.abc import Callable

import numpy as np

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.conventions import CashFlows, build_cash_flows
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.instruments.instrument import Instrument
from debtplan.instruments.interest import Interest, gather_at_sales
from debtplan.instruments.payments import solve_internal_rate, sum_payments
from debtplan.instruments.repayment import Repayment
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import later_quarter_times
from debtplan.rates.model import RateModel

LogAccount = Callable[[np.ndarray], np.ndarray]  # from days to ln A
TimeWeight = Callable[[np.ndarray], np.ndarray]


class FloatingRate(Interest):
    """Interest at the short rate, compounded in arrears, plus a fixed margin."""

    is_fixed = False
    rate_sensitivity = 0.0  # its rate is set afresh each day

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        is_floater = case.bonds.index.isin(case.floaters)
        return {"margin": ("bond", np.where(is_floater, case.bonds.coupon, 0.0))}

    def project_coupons(self, problem: Problem, case: Case) -> Problem:
        """The fixed cash flows hold the margin and the principal, so the short rate is added."""
        notes, settlement = problem.floating.values, problem.settlement.values
        model = restore_market(problem).nominal
        schedule = build_cash_flows(case.bonds[notes], case.convention, settlement, case.start - 1)
        account = _build_log_account(case, model, problem.today)
        coupons, accrued = compound_in_arrears(schedule, settlement, account)

        flow_amount = problem.flow_amount.copy()
        flow_amount.values[notes, : coupons.shape[1]] += PAR * coupons
        all_accrued = problem.accrued.copy()
        all_accrued.values[:, notes] += PAR * accrued
        # For a year's interest, its coupon is that which is projected for the year ahead.
        frequency = problem.coupon_frequency
        year_ahead = frequency * np.expm1(-model.log_price(0, 1.0) / frequency)
        problem = problem.assign(
            flow_amount=flow_amount, accrued=all_accrued, coupon=problem.coupon + year_ahead * notes
        )
        problem = problem.assign(payments=(("auction", "bond"), sum_payments(problem)))

        first_yield = case.yields.date.values[0]
        if (schedule.starts[:, 0] < first_yield).any():
            problem = problem.with_notes(
                f"A floater's coupon accrues from before the yields begin, on {format_date(first_yield)}. "
                "The first short rate is taken for the days before."
            )
        return problem

    def apply_hindsight(self, problem: Problem, case: Case) -> Problem:
        """A note sells at par whatever rates have done, so their move must show in its coupons.

        It is costed on its auction day's forward rates, which is just what the price of a
        fixed-coupon bond of the same maturity reflects.
        """
        model = restore_market(problem).nominal
        settled = years_between(problem.today, problem.settlement.values)[:, None]
        lives = np.maximum(years_between(problem.today, problem.maturity.values) - settled, 1e-9)
        projected = model.log_price(0, settled) - model.log_price(0, settled + lives)

        on_the_day = np.empty(lives.shape)
        for auction, day in enumerate(problem.date.values):
            curve = Curve.of(
                get_latest_zero_rates(case.yields, day, f"the auction of {format_date(day)}")
            )
            wait = years_between(day, problem.settlement.values[auction])
            on_the_day[auction] = curve.log_discount(wait) - curve.log_discount(
                wait + lives[auction]
            )
        shift = (on_the_day - projected) / lives * problem.floating.values
        return problem.assign(forward_shift=(("auction", "bond"), shift))

    def quote_prices(self, present_values: np.ndarray) -> np.ndarray:
        return np.full_like(present_values, PAR)

    def unexpected_interest(
        self, part: Problem, repayment: Repayment, weight: TimeWeight
    ) -> np.ndarray:
        model = restore_market(part).nominal
        lives = years_between(part.today, part.maturity.values)
        in_the_year, weighted_span = _unexpected_interest_in_year(part, model, lives, weight)

        times, above_forward = _later_excess_over_forwards(part, model, until=lives.max())
        outstanding = 1 - repayment.share_repaid(lives, times)  # (bond, quarter)
        weighted_quarters = outstanding * np.diff(times) * weight(times[1:])
        later = above_forward @ weighted_quarters.T  # (scenario, bond)

        weighted_life = weighted_span + weighted_quarters.sum(axis=1)  # (auction, bond)
        with_hindsight = (part.forward_shift.values * weighted_life)[:, None]
        return PAR * (in_the_year + later + with_hindsight)

    def solve_yields(
        self, problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """These are of the projected coupons, which differ, so each is discounted on its own."""
        # A note has one price in every scenario, as a rule, so each sale is solved only once.
        sales = np.column_stack([auction, bond, price])
        _, first, position = np.unique(sales, axis=0, return_index=True, return_inverse=True)
        auction, bond, price = auction[first], bond[first], price[first]

        frequency, flow = problem.coupon_frequency, np.arange(problem.sizes["flow"])
        is_received = flow >= gather_at_sales(problem, "next_flow", auction, bond)[:, None]
        last = problem.flow_date.count("flow").values[bond] - 1
        periods = (gather_at_sales(problem, "periods", auction, bond) - last)[:, None] + flow
        dirty = price + gather_at_sales(problem, "accrued", auction, bond)
        flows = problem.flow_amount.values[bond] * is_received
        rate, macaulay = solve_internal_rate(flows, periods, dirty)  # both by the period

        yields = frequency * np.expm1(rate)
        durations = macaulay / frequency * np.exp(-rate)
        return yields[position.ravel()], durations[position.ravel()]


def compound_in_arrears(
    schedule: CashFlows, settlement: np.ndarray, log_account: LogAccount
) -> tuple[np.ndarray, np.ndarray]:
    """Return the short rate's part of each coupon, and of the accrued interest, on a unit.

    They are on (bond, flow) and on (settlement, bond). A buyer who settles ex-dividend gets no
    interest until the next period starts, so its present value is negative accrued interest.
    """
    coupons = np.nan_to_num(np.expm1(log_account(schedule.dates) - log_account(schedule.starts)))

    bonds, days = np.arange(len(schedule.dates)), settlement[:, None]
    with_none_left = np.pad(schedule.starts, ((0, 0), (0, 1)), constant_values=np.datetime64("NaT"))
    accrues_from = with_none_left[bonds, schedule.next_flow]
    accrued = np.nan_to_num(np.expm1(log_account(days) - log_account(accrues_from)))
    is_issued = days >= schedule.starts[:, 0]
    return coupons, accrued * is_issued


def _build_log_account(case: Case, model: RateModel, today: np.datetime64) -> LogAccount:
    """Return ln A, which is zero at the review. A past short rate is the shortest yield quoted."""
    known = case.yields.sel(date=slice(None, today - 1)).dropna("date", how="all")
    shortest = (~np.isnan(known.values)).argmax(axis=1)
    rates = known.values[np.arange(len(shortest)), shortest]  # each holds until the next row
    times = np.r_[years_between(today, known.date.values), 0]
    logs = np.r_[-(rates * np.diff(times))[::-1].cumsum()[::-1], 0]

    def log_account(days: np.ndarray) -> np.ndarray:
        years = years_between(today, days)
        past = np.interp(years, times, logs) + rates[0] * np.minimum(years - times[0], 0)
        return past - model.log_price(0, np.maximum(years, 0))

    return log_account


def _unexpected_interest_in_year(
    part: Problem, model: RateModel, lives: np.ndarray, weight: TimeWeight
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted surprise from each sale to the year's end, and the weighted time.

    They are on the grid and on (auction, bond). The short rate runs straight from the sale's to the
    year's end's, so that no sale's cost depends on which other auctions the set holds.
    """
    year_end = later_quarter_times(part)[0]
    held = years_between(part.today, part.date.values).clip(min=0)
    at_sale = (part.short_rate.values - model.mean_rate(held)[:, None])[..., None]
    at_year_end = part.rate_surprise.values[:, :1]

    start = years_between(part.today, part.settlement.values).clip(0, year_end)[:, None]
    span = np.clip(lives, start, year_end) - start
    halfway = span / 2 / np.maximum(year_end - start, 1e-9)  # as a share of the line
    mean_surprise = at_sale + (at_year_end - at_sale) * halfway[:, None]
    weighted_span = span * weight(start + span / 2)
    return mean_surprise * weighted_span[:, None], weighted_span


def _later_excess_over_forwards(
    part: Problem, model: RateModel, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the quarters' ends, and on (scenario, quarter) the short rate less the forward rate.

    For a note that outlives the horizon, the last surprise goes on as expected, by fading.
    """
    times, surprise = later_quarter_times(part), part.rate_surprise.values
    step = times[1] - times[0]
    beyond = step * np.arange(1, max(np.ceil((until - times[-1]) / step), 0) + 1)
    faded = surprise[:, -1:] * np.exp(-model.later_factors.speeds[0] * beyond)
    at_starts = np.hstack([surprise, faded])[:, :-1]
    return np.r_[times, times[-1] + beyond], at_starts - part.options.term_premium_bp / 1e4


def _describe_assumption(options: Options) -> str:
    return (
        "Floating-rate notes sell at par, and pay the short rate plus their margin. After the "
        f"year's end, that rate averages {options.term_premium_bp:g} bp below today's forwards."
    )


FLOATING = Instrument(
    "floating", "floating-rate", interest=FloatingRate(), describe_assumption=_describe_assumption
)
