"""Index-linked bonds, which pay fixed real coupons on a principal that follows a price index.

Their prices and payments are real, and are discounted on the real curve. The index ratio turns them
into money:

    index ratio(day) = reference index(day) / the bond's base index,
    cash raised      = nominal × real clean price / 100 × index ratio(settlement).

A day's reference index is the price index of some months before, by the bond's indexation lag. A
review knows only the figures that have been published. Later ones follow the market's expected
index (`rates/inflation.py`), and each scenario deviates from that.

In a sale's cost, a real payment c at time t counts as c × I(t) / I(sale), where I is the scenario's
index. That puts it in the same unit as the real price. Under a par floor, as on US TIPS, the
principal is repaid at an index ratio of at least 1. That floor counts in cost, but not in price.
"""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.linking import Linking
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.conventions import accrual_start
from debtplan.inputs.market.curves import Curve
from debtplan.inputs.market.price_index import (
    INDEXATION_LAGS,
    PriceIndex,
    last_month_used,
    last_published_month,
    round_to_five_decimals,
)
from debtplan.inputs.tables.dates import years_between
from debtplan.inputs.tables.table import refuse_rows
from debtplan.instruments.denomination import Denomination
from debtplan.instruments.instrument import Instrument
from debtplan.instruments.payments import Payments
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.problem.validation import refuse_where
from debtplan.rates.calibration import restore_market
from debtplan.rates.inflation import LOG_INDEX, REAL_RATE, Inflation
from debtplan.rates.market import Market
from debtplan.rates.model import RateModel
from debtplan.rates.tree import Paths
from debtplan.units import BASIS_POINTS_PER_UNIT

# The three-month indexation lag. Gilts with the eight-month lag are in the stock, but are not sold.
_STANDARD_LAG = INDEXATION_LAGS[0]
# How far the index is projected. A case's year may be as long as 36 months, and this is past that.
_PROJECTION_MONTHS = 48
# For the opening ratios, the last published figure is held flat for this many more months.
_OPENING_PADDING_MONTHS = 2
# The index's growth is annualised over at least this long, lest a very short life magnify it.
_MIN_ANNUALISING_YEARS = 0.25
# How far the index ratio of a bond that is not linked may be from 1.
_RATIO_TOLERANCE = 1e-6
# Sales' prices are taken to include the index ratio if dividing by it cuts their mean distance from
# the curve's prices to under half, with this much to spare, per 100 of nominal.
_PRICE_ERROR_MARGIN = 0.1


