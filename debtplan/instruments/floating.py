"""Floating-rate notes, which pay the short rate plus a margin, and sell at par.

The short rate r is compounded in arrears. With A(t) = exp(∫ r dt) the money-market account, the
coupon on a unit of nominal for the period from s to e is

    A(e) / A(s) − 1 + margin × the period's length in years.

A scenario set holds the coupons projected on the review's forward rates, f(t). Without the margin,
a note with those coupons is worth exactly par. When a sale is costed, each scenario's *unexpected
interest* is added, to first order:

    ∫ (r(t) − f(t)) w(t) dt,      from settlement to maturity.

The weight w(t) is the cost measure's: a discount factor, say, or one. The mean short rate stands
for f(t) within the plan's year. After it, the short rate averages f(t) less the term premium.
"""

from collections.abc import Callable

import numpy as np

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.conventions import CashFlows, build_cash_flows
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.instruments.instrument import Instrument
from debtplan.instruments.interest import Interest, TimeWeight, annualise_yields, gather_at_sales
from debtplan.instruments.payments import solve_internal_rate, sum_payments
from debtplan.instruments.repayment import Repayment
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import later_quarter_times
from debtplan.rates.model import RateModel
from debtplan.units import BASIS_POINTS_PER_UNIT

# A function from dates to ln A, the log of the money-market account.
LogAccount = Callable[[np.ndarray], np.ndarray]

# A floor, in years, on a span of time that is divided by.
_MIN_SPAN = 1e-9


