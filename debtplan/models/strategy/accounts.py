"""The debt's accounts over the years, each of which is linear in the cash that bonds raise.

An account is an array on (year, scenario, term). Its first term is a constant, and each of the
others multiplies one year's cash from one bucket. New bonds are sold at par in mid-year, and
interest is paid as it accrues.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import as_day, years_between

BILL_LIFE = 0.25  # years
# Price impact is quadratic, and is taken as the highest of its tangents at these changes of size.
TANGENT_POINTS = np.r_[np.linspace(-1, 1, 41), 1.25, 1.5, 2, 3, 4, 6]
_MIN_IMPACT_SHARE = (
    0.1  # of the year's bonds: a smaller bucket has the price impact of one this large
)


class Accounts:
    def __init__(self, s: xr.Dataset) -> None:
        self.dataset, self.year_count = s, s.sizes["year"]
        self._probability, self._short_rate = s.probability.values, s.short_rate.values[..., None]
        self._growth = 1 + s.get("inflation", 0 * s.short_rate).values
        self._index = self._growth.cumprod(axis=0)  # at each year's end
        self._middle = self._index / np.sqrt(self._growth)
        year = np.arange(self.year_count)
        self._age = (year[:, None] - year)[..., None]  # (year, year of issue, bucket)
        self._to_run = np.where(self._age >= 0, s.term.values - self._age, 0)
        self._left = self._to_run.clip(0, 1)  # the share of an issue still there at the year's end
        before = np.r_[0 * self._left[:1], self._left[:-1]]
        self.carried, self._repaid = (
            (before + self._left) / 2,
            before + (self._age == 0) - self._left,
        )
        first = as_day(s.start.values[0])
        month = first.astype("datetime64[M]")
        edges = years_between(first, month + 12 * np.arange(200) + (first - month))
        lives = np.interp(years_between(first, s.maturity.values), edges, np.arange(200), left=-1)
        self._lives = lives - year[:, None]  # (year, bond): left at its start
        self._linked = s.bond_linked.values.astype(bool), s.linked.values.astype(bool)

    def _build_flow(self, old: np.ndarray, when: np.ndarray, new: np.ndarray) -> np.ndarray:
        """A flow, from shares of the old bonds (year, bond) and of the new (year, issue, bucket).

        Linked ones grow with the index: old ones up to `when` in each year, new ones to its middle.
        """
        amounts, linked = old * self.dataset.outstanding.values, self._linked[0]
        index = self._index[..., None] * self._growth[..., None] ** (when[:, None, linked] - 1)
        indexed = (index * amounts[:, None, linked]).sum(axis=2)
        uplift = self._middle[..., None] / self._middle.T
        return self._join_terms(amounts[:, ~linked].sum(axis=1)[:, None] + indexed, new, uplift)

    def _build_stock(self, old: np.ndarray, new: np.ndarray, mean: bool) -> np.ndarray:
        """A stock at each year's end. Its `mean` has one scenario."""
        index, uplift = self._index, self._index[..., None] / self._middle.T
        if mean:
            index, uplift = (index @ self._probability)[:, None], self.expected(uplift)[:, None]
        amounts, linked = (
            old * (self._lives >= 1) * self.dataset.outstanding.values,
            self._linked[0],
        )
        fixed, indexed = (amounts[:, kind].sum(axis=1)[:, None] for kind in (~linked, linked))
        return self._join_terms(fixed + index * indexed, new, uplift)

    def _join_terms(self, opening: np.ndarray, new: np.ndarray, uplift: np.ndarray) -> np.ndarray:
        per_cash = new[:, None].repeat(opening.shape[1], axis=1).astype(float, copy=False)
        for bucket in np.flatnonzero(self._linked[1]):
            per_cash[..., bucket] *= uplift
        return np.dstack([opening, per_cash.reshape(*opening.shape, -1)])

    @cached_property
    def bonds(self) -> np.ndarray:
        return self._build_stock(np.ones(1), self._left, mean=False)

    @cached_property
    def redemptions(self) -> np.ndarray:
        due = (self._lives >= 0) & (self._lives < 1)
        return self._build_flow(due, self._lives.clip(0, 1), self._repaid)

    @cached_property
    def _coupons(self) -> np.ndarray:
        alive, yields = self._lives.clip(0, 1), self.dataset.issue_yield.values.transpose(1, 0, 2)
        paid = self._build_flow(alive * self.dataset.coupon.values, alive / 2, self.carried)
        paid[..., 1:] *= yields.reshape(len(yields), -1)
        return paid

    @cached_property
    def _issued(self) -> np.ndarray:
        same_year = np.broadcast_to(self._age == 0, self._left.shape)
        return np.pad(same_year.reshape(self.year_count, 1, -1), ((0, 0), (0, 0), (1, 0)))

    def roll_bills(self, gaps: np.ndarray, opening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bills that cover these gaps and their own interest; and that interest."""
        bills, interest = np.empty((2, self.year_count, len(self._probability), gaps.shape[-1]))
        for year, (gap, rate) in enumerate(zip(gaps, self._short_rate, strict=True)):
            interest[year] = (opening + gap / 2) * (rate / (1 - rate / 2))
            opening = bills[year] = opening + gap + interest[year]
        return bills, interest

    @cached_property
    def _bills_and_interest(self) -> tuple[np.ndarray, np.ndarray]:
        gaps = self.redemptions + self._coupons - self._issued
        gaps[..., 0] += self.dataset.borrowing.values - self.dataset.usual_interest.values[:, None]
        return self.roll_bills(
            gaps, float(self.dataset.bills_outstanding) * np.eye(gaps.shape[-1])[0]
        )

    @property
    def bills(self) -> np.ndarray:
        return self._bills_and_interest[0]

    @cached_property
    def paid(self) -> np.ndarray:
        """Interest in cash."""
        return self._coupons + self._bills_and_interest[1]

    @cached_property
    def interest(self) -> np.ndarray:
        """Indexation is whatever growth of the bonds their sales and redemptions do not explain."""
        if not any(map(np.any, self._linked)):
            return self.paid
        opening = 0 * self.bonds[:1]
        opening[..., 0] = self.dataset.outstanding.values @ (self._lives[0] >= 0)
        growth = np.diff(self.bonds, axis=0, prepend=opening)
        return self.paid + growth + self.redemptions - self._issued

    @property
    def debt(self) -> np.ndarray:
        return self.bonds + self.bills

    def expected(self, account: np.ndarray) -> np.ndarray:
        """On (year, term)."""
        return self._probability @ account

    def part_of_debt(self, name: str) -> np.ndarray:
        """On (year, term): the expected debt, or what an indicator divides by it."""
        old, new = self._linked
        lives, left = self._lives - 1, self._left
        due = lives < 1, left - (self._to_run - 1).clip(0, 1)
        refixing = due[0] | old, np.where(new, left, due[1])
        *bonds, bills = {
            "debt": (np.ones(1), left, 1),
            "average_maturity": (lives, self._to_run.clip(min=0) - left / 2, BILL_LIFE),
            "due_share": (*due, 1),
            "refixing_share": (*refixing, 1),
            "linked_share": (old, left * new, 0),
            "bills_share": (0 * lives, 0 * left, 1),
        }[name]
        return self._build_stock(bonds[0], bonds[1], mean=True)[:, 0] + bills * self.expected(
            self.bills
        )

    @property
    def impact_scale(self) -> xr.DataArray:
        """On (year, bucket): the size against which a bucket's change is measured."""
        usual = self.dataset.usual_cash
        return usual.clip(min=_MIN_IMPACT_SHARE * usual.sum("bucket")).clip(
            min=1e-4 * self.dataset.gdp
        )

    def concessions(self, cash: np.ndarray) -> np.ndarray:
        """On (year): the interest that price impact adds."""
        scale = self.impact_scale.values
        change = (cash - self.dataset.usual_cash.values) / scale
        each = scale * (change[..., None] * TANGENT_POINTS - TANGENT_POINTS**2 / 2).max(axis=-1)
        return float(self.dataset.price_impact) * (self.carried * each).sum(axis=(1, 2))


def evaluate_account(account: np.ndarray, cash: np.ndarray) -> np.ndarray:
    return account[..., 0] + account[..., 1:] @ cash.ravel()
