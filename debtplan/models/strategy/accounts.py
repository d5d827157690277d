"""The debt's accounts over the years, each of which is affine in the cash that new bonds raise.

The decision is c[t, b], the cash that bucket b raises in year t. New bonds are sold at par in
mid-year, and interest is paid as it accrues. In each scenario, and each year t:

    sales[t]       = Σ_b c[t, b]
    bonds[t]       = the old and the new bonds outstanding at the year's end, with indexation
    redemptions[t] = the old and the new bonds repaid in the year, with indexation
    coupons[t]     = Σ over old and new bonds of coupon rate × mean amount outstanding in the year
    gap[t]         = borrowing[t] − usual_interest[t] + redemptions[t] + coupons[t] − sales[t]
    bills[t]       = bills[t − 1] + gap[t] + r[t] (bills[t − 1] + bills[t]) / 2
    paid[t]        = coupons[t] + r[t] (bills[t − 1] + bills[t]) / 2
    indexation[t]  = bonds[t] − bonds[t − 1] + redemptions[t] − sales[t]
    interest[t]    = paid[t] + indexation[t]
    debt[t]        = bonds[t] + bills[t]

Here r is the short rate, and "old" bonds are those in issue at the start. The forecast of borrowing
already includes `usual_interest`, the interest expected under today's mix, so that is replaced by
what the scenario pays. Bills raise whatever the bonds do not.

A bucket issues at one maturity, its `term`. A fractional term is a blend of the whole years on each
side of it: 2.25 means that 75% of the cash is raised at 2 years, and 25% at 3.

An *account* is stored as an array on (year, scenario, coefficient). Coefficient 0 is the constant,
and the others multiply the elements of c, flattened in the order (year of issue, bucket):

    value[t, j] = account[t, j, 0] + account[t, j, 1:] · c.ravel()

Accounts can therefore be added and scaled like the quantities that they stand for. The same array
gives a linear expression for the model, or numbers for a given c through `evaluate_account`.

A *strategy* is the choice of c. A *bucket* is a class of new bonds, which may be *linked* to
inflation. A *mix* is the buckets' shares of a year's sales, and "usual" means under today's mix.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import as_day, years_between

# The years to maturity that bills count for, in the debt's average maturity.
BILL_LIFE = 0.25
# Price impact is quadratic in the change of a bucket's size, x²/2. To keep the model linear, it is
# replaced by the highest of its tangents at these values of x, where 1 is a doubling of the size.
TANGENT_POINTS = np.r_[np.linspace(-1, 1, 41), 1.25, 1.5, 2, 3, 4, 6]
# A bucket with less than this share of the year's bonds has the price impact of one that large.
_MIN_IMPACT_SHARE = 0.1
# A floor on that size as a share of GDP, for a year in which today's mix sells no bonds at all.
_MIN_IMPACT_SHARE_OF_GDP = 1e-4
# How many anniversaries of the start are laid out, to measure maturities in financial years.
_ANNIVERSARIES = 200


class _DebtWeights(NamedTuple):
    """How much each piece of the debt at a year's end counts towards an indicator.

    Attributes
    ----------
    old_bonds
        The weight of a unit of each old bond. It broadcasts to (year, bond).
    new_bonds
        The weight of a unit of cash that new bonds raised, on (year, year of issue, bucket).
    bills
        The weight of a unit of bills.
    """

    old_bonds: np.ndarray
    new_bonds: np.ndarray
    bills: float


class Accounts:
    """The accounts of one strategy's scenarios. The costly ones are built when first used.

    `bonds`, `redemptions`, `bills`, `paid`, `interest` and `debt` are accounts, on (year, scenario,
    coefficient), as the module's docstring defines them.

    Attributes
    ----------
    dataset
        The strategy's arrays: the opening stock, the forecast, and the paths of rates.
    year_count
        The number of years modelled, including those that a report does not show.
    carried
        On (year, year of issue, bucket): the mean share of an issue that is outstanding during the
        year, and so bears interest. It is one half in the year of issue.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        """Work out the price index, and when each old and new bond is outstanding and repaid."""
        self.dataset = dataset
        self.year_count = dataset.sizes["year"]
        self._probability = dataset.probability.values
        self._short_rate = dataset.short_rate.values[..., None]  # (year, scenario, 1)
        self._old_is_linked = dataset.bond_linked.values.astype(bool)  # (bond)
        self._new_is_linked = dataset.linked.values.astype(bool)  # (bucket)

        # The price index, which is one at the start. These are on (year, scenario).
        self._index_growth = 1 + dataset.get("inflation", 0 * dataset.short_rate).values
        self._index_at_end = self._index_growth.cumprod(axis=0)
        self._index_at_middle = self._index_at_end / np.sqrt(self._index_growth)

        # New bonds. These are on (year, year of issue, bucket), or broadcast to it.
        years = np.arange(self.year_count)
        age = (years[:, None] - years)[..., None]
        self._is_year_of_issue = age == 0
        self._new_life_at_middle = np.where(age >= 0, dataset.term.values - age, 0)
        # The share of an issue that is outstanding at the year's end, and at its start.
        self._share_at_end = self._new_life_at_middle.clip(0, 1)
        share_at_start = np.concatenate([0 * self._share_at_end[:1], self._share_at_end[:-1]])
        self.carried = (share_at_start + self._share_at_end) / 2
        self._share_repaid = share_at_start + self._is_year_of_issue - self._share_at_end

        # Old bonds, on (year, bond). A bond that has been repaid has a negative life.
        self._old_life_at_start = _measure_old_lives(dataset) - years[:, None]

    def _build_flow(
        self, old_shares: np.ndarray, old_timing: np.ndarray, new_shares: np.ndarray
    ) -> np.ndarray:
        """Return the account of a payment that bonds make during each year, with its indexation.

        Parameters
        ----------
        old_shares
            On (year, bond): the payment on each unit of an old bond, before indexation.
        old_timing
            On (year, bond): when that is paid, as a fraction of the year. A linked bond's payment
            is indexed up to then.
        new_shares
            On (year, year of issue, bucket): the payment on each unit of cash that new bonds
            raised. A linked bucket's payment is indexed from its sale to the middle of the year.
        """
        is_linked = self._old_is_linked
        amounts = old_shares * self.dataset.outstanding.values  # (year, bond)
        fixed_total = amounts[:, ~is_linked].sum(axis=1)[:, None]  # (year, 1)

        # The index on (year, scenario, linked bond), found by going back from the year's end.
        years_after_end = old_timing[:, None, is_linked] - 1
        index = self._index_at_end[..., None] * self._index_growth[..., None] ** years_after_end
        linked_total = (index * amounts[:, None, is_linked]).sum(axis=2)  # (year, scenario)

        # On (year, scenario, year of issue): the growth of the index since a sale.
        index_ratio = self._index_at_middle[..., None] / self._index_at_middle.T
        return self._join_terms(fixed_total + linked_total, new_shares, index_ratio)

    def _build_stock(
        self, old_weights: np.ndarray, new_weights: np.ndarray, *, in_expectation: bool
    ) -> np.ndarray:
        """Return the account of a weighted sum of the bonds at each year's end, with indexation.

        Parameters
        ----------
        old_weights
            The weight of each unit of an old bond, which broadcasts to (year, bond). Bonds that
            have been repaid by the year's end are left out, whatever their weight.
        new_weights
            On (year, year of issue, bucket): the weight of each unit of cash that new bonds raised.
            It must already allow for the share of the issue that has been repaid.
        in_expectation
            Whether to use the expected index, which gives an account with a single scenario.
        """
        # Old bonds are indexed from the start, on (year, scenario). New ones are indexed from their
        # sale, on (year, scenario, year of issue).
        index = self._index_at_end
        index_ratio = self._index_at_end[..., None] / self._index_at_middle.T
        if in_expectation:
            index = (index @ self._probability)[:, None]
            index_ratio = self.expected(index_ratio)[:, None]

        outlives_year = self._old_life_at_start >= 1
        amounts = old_weights * outlives_year * self.dataset.outstanding.values  # (year, bond)
        fixed_total = amounts[:, ~self._old_is_linked].sum(axis=1)[:, None]
        linked_total = amounts[:, self._old_is_linked].sum(axis=1)[:, None]
        return self._join_terms(fixed_total + index * linked_total, new_weights, index_ratio)

    def _join_terms(
        self, constant: np.ndarray, per_unit_cash: np.ndarray, index_ratio: np.ndarray
    ) -> np.ndarray:
        """Assemble an account from the old bonds' constant and the new bonds' coefficients.

        Parameters
        ----------
        constant
            On (year, scenario): what the old bonds contribute.
        per_unit_cash
            On (year, year of issue, bucket): what each unit of cash from new bonds contributes,
            before indexation.
        index_ratio
            On (year, scenario, year of issue): the growth of the index since the sale, by which the
            coefficients of linked buckets are multiplied.
        """
        year_count, scenario_count = constant.shape
        # This is on (year, scenario, year of issue, bucket).
        coefficients = per_unit_cash[:, None].repeat(scenario_count, axis=1)
        coefficients = coefficients.astype(float, copy=False)
        for bucket in np.flatnonzero(self._new_is_linked):
            coefficients[..., bucket] *= index_ratio
        return np.dstack([constant, coefficients.reshape(year_count, scenario_count, -1)])

    @cached_property
    def bonds(self) -> np.ndarray:
        """The account of the bonds outstanding at each year's end, with indexation."""
        return self._build_stock(np.ones(1), self._share_at_end, in_expectation=False)

    @cached_property
    def redemptions(self) -> np.ndarray:
        """The account of the bonds repaid in each year, with indexation."""
        life = self._old_life_at_start  # on (year, bond): the years left at the year's start
        is_due = (life >= 0) & (life < 1)
        return self._build_flow(is_due, old_timing=life.clip(0, 1), new_shares=self._share_repaid)

    @cached_property
    def _coupons(self) -> np.ndarray:
        """The account of the coupons paid in each year.

        An old bond pays for the part of the year that it lives, and is indexed to the middle of
        that part. A new bond is sold at par, so its coupon rate is its yield at issue.
        """
        share_of_year = self._old_life_at_start.clip(0, 1)
        coupons = self._build_flow(
            share_of_year * self.dataset.coupon.values,
            old_timing=share_of_year / 2,
            new_shares=self.carried,
        )
        # The yields are on (scenario, year of issue, bucket), and are flattened like coefficients.
        issue_yields = self.dataset.issue_yield.values.transpose(1, 0, 2)
        coupons[..., 1:] *= issue_yields.reshape(len(issue_yields), -1)
        return coupons

    @cached_property
    def _sales(self) -> np.ndarray:
        """The account of the cash that each year's new bonds raise, on (year, 1, coefficient)."""
        is_sold_in_year = np.broadcast_to(self._is_year_of_issue, self._share_at_end.shape)
        coefficients = is_sold_in_year.reshape(self.year_count, 1, -1)
        return np.pad(coefficients, ((0, 0), (0, 0), (1, 0)))  # with a constant of zero in front

    def roll_bills(self, gaps: np.ndarray, opening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the stock of bills that funds the given gaps, and the interest on those bills.

        Bills also fund their own interest, which is the short rate r on the mean of the year's
        opening and closing stocks. Solving for it gives

            interest = (opening + gap / 2) r / (1 − r / 2),   closing = opening + gap + interest.

        Parameters
        ----------
        gaps
            The cash that bills must raise in each year, before their own interest. It broadcasts to
            (year, scenario, coefficient), and each coefficient is rolled forward separately.
        opening
            On (coefficient): the stock of bills at the start of the first year.

        Returns
        -------
        tuple
            The stock at each year's end, and the year's interest, on (year, scenario, coefficient).
        """
        shape = (self.year_count, len(self._probability), gaps.shape[-1])
        bills, interest = np.empty((2, *shape))
        stock = opening
        for year, (gap, rate) in enumerate(zip(gaps, self._short_rate, strict=True)):
            interest[year] = (stock + gap / 2) * (rate / (1 - rate / 2))
            stock = stock + gap + interest[year]
            bills[year] = stock
        return bills, interest

    @cached_property
    def _bills_and_interest(self) -> tuple[np.ndarray, np.ndarray]:
        """The accounts of the stock of bills, and of the interest on them."""
        dataset = self.dataset
        # This is gap[t] of the module's docstring. Its first two terms are constants.
        gaps = self.redemptions + self._coupons - self._sales
        gaps[..., 0] += dataset.borrowing.values - dataset.usual_interest.values[:, None]
        opening = np.zeros(gaps.shape[-1])
        opening[0] = float(dataset.bills_outstanding)  # a constant, which no decision changes
        return self.roll_bills(gaps, opening)

    @property
    def bills(self) -> np.ndarray:
        """The account of the stock of bills at each year's end. A negative stock is a deposit."""
        stock, _ = self._bills_and_interest
        return stock

    @cached_property
    def paid(self) -> np.ndarray:
        """The account of the interest paid in cash each year: coupons, and interest on bills."""
        _, interest_on_bills = self._bills_and_interest
        return self._coupons + interest_on_bills

    @cached_property
    def interest(self) -> np.ndarray:
        """The account of each year's interest: what is paid, plus the indexation that accrues.

        Indexation is found as the growth in the bonds that sales and redemptions do not explain.
        """
        if not (self._old_is_linked.any() or self._new_is_linked.any()):
            return self.paid
        # The account of the bonds at the very start is a constant: the old bonds not yet repaid.
        opening_bonds = 0 * self.bonds[:1]
        opening_bonds[..., 0] = self.dataset.outstanding.values @ (self._old_life_at_start[0] >= 0)
        growth = np.diff(self.bonds, axis=0, prepend=opening_bonds)
        return self.paid + growth + self.redemptions - self._sales

    @property
    def debt(self) -> np.ndarray:
        """The account of the whole debt at each year's end: bonds and bills."""
        return self.bonds + self.bills

    def expected(self, account: np.ndarray) -> np.ndarray:
        """Return an account's expectation over the scenarios, on (year, coefficient)."""
        return self._probability @ account

    def part_of_debt(self, name: str) -> np.ndarray:
        """Return the numerator of an indicator of the debt, as an account on (year, coefficient).

        Each indicator is an expected, weighted sum of the debt at the year's end, divided by the
        expected debt. `name` is "average_maturity", "due_share", "refixing_share", "linked_share"
        or "bills_share" for that sum, or "debt" for the denominator.
        """
        weights = self._weigh_debt(name)
        bonds = self._build_stock(weights.old_bonds, weights.new_bonds, in_expectation=True)
        return bonds[:, 0] + weights.bills * self.expected(self.bills)

    def _weigh_debt(self, name: str) -> _DebtWeights:
        """Return the weights of old bonds, new bonds and bills in the indicator with this name.

        The indicator is the weighted sum of the debt at a year's end, over that debt. For a share,
        a weight is the part of a unit that counts. For the average maturity, it is that part's
        years to maturity. Old bonds' weights broadcast to (year, bond). New bonds' weights are for
        each unit of cash raised, on (year, year of issue, bucket).
        """
        old_life = self._old_life_at_start - 1  # at the year's end
        old_is_due = old_life < 1

        new_share = self._share_at_end  # the share of each issue that is still outstanding
        # The share outstanding times its life, which is half a year shorter than in mid-year.
        new_share_times_life = self._new_life_at_middle.clip(min=0) - new_share / 2
        new_share_a_year_later = (self._new_life_at_middle - 1).clip(0, 1)
        new_share_due = new_share - new_share_a_year_later

        weights_by_name = {
            "debt": _DebtWeights(np.ones(1), new_share, bills=1),
            "average_maturity": _DebtWeights(old_life, new_share_times_life, bills=BILL_LIFE),
            "due_share": _DebtWeights(old_is_due, new_share_due, bills=1),
            # Debt refixes within a year if it falls due by then, or if it follows inflation.
            "refixing_share": _DebtWeights(
                old_is_due | self._old_is_linked,
                np.where(self._new_is_linked, new_share, new_share_due),
                bills=1,
            ),
            "linked_share": _DebtWeights(
                self._old_is_linked, new_share * self._new_is_linked, bills=0
            ),
            "bills_share": _DebtWeights(0 * old_life, 0 * new_share, bills=1),
        }
        return weights_by_name[name]

    @property
    def impact_scale(self) -> xr.DataArray:
        """On (year, bucket): the size against which price impact measures a change in sales.

        It is the bucket's cash under today's mix. It has floors, so that a bucket that today sells
        little or nothing can still grow at a finite cost.
        """
        usual_cash = self.dataset.usual_cash
        scale = usual_cash.clip(min=_MIN_IMPACT_SHARE * usual_cash.sum("bucket"))
        return scale.clip(min=_MIN_IMPACT_SHARE_OF_GDP * self.dataset.gdp)

    def concessions(self, cash: np.ndarray) -> np.ndarray:
        """Return on (year) the interest that price impact adds, given `cash` on (year, bucket).

        A bucket's marginal yield rises by `price_impact` × x, where x = (cash − usual cash) / scale
        and the scale is its usual cash with a floor. An issue then pays `price_impact` × scale ×
        x²/2 more for each year that it is outstanding, whether it is larger or smaller than usual.
        x²/2 is taken from its tangents, just as in the linear programme, so that these numbers
        match the model's.
        """
        scale = self.impact_scale.values
        change = (cash - self.dataset.usual_cash.values) / scale
        half_square = (change[..., None] * TANGENT_POINTS - TANGENT_POINTS**2 / 2).max(axis=-1)
        by_issue = scale * half_square  # (year of issue, bucket)
        return float(self.dataset.price_impact) * (self.carried * by_issue).sum(axis=(1, 2))


def _measure_old_lives(dataset: xr.Dataset) -> np.ndarray:
    """Return on (bond) the time from the strategy's start to maturity, in financial years.

    Each anniversary of the start is exactly a whole number, whatever the leap days, so that every
    bond is repaid in the right year. A bond that matured before the start gets −1.
    """
    first_day = as_day(dataset.start.values[0])
    first_month = first_day.astype("datetime64[M]")
    whole_years = np.arange(_ANNIVERSARIES)
    anniversaries = first_month + 12 * whole_years + (first_day - first_month)
    return np.interp(
        years_between(first_day, dataset.maturity.values),
        years_between(first_day, anniversaries),
        whole_years,
        left=-1,
    )


def evaluate_account(account: np.ndarray, cash: np.ndarray) -> np.ndarray:
    """Return an account's value when new bonds raise `cash`, which is on (year, bucket).

    The account's last axis holds its coefficients, and the result has all its other axes.

    Examples
    --------
    >>> float(evaluate_account(np.array([100.0, 0.5, 0.25]), cash=np.array([[10.0, 40.0]])))
    115.0
    """
    return account[..., 0] + account[..., 1:] @ cash.ravel()
