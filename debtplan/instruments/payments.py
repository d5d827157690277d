"""Bonds' payments as a matrix, and their prices on a yield curve or a rate model (4.19).

For settlement on a given day, a bond's price per 100 of nominal is

    clean price = Σₖ cₖ P(τₖ) exp(−z τₖ) − accrued interest.

    cₖ     the payments that the buyer receives, both coupons and principal
    τₖ     the years from settlement to payment k
    P(τ)   the discount factor for τ years from settlement
    z      the bond's z-spread (`spreads.py`), which is zero unless the case has market prices

Many bonds pay on the same dates. So the payments are laid out on (bond, distinct date), and one
matrix product prices every bond in every scenario.
"""

from collections.abc import Callable

import numpy as np

from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.model import RateModel

# Newton's method for an internal rate stops when every step is under the tolerance, or after this
# many steps.
_MAX_NEWTON_STEPS = 20
_NEWTON_TOLERANCE = 1e-14


class Payments:
    """The cash flows of a problem's bonds, arranged for pricing.

    A *flow* is a position in a bond's own list of payments. An `auction` is also a position.

    Attributes
    ----------
    dates
        The distinct dates on which any of the bonds pays, in order.
    amounts
        The payments per 100 of nominal, on (bond, flow).
    next_flow
        The first flow that a buyer receives, on (auction, bond).
    accrued
        The accrued interest at settlement, per 100 of nominal, on (auction, bond).
    spread
        The z-spreads, on (bond).
    settlement
        The settlement dates, on (auction).
    """

    def __init__(self, problem: Problem) -> None:
        flow_dates = problem.flow_date.transpose("bond", "flow").values
        self.amounts = problem.flow_amount.transpose("bond", "flow").values
        self.next_flow = problem.next_flow.transpose("auction", "bond").values
        self.accrued = problem.accrued.transpose("auction", "bond").values
        self.spread = problem.spread.values
        self.settlement = problem.settlement.values

        # Bonds with fewer payments than the longest are padded with NaT.
        self._is_flow = ~np.isnat(flow_dates)  # (bond, flow)
        # `_column` gives each payment's position in `dates`, bond by bond.
        self.dates, self._column = np.unique(flow_dates[self._is_flow], return_inverse=True)

    def received_by_buyer(self, auction: int) -> np.ndarray:
        """Return what a buyer at `auction` receives per 100 of nominal, on (bond, date)."""
        flows = np.arange(self._is_flow.shape[1])
        is_received = flows >= self.next_flow[auction, :, None]  # (bond, flow)
        bond_of_payment, _ = np.nonzero(self._is_flow)
        received = np.zeros((len(self.amounts), len(self.dates)))
        received[bond_of_payment, self._column] = (self.amounts * is_received)[self._is_flow]
        return received

    def clean_prices(
        self, auction: int, log_discount: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return the clean prices at `auction`, on (..., bond), under any discount function.

        `log_discount` takes the years from settlement to some dates, and returns their log discount
        factors on (..., date). A bond that has no payments left gets the price of par.
        """
        received = self.received_by_buyer(auction)
        is_needed_date = received.any(axis=0)
        received = received[:, is_needed_date]
        years = np.maximum(years_between(self.settlement[auction], self.dates[is_needed_date]), 0)
        if self.spread.any():
            received = received * np.exp(-self.spread[:, None] * years)
        dirty_prices = np.exp(log_discount(years)) @ received.T
        has_payments = received.any(axis=1)
        return np.where(has_payments, dirty_prices - self.accrued[auction], PAR)

    def price_on_curve(self, auction: int, curve: Curve, since: np.datetime64) -> np.ndarray:
        """Return the clean prices at `auction`, on (bond), on a zero curve that is dated `since`.

        They are forward prices, for the auction's settlement date.
        """
        to_settlement = years_between(since, self.settlement[auction])

        def log_discount(years: np.ndarray) -> np.ndarray:
            return curve.log_discount(to_settlement + years) - curve.log_discount(to_settlement)

        return self.clean_prices(auction, log_discount)

    def price_on_model(
        self, auction: int, model: RateModel, since: np.datetime64, states: np.ndarray
    ) -> np.ndarray:
        """Return the clean prices at `auction`, on (scenario, bond), under a rate model.

        `since` is the day of the review, which is the model's time zero. `states` are its factors
        at the auction, on (scenario, factor).
        """
        state_of_scenario = np.arange(len(states))
        if states.shape[1] == 1:
            # Paths through a lattice share a few levels, so each distinct state is priced once.
            levels, state_of_scenario = np.unique(states[:, 0], return_inverse=True)
            states = levels[:, None]
        to_settlement = years_between(since, self.settlement[auction])

        def log_discount(years: np.ndarray) -> np.ndarray:
            return model.log_price(to_settlement, years) - states @ model.factors.loadings(years)

        return self.clean_prices(auction, log_discount)[state_of_scenario]


def sum_payments(problem: Problem) -> np.ndarray:
    """Return the undiscounted sum of the payments that a buyer receives, on (auction, bond)."""
    amounts = np.nan_to_num(problem.flow_amount.values)  # (bond, flow)
    bond_count, flow_count = amounts.shape
    # The sum from each flow to the last, and then a zero for a buyer who is too late for them all.
    remaining_sums = amounts[:, ::-1].cumsum(axis=1)[:, ::-1]
    remaining_sums = np.pad(remaining_sums, ((0, 0), (0, 1)))
    next_flow = problem.next_flow.values.clip(0, flow_count)
    return remaining_sums[np.arange(bond_count), next_flow]


def solve_internal_rate(
    flows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the internal rate of return of each row of cash flows, and its Macaulay duration.

    The rate ρ is continuously compounded, and solves Σ flows × exp(−ρ × times) = value. Newton's
    method is applied to the logarithm of that sum, which is convex and nearly linear in ρ.

    Parameters
    ----------
    flows
        The payments, on (row, flow).
    times
        When they are made, on (row, flow). Both results are in the same unit of time as these.
    values
        The present value that each row must have, on (row).

    Examples
    --------
    >>> flows, times = np.array([[5.0, 105.0]]), np.array([[1.0, 2.0]])
    >>> rate, duration = solve_internal_rate(flows, times, values=np.array([100.0]))
    >>> np.expm1(rate).round(6).tolist(), duration.round(3).tolist()
    ([0.05], [1.952])
    """
    rate = np.zeros(len(values))
    for _ in range(_MAX_NEWTON_STEPS):
        discounted = flows * np.exp(-rate[:, None] * times)
        present_values = discounted.sum(axis=1)
        macaulay = (discounted * times).sum(axis=1) / present_values
        step = np.log(present_values / values) / macaulay
        rate += step
        if (abs(step) < _NEWTON_TOLERANCE).all():
            break
    return rate, macaulay
