"""What index-linked bonds pay in money, as the index goes in each scenario."""

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.scenarios.optional import GRID, has, linked_bonds, ours
from debtplan.scenarios.pricing import PAR, Payments
from debtplan.scenarios.trees import inflation_model


class Indexation:
    """For a scenario set of linked bonds alone. Times are in years from the review."""

    def __init__(self, s: xr.Dataset) -> None:
        self._s, self.log_growth = s, inflation_model(s).log_growth
        self._today = as_day(s.attrs["review_date"])
        self.settled = years_between(self._today, s.settlement.values)
        self.lives = years_between(self._today, s.maturity.values)
        moves = ours(s, "real_moves").transpose("auction", "scenario", ...).values[..., 1]
        self._at_sale = np.exp(self.log_growth(self.settled)[:, None] + moves)

    def _index(self, times: np.ndarray) -> np.ndarray:
        """On (scenario, time), as a multiple of the review's."""
        s = self._s
        surprise = ours(s, "index_surprise").transpose("scenario", ...).values
        knots = np.arange(surprise.shape[1]) + years_between(self._today, as_day(s.attrs["end"]))
        shares = np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
        return np.exp(self.log_growth(times)) * (1 + surprise @ shares)

    def at_maturity(self) -> np.ndarray:
        """On the grid: the index at redemption, over the index at the sale."""
        return self._index(self.lives) / self._at_sale[..., None]

    def paid(self, payments: Payments, weights: np.ndarray) -> np.ndarray:
        """On the grid: payments for 100 of real price, with a weight on each of their dates."""
        s = self._s
        index = self._index(years_between(self._today, payments.dates)) * weights
        paid = np.array([index @ payments.received(a).T for a in range(len(self.settled))])
        paid /= self._at_sale[..., None]
        if least := float(ours(s, "least_ratio")):
            ratio = ours(s, "index_ratio").transpose(*GRID.split()).values
            topped_up = PAR * np.maximum(least / ratio - self.at_maturity(), 0)
            last = np.searchsorted(payments.dates, s.maturity.values).clip(max=len(weights) - 1)
            paid += topped_up * weights[last] * (paid > 0)
        return paid


def linked_part(s: xr.Dataset) -> xr.Dataset | None:
    return s.isel(bond=linked_bonds(s)) if linked_bonds(s).any() else None


def with_linked(s: xr.Dataset, values: xr.DataArray, theirs: np.ndarray) -> xr.DataArray:
    """`values` on the grid, with `theirs` in the linked bonds' places."""
    values = values.broadcast_like(s.price).transpose(*GRID.split()).copy()
    values.values[..., linked_bonds(s)] = theirs
    return values


def in_money(s: xr.Dataset, real_yield: xr.DataArray, as_it_goes: bool = False) -> xr.DataArray:
    """Yields with linked bonds' inflation to maturity added: the expected, or the scenario's."""
    if (part := linked_part(s)) is None or not has(s, "real_curve"):
        return real_yield
    index, frequency = Indexation(part), s.attrs["coupon_frequency"]
    growth = (index.log_growth(index.lives) - index.log_growth(index.settled)[:, None])[:, None]
    growth = np.log(index.at_maturity()) if as_it_goes else growth
    years = np.maximum(index.lives - index.settled[:, None], 0.25)[:, None]
    real = real_yield.transpose(*GRID.split()).values[..., linked_bonds(s)]
    return with_linked(
        s, real_yield, (frequency + real) * np.exp(growth / years / frequency) - frequency
    )