class PriceIndexed(Denomination):
    """A principal that follows a price index, so that prices and payments are real.

    `Denomination` describes the arguments of each method.
    """

    is_indexed = True
    curve_name = "real curve"

    # The bonds' terms

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return each bond's `index_lag` in months, which is zero if it is not linked."""
        return {"index_lag": ("bond", case.lags.to_numpy())}

    def can_be_sold(self, problem: Problem) -> xr.Variable:
        """Return, on (bond), False for those that have the eight-month lag."""
        return problem.index_lag.variable <= _STANDARD_LAG

    def validate(self, problem: Problem) -> None:
        """Raise `InputError` if a bond that is not linked has an index ratio other than 1."""
        is_unlinked = problem.linked.variable == 0
        differs_from_one = abs(problem.index_ratio.variable - 1) > _RATIO_TOLERANCE
        refuse_where(
            problem, is_unlinked & differs_from_one, "a fixed-coupon bond's index_ratio is 1"
        )

    # Discounting

    def curve_source(self, case: Case) -> str:
        return _get_linking(case).real_yields.source

    def discount_curve(self, case: Case, nominal: Curve, day: np.datetime64, purpose: str) -> Curve:
        """Return the last real curve up to `day`, shifted as nominal yields have moved since."""
        return _get_linking(case).real_curve(case.yields, day, purpose)

    def discount_model(self, market: Market) -> RateModel:
        return cast(Inflation, market).real

    def discount_states(self, paths: Paths) -> np.ndarray:
        """Return the real short rate's deviation, which is the real model's only factor."""
        return paths.real[..., REAL_RATE : REAL_RATE + 1]

    # The index ratio

    def add_index_ratios(self, problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
        """Add the index ratios, from the published index and then from its expected path.

        Besides each scenario's `index_ratio` at settlement, this adds:

        - `opening_ratio` and `closing_ratio`, the expected ratios at the year's start and end;
        - `least_ratio`, the floor on the ratio at redemption: 1 under a par floor, and otherwise 0;
        - `index_unknown`, the years by which each settlement is past the last day whose reference
          index is known.
        """
        if sales is not None:
            refuse_rows(
                sales[sales.bond.map(case.lags) > _STANDARD_LAG],
                "{bond} has an eight-month lag, and such gilts are never sold. Leave it out.",
            )
        known_index = _select_known_index(problem, case, sales)
        years_ahead = np.arange(1, _PROJECTION_MONTHS) / 12
        log_growth = self.expected_log_index(restore_market(problem), years_ahead)
        projected_index = known_index.followed_by(np.exp(log_growth))

        settlement = problem.settlement.values
        ratios = compute_index_ratios(
            case, projected_index, np.r_[case.start, case.end, settlement]
        )
        # On a month's first day, the reference index is the figure of exactly three months before.
        last_known_day = (known_index.last + _STANDARD_LAG).astype("datetime64[D]")
        problem = problem.assign(
            opening_ratio=("bond", ratios[0]),
            closing_ratio=("bond", ratios[1]),
            least_ratio=float(case.convention.par_floor),
            index_unknown=("auction", years_between(last_known_day, settlement).clip(min=0)),
        )
        return _add_scenario_ratios(problem, expected=ratios[2:])

    def redraw_index_ratios(self, problem: Problem, redrawn: Problem) -> Problem:
        """Add index ratios to `redrawn` that follow its paths, with the means of `problem`'s."""
        expected = problem.probability.values @ problem.index_ratio.values  # (auction, bond)
        return _add_scenario_ratios(redrawn, expected)

    def change_assumptions(self, problem: Problem, options: Options) -> Problem:
        """Adjust the index ratios for the inflation premium in `options`.

        A higher premium slows the index's growth, but only over the time that is not yet published.
        """
        old_premium_bp = problem.options.inflation_premium_bp or 0
        new_premium_bp = options.inflation_premium_bp or 0
        if new_premium_bp == old_premium_bp:
            return problem
        rise_bp = new_premium_bp - old_premium_bp
        slowdown = problem.linked.variable * rise_bp / BASIS_POINTS_PER_UNIT  # (bond)

        unknown_years = problem.index_unknown.variable  # (auction)
        after_last_auction = years_between(problem.settlement.values[-1], problem.end)
        unknown_years_at_end = max(float(unknown_years[-1]) + after_last_auction, 0)
        return problem.assign(
            index_ratio=problem.index_ratio.variable * np.exp(-slowdown * unknown_years),
            closing_ratio=problem.closing_ratio.variable * np.exp(-slowdown * unknown_years_at_end),
        )

    def opening_index_ratios(self, case: Case) -> np.ndarray:
        """Return the index ratios at the year's start, on (bond), from figures then published."""
        known_index = _get_linking(case).index.up_to(last_published_month(case.start))
        padded_index = known_index.followed_by(np.ones(_OPENING_PADDING_MONTHS))
        return compute_index_ratios(case, padded_index, np.array([case.start]))[0]

    def realised_index_ratios(self, case: Case, days: np.ndarray) -> np.ndarray:
        """Return the index ratios on (day, bond), from the case's whole history of the index."""
        return compute_index_ratios(case, _get_linking(case).index, days)

    def diagnose_sales(self, sold: Problem, curve_prices: np.ndarray) -> list[str]:
        """Warn if the prices of past sales seem to include the index ratio.

        Some debt offices publish a linked bond's price in that form. The sign of it is that the
        prices come much nearer to those on the real curve once they are divided by the ratio.
        """
        is_linked_sale = (sold.sold_count.values > 0) & sold.linked.values.astype(bool)
        # A past sale has the same price and ratio in every scenario.
        prices = sold.price.values[:, 0][is_linked_sale]
        ratios = sold.index_ratio.values[:, 0][is_linked_sale]
        error_as_given = abs(prices - curve_prices[is_linked_sale]).sum()
        error_without_ratio = abs(prices / ratios - curve_prices[is_linked_sale]).sum()
        if error_without_ratio + _PRICE_ERROR_MARGIN * len(prices) < error_as_given / 2:
            return [
                "Linked bonds' prices in the sales seem to include the index ratio, which is then "
                "counted twice. Give real, unadjusted prices."
            ]
        return []

    # Payments in money

    def expected_log_index(self, market: Market, years: np.ndarray) -> np.ndarray:
        return cast(Inflation, market).expected_log_index(years)

    def value_payments(
        self, subset: Problem, payments: Payments, weights: np.ndarray
    ) -> np.ndarray:
        """Return the weighted sum of a buyer's payments, each indexed from the sale to its date.

        The result is on (auction, scenario, bond), and includes anything that a par floor adds.
        """
        index = _IndexPaths(subset)
        weighted_index = index.at(payments.dates) * weights  # (scenario, date)
        auctions = range(subset.sizes["auction"])
        values = np.array(
            [weighted_index @ payments.received_by_buyer(auction).T for auction in auctions]
        )
        values /= index.at_sale[..., None]

        floor_ratio = float(subset.least_ratio)
        if floor_ratio:
            # The floor makes up any shortfall in the principal. Like the values, both sides of the
            # comparison are relative to the index ratio at the sale.
            sale_ratio = subset.index_ratio.transpose(*GRID_DIMS).values
            top_up = PAR * np.maximum(floor_ratio / sale_ratio - index.growth_to_maturity(), 0)
            maturity_column = np.searchsorted(payments.dates, subset.maturity.values)
            maturity_weights = weights[maturity_column.clip(max=len(weights) - 1)]
            has_payments = values > 0
            values += top_up * maturity_weights * has_payments
        return values

    def total_payments(self, subset: Problem) -> np.ndarray:
        """Return the undiscounted sum of a buyer's indexed payments, in each scenario."""
        payments = Payments(subset)
        return self.value_payments(subset, payments, np.ones(len(payments.dates)))

    def convert_to_money_yields(
        self, subset: Problem, yields: np.ndarray, realised: bool
    ) -> np.ndarray:
        """Convert real yields to money yields, by the Fisher relation.

        With f coupons a year, and the log index growing by g a year from settlement to maturity,

            1 + money yield / f = (1 + real yield / f) exp(g / f).

        The growth is the scenario's if `realised` is set, and otherwise the expected growth.
        """
        maturity_times = years_between(subset.today, subset.maturity.values)
        settlement_times = years_between(subset.today, subset.settlement.values)
        if realised:
            log_growth = np.log(_IndexPaths(subset).growth_to_maturity())
        else:
            market = restore_market(subset)
            at_maturity = self.expected_log_index(market, maturity_times)
            at_settlement = self.expected_log_index(market, settlement_times)
            log_growth = at_maturity - at_settlement[:, None, None]

        lives = np.maximum(maturity_times - settlement_times[:, None, None], _MIN_ANNUALISING_YEARS)
        frequency = subset.coupon_frequency
        return (frequency + yields) * np.exp(log_growth / lives / frequency) - frequency


class _IndexPaths:
    """The price index I(t) in each scenario of a problem, as a multiple of the review's.

    Attributes
    ----------
    at_sale
        The index at each auction's settlement, on (auction, scenario).
    """

    def __init__(self, subset: Problem) -> None:
        self._subset = subset
        self._market = cast(Inflation, restore_market(subset))
        settlement_times = years_between(subset.today, subset.settlement.values)
        expected_log_index = self._market.expected_log_index(settlement_times)
        deviations = subset.real_moves.transpose("auction", "scenario", ...).values[..., LOG_INDEX]
        self.at_sale = np.exp(expected_log_index[:, None] + deviations)

    def at(self, days: np.ndarray) -> np.ndarray:
        """Return the index on `days`, on (scenario, day).

        It is the expected index times one plus the scenario's `index_surprise`. That is stored for
        the year's end and each anniversary, and is interpolated linearly between them. A day before
        the year's end takes the first value.
        """
        subset = self._subset
        times = years_between(subset.today, days)
        surprises = subset.index_surprise.transpose("scenario", ...).values  # (scenario, knot)
        knots = np.arange(surprises.shape[1]) + years_between(subset.today, subset.end)
        # Interpolating each unit vector gives weights on (knot, day), which serve every scenario.
        knot_weights = np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
        return np.exp(self._market.expected_log_index(times)) * (1 + surprises @ knot_weights)

    def growth_to_maturity(self) -> np.ndarray:
        """Return the index at maturity over the index at the sale, on (auction, scenario, bond)."""
        return self.at(self._subset.maturity.values) / self.at_sale[..., None]


def compute_index_ratios(case: Case, index: PriceIndex, days: np.ndarray) -> np.ndarray:
    """Return the index ratio of each of the case's bonds on `days`, on (day, bond).

    A new bond with no stated base index takes the reference index of the day that it starts to
    accrue. The ratio is 1 if `index` does not reach that day, and for a bond that is not linked.
    """
    lags = case.lags.to_numpy()
    accrual_starts = accrual_start(case.bonds).fillna(pd.Timestamp(case.start)).to_numpy()
    stated_bases = _get_linking(case).terms.base_index.reindex(case.bonds.index).to_numpy()
    ratios = np.ones((len(days), len(lags)))
    for lag in set(lags) - {0}:  # A lag of zero means that a bond is not linked.
        default_bases = index.reference(accrual_starts, lag, or_nan=True)
        bases = np.where(np.isnan(stated_bases), default_bases, stated_bases)
        ratios_at_lag = round_to_five_decimals(index.reference(days, lag)[:, None] / bases)
        ratios = np.where(lags == lag, ratios_at_lag, ratios)
    return np.nan_to_num(ratios, nan=1)


def _select_known_index(problem: Problem, case: Case, sales: pd.DataFrame | None) -> PriceIndex:
    """Return the case's price index, up to the last month that the review knows.

    That is the last month sure to have been published, or any later one that a past auction's
    settlement used: its figure must have been out by then. An auction counts as past if it is
    before the review, or no later than the last of `sales`.
    """
    is_past = problem.past.values
    if sales is not None:
        last_sale = sales.date.to_numpy().max(initial=problem.today - 1)
        is_past = is_past | (problem.date.values <= last_sale)
    months_used = last_month_used(problem.settlement.values, _STANDARD_LAG)[is_past]
    last_known_month = months_used.max(initial=last_published_month(problem.today))
    return _get_linking(case).index.up_to(last_known_month)


def _add_scenario_ratios(problem: Problem, expected: np.ndarray) -> Problem:
    """Add each scenario's `index_ratio`, given the `expected` ratios on (auction, bond).

    A linked bond's ratio moves with the scenario's index, unless the auction's reference index is
    already known. The moves are scaled so that the mean over the scenarios, which are equally
    likely, is exactly the expected ratio.
    """
    is_linked = problem.linked.values.astype(bool)
    is_unknown = problem.index_unknown.values > 0
    # The log index's deviation from its expected path, on (auction, scenario).
    log_index = problem.real_moves.values[..., LOG_INDEX] * is_unknown[:, None]

    # A bond that is still to be issued has a base index that moves too, up to its first issue.
    first_issue = problem.first_issue.values[is_linked]
    is_new = first_issue > problem.today
    first_auction = problem.settlement.values.searchsorted(first_issue).clip(max=len(log_index) - 1)
    log_base = log_index[first_auction].T * is_new  # (scenario, linked bond)

    relative_ratios = np.exp(log_index[..., None] - log_base)  # (auction, scenario, linked bond)
    ratios = expected[:, None].repeat(problem.sizes["scenario"], axis=1)
    ratios[..., is_linked] *= relative_ratios / relative_ratios.mean(axis=1, keepdims=True)
    return problem.assign(index_ratio=(GRID_DIMS, ratios))


def _get_linking(case: Case) -> Linking:
    """Return the case's real yields, price index and terms of indexation."""
    assert case.linking is not None  # A case with linked bonds cannot be loaded without them.
    return case.linking


def _describe_assumption(options: Options) -> str:
    return (
        "Inflation is expected to follow break-even rates, less an assumed inflation premium "
        f"of {options.inflation_premium_bp or 0:g} bp. Linked bonds' prices are real."
    )


LINKED = Instrument(
    name="linked",
    label="index-linked",
    denomination=PriceIndexed(),
    in_strategy=True,
    describe_assumption=_describe_assumption,
    undiscounted_caveat=(
        "Undiscounted, linked bonds seem expensive, since they pay late. To choose between them "
        "and fixed-coupon ones, use --cost horizon."
    ),
)