class FloatingRate(Interest):
    """Interest at the short rate, compounded in arrears, plus a fixed margin."""

    is_fixed = False
    rate_sensitivity = 0.0  # Its rate resets every day, so its price does not follow the curve.

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return each bond's `margin`. A case keeps a note's margin in its `coupon` column."""
        is_floater = case.bonds.index.isin(case.floaters)
        return {"margin": ("bond", np.where(is_floater, case.bonds.coupon, 0.0))}

    def project_coupons(self, problem: Problem, case: Case) -> Problem:
        """Add the short rate's part of each note's coupons and accrued interest.

        The problem's cash flows so far hold only the margin and the principal. The short rate is
        taken from the history of yields up to the review, and from its forward rates after that.
        """
        is_floater = problem.floating.values
        settlement = problem.settlement.values
        model = restore_market(problem).nominal
        schedule = build_cash_flows(
            case.bonds[is_floater], case.convention, settlement, case.start - 1
        )
        log_account = _build_log_account(case, model, problem.today)
        floating_coupons, floating_accrued = compound_in_arrears(schedule, settlement, log_account)

        flow_amount = problem.flow_amount.copy()
        flow_amount.values[is_floater, : floating_coupons.shape[1]] += PAR * floating_coupons
        accrued = problem.accrued.copy()
        accrued.values[:, is_floater] += PAR * floating_accrued
        # `coupon` is used for a year's interest, so a note's gains the rate for the year ahead.
        frequency = problem.coupon_frequency
        one_year_rate = frequency * np.expm1(-model.log_price(0, 1.0) / frequency)
        coupon = problem.coupon + one_year_rate * is_floater
        problem = problem.assign(flow_amount=flow_amount, accrued=accrued, coupon=coupon)
        problem = problem.assign(payments=(("auction", "bond"), sum_payments(problem)))

        first_yield_date = case.yields.date.values[0]
        if (schedule.starts[:, 0] < first_yield_date).any():
            problem = problem.with_notes(
                "A floater's coupon accrues from before the yields begin, on "
                f"{format_date(first_yield_date)}. The first short rate is taken for the days "
                "before."
            )
        return problem

    def apply_hindsight(self, problem: Problem, case: Case) -> Problem:
        """Record `forward_shift`: how far forward rates had risen by each auction, for a back-test.

        A fixed-coupon bond's price reflects its auction day's curve. A note sells at par whatever
        rates have done, so to compare the two, the move must show in its coupons instead. The shift
        is the mean forward rate over the note's life on that day's curve, less that at the review.
        """
        model = restore_market(problem).nominal
        settlement = problem.settlement.values
        settlement_times = years_between(problem.today, settlement)[:, None]
        maturity_times = years_between(problem.today, problem.maturity.values)
        lives = np.maximum(maturity_times - settlement_times, _MIN_SPAN)  # (auction, bond)

        # The integral of the forward rate over each life, on the two curves.
        log_discount_to_start = model.log_price(0, settlement_times)
        at_review = log_discount_to_start - model.log_price(0, settlement_times + lives)
        at_auction = np.empty(lives.shape)
        for auction, day in enumerate(problem.date.values):
            zeros = get_latest_zero_rates(case.yields, day, f"the auction of {format_date(day)}")
            curve = Curve.of(zeros)
            start = years_between(day, settlement[auction])
            end = start + lives[auction]
            at_auction[auction] = curve.log_discount(start) - curve.log_discount(end)

        shift = (at_auction - at_review) / lives * problem.floating.values
        return problem.assign(forward_shift=(("auction", "bond"), shift))

    def quote_prices(self, present_values: np.ndarray) -> np.ndarray:
        """Return par for every note, whatever its margin, so that a margin is a pure cost."""
        return np.full_like(present_values, PAR)

    def unexpected_interest(
        self, subset: Problem, repayment: Repayment, weight: TimeWeight
    ) -> np.ndarray:
        """Return the integral at the top of this file, per 100, on (auction, scenario, bond).

        It has three parts: from the sale to the year's end, from then on by quarters, and in a
        back-test the `forward_shift` over the whole life. The arguments are as in `Interest`.
        """
        model = restore_market(subset).nominal
        maturity_times = years_between(subset.today, subset.maturity.values)
        in_year, weighted_time_in_year = _unexpected_interest_in_year(
            subset, model, maturity_times, weight
        )

        times, excess_rates = _later_excess_over_forwards(subset, model, until=maturity_times.max())
        share_outstanding = 1 - repayment.share_repaid(maturity_times, times)  # (bond, quarter)
        weighted_quarters = share_outstanding * np.diff(times) * weight(times[1:])
        after_year = excess_rates @ weighted_quarters.T  # (scenario, bond)

        weighted_life = weighted_time_in_year + weighted_quarters.sum(axis=1)  # (auction, bond)
        from_hindsight = (subset.forward_shift.values * weighted_life)[:, None]
        return PAR * (in_year + after_year + from_hindsight)

    def solve_yields(
        self, problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the yields of a list of sales on their projected coupons, and spread durations.

        The coupons are unequal, so each is discounted separately, over quasi-coupon periods. The
        arguments are as in `Interest`.
        """
        # A note usually has the same price in every scenario, so each distinct sale is solved once.
        sales = np.column_stack([auction, bond, price])
        _, distinct, inverse = np.unique(sales, axis=0, return_index=True, return_inverse=True)
        auction = auction[distinct]
        bond = bond[distinct]
        price = price[distinct]

        # Which payments the buyer receives, and the periods to each, on (sale, flow).
        frequency = problem.coupon_frequency
        flow = np.arange(problem.sizes["flow"])
        is_received = flow >= gather_at_sales(problem, "next_flow", auction, bond)[:, None]
        last_flow = problem.flow_date.count("flow").values[bond] - 1
        periods_to_flow_zero = gather_at_sales(problem, "periods", auction, bond) - last_flow
        periods = periods_to_flow_zero[:, None] + flow

        dirty_price = price + gather_at_sales(problem, "accrued", auction, bond)
        amounts = problem.flow_amount.values[bond] * is_received
        rate, macaulay = solve_internal_rate(amounts, periods, dirty_price)
        yields, durations = annualise_yields(rate, macaulay, frequency)
        inverse = inverse.ravel()  # numpy 2.0.0 gives it two dimensions
        return yields[inverse], durations[inverse]


def compound_in_arrears(
    schedule: CashFlows, settlement: np.ndarray, log_account: LogAccount
) -> tuple[np.ndarray, np.ndarray]:
    """Return the short rate's part of each coupon and of the accrued interest, per unit of nominal.

    Parameters
    ----------
    schedule
        The notes' coupon periods.
    settlement
        The settlement dates for which the schedule was built.
    log_account
        The log of the money-market account, as a function of the date.

    Returns
    -------
    coupons
        A(e) / A(s) − 1 for each period from s to e, on (bond, flow).
    accrued
        The same from the period's start to settlement, on (settlement, bond). A buyer who settles
        ex-dividend earns nothing until the next period starts. The present value of the interest
        missed is then negative accrued interest.
    """
    # The schedule is padded with NaT, which gives NaN here, and so no interest.
    coupons = np.nan_to_num(np.expm1(log_account(schedule.dates) - log_account(schedule.starts)))

    # One more column of padding serves a buyer who is too late for every payment.
    padded_starts = np.pad(schedule.starts, ((0, 0), (0, 1)), constant_values=np.datetime64("NaT"))
    bonds = np.arange(len(schedule.dates))
    accrual_starts = padded_starts[bonds, schedule.next_flow]  # (settlement, bond)
    days = settlement[:, None]
    accrued = np.nan_to_num(np.expm1(log_account(days) - log_account(accrual_starts)))
    has_begun_to_accrue = days >= schedule.starts[:, 0]
    return coupons, accrued * has_begun_to_accrue


