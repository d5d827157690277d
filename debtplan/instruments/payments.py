"""Bonds' payments as a matrix, and their present values on a curve or a rate model (4.19)."""

from collections.abc import Callable

import numpy as np

from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.model import RateModel

_MAX_NEWTON_STEPS = 20


class Payments:
    """A scenario set's cash flows as one (bond, payment date) matrix, for pricing by product."""

    def __init__(self, problem: Problem) -> None:
        dates_by_bond = problem.flow_date.transpose("bond", "flow").values
        self.amounts = problem.flow_amount.transpose("bond", "flow").values
        self.next_flow = problem.next_flow.transpose("auction", "bond").values
        self.accrued = problem.accrued.transpose("auction", "bond").values
        self.spread = problem.spread.values
        self.settlement = problem.settlement.values
        self._is_flow = ~np.isnat(dates_by_bond)  # the rest is padding
        self.dates, self._column = np.unique(dates_by_bond[self._is_flow], return_inverse=True)

    def received_by_buyer(self, auction: int) -> np.ndarray:
        """Return what a buyer at `auction` receives on each of `dates`, for 100 of each bond."""
        due = np.arange(self._is_flow.shape[1]) >= self.next_flow[auction, :, None]
        matrix = np.zeros((len(self.amounts), len(self.dates)))
        matrix[np.nonzero(self._is_flow)[0], self._column] = (self.amounts * due)[self._is_flow]
        return matrix

    def clean_prices(
        self, auction: int, log_discount: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return clean prices on (..., bond). A redeemed bond is at par.

        `log_discount` takes years from settlement, and gives log discount factors on (..., date).
        """
        received = self.received_by_buyer(auction)
        paid = received.any(axis=0)
        received = received[:, paid]
        years = np.maximum(years_between(self.settlement[auction], self.dates[paid]), 0)
        if self.spread.any():
            received = received * np.exp(-self.spread[:, None] * years)
        dirty = np.exp(log_discount(years)) @ received.T
        return np.where(received.any(axis=1), dirty - self.accrued[auction], PAR)

    def price_on_curve(self, auction: int, curve: Curve, since: np.datetime64) -> np.ndarray:
        """Return clean prices for the auction's settlement, on a curve dated `since`."""
        wait = years_between(since, self.settlement[auction])
        return self.clean_prices(
            auction, lambda years: curve.log_discount(wait + years) - curve.log_discount(wait)
        )

    def price_on_model(
        self, auction: int, model: RateModel, since: np.datetime64, states: np.ndarray
    ) -> np.ndarray:
        """Return clean prices on (scenario, bond), from x on (scenario, factor)."""
        position = np.arange(len(states))
        if states.shape[1] == 1:  # a lattice has few levels, so each is priced once
            levels, position = np.unique(states[:, 0], return_inverse=True)
            states = levels[:, None]
        wait = years_between(since, self.settlement[auction])
        prices = self.clean_prices(
            auction,
            lambda years: model.log_price(wait, years) - states @ model.factors.loadings(years),
        )
        return prices[position]


def sum_payments(problem: Problem) -> np.ndarray:
    """Return on (auction, bond) the sum of the flows that a buyer receives."""
    amounts = np.nan_to_num(problem.flow_amount.values)
    from_each_on = np.pad(amounts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    next_flow = problem.next_flow.values.clip(0, amounts.shape[1])
    return from_each_on[np.arange(len(amounts)), next_flow]


def solve_internal_rate(
    flows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the continuous rate at which each row of flows has its value, and its duration.

    `flows` and `times` are on (row, flow). The duration is Macaulay's. Newton's method is applied
    to the logarithm of the value, which is convex and nearly straight in the rate.
    """
    rate = np.zeros(len(values))
    for _ in range(_MAX_NEWTON_STEPS):
        discounted = flows * np.exp(-rate[:, None] * times)
        macaulay = (discounted * times).sum(axis=1) / discounted.sum(axis=1)
        step = np.log(discounted.sum(axis=1) / values) / macaulay
        rate += step
        if (abs(step) < 1e-14).all():
            break
    return rate, macaulay
