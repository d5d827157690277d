"""The choice of how a bond's interest is set, and the yield of a fixed-coupon bond.

The gross redemption yield y solves the UK Debt Management Office's price formula:

    dirty price = v^w (d + c (v + v² + … + vⁿ) + 100 vⁿ),      v = 1 / (1 + y / f).

    f   the number of coupons a year
    w   the quasi-coupon periods from settlement to the first payment that the buyer receives
    d   the coupon in that payment, which may be irregular
    c   the regular coupon, per 100 of nominal
    n   the number of coupons after that first one

The code solves for ρ = −ln v, the continuously compounded yield for one period. The slope of the
log price in ρ is minus the Macaulay duration in periods, D, and the modified duration is D v / f.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from debtplan.inputs.case.case import Case
from debtplan.instruments.repayment import Repayment
from debtplan.problem.problem import PAR, Problem

# A function from times, in years from the review, to the weight of a payment made at each.
TimeWeight = Callable[[np.ndarray], np.ndarray]

# Newton's method for ρ stops when every step is under the tolerance, or after this many.
_MAX_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-9
# The step in ρ of the central difference that gives the slope.
_DIFFERENCE_STEP = 1e-6
# The annuity formula is 0 / 0 at ρ = 0, so a ρ nearer to zero than this is replaced by it.
_NEAR_ZERO_RATE = 1e-12


class Interest:
    """A coupon that is fixed at issue. A subclass stands for one that is reset over time.

    Attributes
    ----------
    is_fixed
        Whether every coupon is known at issue.
    rate_sensitivity
        The ratio of the bond's interest-rate duration to its spread duration. A fixed-coupon bond's
        price responds equally to a move of the curve and to a move of its own spread.
    """

    is_fixed = True
    rate_sensitivity = 1.0

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return the arrays, by name, that this kind of interest adds to the terms of the bonds."""
        return {}

    def project_coupons(self, problem: Problem, case: Case) -> Problem:
        """Add any expected variable interest to the fixed cash flows, once the market is fitted."""
        return problem

    def apply_hindsight(self, problem: Problem, case: Case) -> Problem:
        """Record, for a back-test, any effect of each auction day's curve that its price omits."""
        return problem

    def quote_prices(self, present_values: np.ndarray) -> np.ndarray:
        """Return the clean prices at which the bonds sell.

        `present_values` are the clean prices that they would have if their projected payments were
        fixed.
        """
        return present_values

    def unexpected_interest(
        self, subset: Problem, repayment: Repayment, weight: TimeWeight
    ) -> np.ndarray | float:
        """Return the weighted sum of the interest that is paid beyond the projected coupons.

        Parameters
        ----------
        subset
            The problem with only this instrument's bonds.
        repayment
            How their principal is repaid, which says how much of it bears interest at each time.
        weight
            How much a payment counts, by its time: a discount factor, say, or one.

        Returns
        -------
        np.ndarray or float
            The sum per 100 of nominal, which broadcasts to (auction, scenario, bond).
        """
        return 0.0

    def solve_yields(
        self, problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gross redemption yields of a list of sales, and their modified durations.

        The three arrays give each sale's auction and bond, as positions in `problem`, and its clean
        price. The formula is at the top of this file.
        """
        cash_flows = _describe_cash_flows(problem, auction, bond)
        log_dirty_price = np.log(price + cash_flows.accrued)

        # Newton's method on the log price, which is convex and nearly linear in ρ.
        rate = np.zeros_like(log_dirty_price)
        for _ in range(_MAX_NEWTON_STEPS):
            at_higher_rate = cash_flows.log_dirty_price(rate + _DIFFERENCE_STEP)
            at_lower_rate = cash_flows.log_dirty_price(rate - _DIFFERENCE_STEP)
            macaulay = (at_lower_rate - at_higher_rate) / (2 * _DIFFERENCE_STEP)
            error = (at_higher_rate + at_lower_rate) / 2 - log_dirty_price
            step = error / macaulay
            rate += step
            if (np.abs(step) < _NEWTON_TOLERANCE).all():
                break
        return annualise_yields(rate, macaulay, problem.coupon_frequency)


def annualise_yields(
    rate: np.ndarray, macaulay: np.ndarray, frequency: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return annual yields, compounded `frequency` times a year, and modified durations in years.

    `rate` is ρ, the continuously compounded yield for one coupon period, and `macaulay` is the
    Macaulay duration in periods.
    """
    yields = frequency * np.expm1(rate)
    modified_durations = macaulay / frequency * np.exp(-rate)
    return yields, modified_durations


def gather_at_sales(
    problem: Problem, name: str, auction: np.ndarray, bond: np.ndarray
) -> np.ndarray:
    """Return the value of the array `name` for each of a list of sales.

    `auction` and `bond` give each sale's position. The array may be on either dimension, or both.
    """
    sizes = {dim: problem.sizes[dim] for dim in ("auction", "bond")}
    return problem[name].variable.set_dims(sizes).values[auction, bond]


class _FixedCashFlows(NamedTuple):
    """The terms of the price formula at the top of this file, each on (sale)."""

    periods_to_first: np.ndarray  # w
    first_coupon: np.ndarray  # d
    regular_coupon: np.ndarray  # c
    later_count: np.ndarray  # n
    accrued: np.ndarray  # the dirty price less the clean price

    def log_dirty_price(self, rate: np.ndarray) -> np.ndarray:
        """Return the log of the dirty price, at the continuous yield ρ = `rate` for one period."""
        rate = np.where(np.abs(rate) < _NEAR_ZERO_RATE, _NEAR_ZERO_RATE, rate)
        annuity = -np.expm1(-rate * self.later_count) / np.expm1(rate)
        principal = PAR * np.exp(-rate * self.later_count)
        value_at_first_payment = self.first_coupon + self.regular_coupon * annuity + principal
        return np.log(value_at_first_payment) - rate * self.periods_to_first


def _describe_cash_flows(
    problem: Problem, auction: np.ndarray, bond: np.ndarray
) -> _FixedCashFlows:
    """Return the terms of the price formula for each sale, from the problem's stored cash flows."""
    frequency = problem.coupon_frequency
    next_flow = gather_at_sales(problem, "next_flow", auction, bond)
    periods_to_maturity = gather_at_sales(problem, "periods", auction, bond)
    accrued = gather_at_sales(problem, "accrued", auction, bond)
    coupon_rate = gather_at_sales(problem, "coupon", auction, bond)
    amounts = problem.flow_amount.transpose("bond", "flow").values
    last_flow = problem.flow_date.count("flow").values[bond] - 1

    # A buyer who is too late for every payment has a `next_flow` past the end.
    first_flow = np.minimum(next_flow, np.maximum(last_flow, 0))
    later_count = np.maximum(last_flow - first_flow, 0)
    principal_in_first = PAR * (first_flow == last_flow)
    return _FixedCashFlows(
        periods_to_first=periods_to_maturity - later_count,
        first_coupon=amounts[bond, first_flow] - principal_in_first,
        regular_coupon=PAR * coupon_rate / frequency,
        later_count=later_count,
        accrued=accrued,
    )