def _build_log_account(case: Case, model: RateModel, today: np.datetime64) -> LogAccount:
    """Return ln A as a function of the date, scaled to be zero at the review, `today`.

    Before the review, the short rate is the shortest yield quoted on each row of the history, and
    holds until the next row. The first such rate also serves for any earlier day. After the review,
    the short rate is the `model`'s forward rate.
    """
    history = case.yields.sel(date=slice(None, today - 1)).dropna("date", how="all")
    shortest_quoted = (~np.isnan(history.values)).argmax(axis=1)
    short_rates = history.values[np.arange(len(shortest_quoted)), shortest_quoted]

    # ln A at each row and then at the review: minus the interest earned from there to the review.
    row_times = np.r_[years_between(today, history.date.values), 0]
    interest_by_row = short_rates * np.diff(row_times)
    interest_to_review = interest_by_row[::-1].cumsum()[::-1]
    row_logs = np.r_[-interest_to_review, 0]

    def log_account(days: np.ndarray) -> np.ndarray:
        years = years_between(today, days)
        in_history = np.interp(years, row_times, row_logs)
        before_history = short_rates[0] * np.minimum(years - row_times[0], 0)
        after_review = -model.log_price(0, np.maximum(years, 0))
        return in_history + before_history + after_review

    return log_account


def _unexpected_interest_in_year(
    subset: Problem, model: RateModel, maturity_times: np.ndarray, weight: TimeWeight
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the short rate's deviation from its mean, from each settlement to the year's end.

    The integral stops at maturity if that is sooner, and uses the midpoint rule. The deviation is
    taken to run in a straight line from the sale's to that at the year's end. It ignores the
    auctions between, so that no sale's cost depends on which others the scenario set has.

    Parameters
    ----------
    subset
        The problem with only the floating-rate notes.
    model
        The nominal rate model.
    maturity_times
        Each note's time of maturity, in years from the review.
    weight
        How much a payment counts, by its time.

    Returns
    -------
    interest
        The weighted integral per unit of nominal, on (auction, scenario, bond).
    weighted_time
        The integral of the weight alone, on (auction, bond).
    """
    year_end = later_quarter_times(subset)[0]
    auction_times = years_between(subset.today, subset.date.values).clip(min=0)
    # The deviations at the two ends of the line, which broadcast to (auction, scenario, bond).
    at_sale = (subset.short_rate.values - model.mean_rate(auction_times)[:, None])[..., None]
    at_year_end = subset.rate_surprise.values[:, :1]

    start = years_between(subset.today, subset.settlement.values).clip(0, year_end)[:, None]
    span = np.clip(maturity_times, start, year_end) - start  # (auction, bond)
    midpoint_share = span / 2 / np.maximum(year_end - start, _MIN_SPAN)  # of the way along the line
    mean_deviation = at_sale + (at_year_end - at_sale) * midpoint_share[:, None]
    weighted_time = span * weight(start + span / 2)
    return mean_deviation * weighted_time[:, None], weighted_time


def _later_excess_over_forwards(
    subset: Problem, model: RateModel, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the short rate less the forward rate, for each quarter after the year's end.

    It is the scenario's `rate_surprise` at the quarter's start, less the term premium. The quarters
    run to the horizon, or to `until` years from the review if that is later. Past the horizon, the
    last surprise fades at the speed of the model's first, and slowest, factor.

    Returns
    -------
    times
        The boundaries of the quarters, in years from the review.
    excess_rates
        The excess, on (scenario, quarter).
    """
    times = later_quarter_times(subset)
    horizon = times[-1]
    step = times[1] - times[0]
    extra_quarter_count = max(np.ceil((until - horizon) / step), 0)
    years_past_horizon = step * np.arange(1, extra_quarter_count + 1)

    surprises = subset.rate_surprise.values  # (scenario, time)
    faded = surprises[:, -1:] * np.exp(-model.later_factors.speeds[0] * years_past_horizon)
    at_quarter_starts = np.hstack([surprises, faded])[:, :-1]
    excess_rates = at_quarter_starts - subset.options.term_premium_bp / BASIS_POINTS_PER_UNIT
    return np.r_[times, horizon + years_past_horizon], excess_rates


def _describe_assumption(options: Options) -> str:
    return (
        "Floating-rate notes sell at par, and pay the short rate plus their margin. After the "
        f"year's end, that rate averages {options.term_premium_bp:g} bp below today's forwards."
    )


FLOATING = Instrument(
    name="floating",
    label="floating-rate",
    interest=FloatingRate(),
    describe_assumption=_describe_assumption,
)
