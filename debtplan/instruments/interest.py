"""How a bond's interest is set."""

from collections.abc import Callable

import numpy as np

from debtplan.inputs.case.case import Case
from debtplan.instruments.repayment import Repayment
from debtplan.problem.problem import PAR, Problem

_MAX_NEWTON_STEPS = 50
_DIFFERENCE_STEP = 1e-6  # of the log rate, for its derivative


class Interest:
    """A coupon that is fixed at issue. A subclass stands for one that is set as time goes on.

    Where a method takes a `part`, that is the problem with this instrument's bonds alone.
    """

    is_fixed = True
    rate_sensitivity = 1.0
    """Its price's response to the level of rates, over its response to its own spread."""

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return the arrays that it adds to the bonds' terms."""
        return {}

    def project_coupons(self, problem: Problem, case: Case) -> Problem:
        """Add to the fixed cash flows whatever else is expected, once the market is fitted."""
        return problem

    def apply_hindsight(self, problem: Problem, case: Case) -> Problem:
        """Bring in what each auction day's curve told, beyond what shows in the price."""
        return problem

    def quote_prices(self, present_values: np.ndarray) -> np.ndarray:
        """Return clean prices, given those that the projected payments would have if fixed."""
        return present_values

    def unexpected_interest(
        self, part: Problem, repayment: Repayment, weight: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray | float:
        """Return on the grid the interest on 100 beyond what is projected.

        `weight` takes years from the review, and says how much a payment then counts.
        """
        return 0.0

    def solve_yields(
        self, problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gross redemption yields of a list of sales, and their spread durations.

        This is the UK Debt Management Office's formula, over quasi-coupon periods.
        """
        frequency = problem.coupon_frequency
        next_flow, periods, accrued = (
            gather_at_sales(problem, name, auction, bond)
            for name in ("next_flow", "periods", "accrued")
        )
        coupon = PAR * gather_at_sales(problem, "coupon", auction, bond) / frequency
        amounts = problem.flow_amount.transpose("bond", "flow").values
        last = problem.flow_date.count("flow").values[bond] - 1
        following = np.minimum(next_flow, np.maximum(last, 0))
        first_coupon = amounts[bond, following] - PAR * (following == last)  # which may be odd
        later_coupons = np.maximum(last - following, 0)
        wait = periods - later_coupons

        def log_value(rate: np.ndarray) -> np.ndarray:
            rate = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
            annuity = -np.expm1(-rate * later_coupons) / np.expm1(rate)
            principal = PAR * np.exp(-rate * later_coupons)
            return np.log(first_coupon + coupon * annuity + principal) - rate * wait

        # Newton's method on the logarithm, which is convex and nearly straight in the log rate.
        log_dirty = np.log(price + accrued)
        rate = np.zeros_like(log_dirty)  # continuous, for one period
        for _ in range(_MAX_NEWTON_STEPS):
            above, below = log_value(rate + _DIFFERENCE_STEP), log_value(rate - _DIFFERENCE_STEP)
            macaulay = (below - above) / (2 * _DIFFERENCE_STEP)
            step = ((above + below) / 2 - log_dirty) / macaulay
            rate += step
            if (np.abs(step) < 1e-9).all():
                break
        return frequency * np.expm1(rate), macaulay / frequency * np.exp(-rate)


def gather_at_sales(
    problem: Problem, name: str, auction: np.ndarray, bond: np.ndarray
) -> np.ndarray:
    """Return an array's value for each of a list of sales, given by their positions."""
    sizes = {dim: problem.sizes[dim] for dim in ("auction", "bond")}
    return problem[name].variable.set_dims(sizes).values[auction, bond]
