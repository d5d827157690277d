"""Index-linked bonds: fixed real coupons on a principal that follows a price index.

Their prices and payments are real. Cash raised is nominal × price / 100 × the index ratio, which is
the reference index at settlement over the bond's base index.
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
from debtplan.rates.inflation import Inflation
from debtplan.rates.market import Market
from debtplan.rates.model import RateModel
from debtplan.rates.tree import Paths

_STANDARD_LAG = INDEXATION_LAGS[0]  # months; gilts with the longer lag are no longer sold
_PROJECTION_MONTHS = 48  # past the end of the longest year that a case may have
_MIN_ANNUALISING_YEARS = 0.25  # years, over which the index's growth is turned into a yearly rate


class PriceIndexed(Denomination):
    """A principal that grows with a price index, so that prices and payments are real."""

    is_indexed = True
    curve_name = "real curve"

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        return {"index_lag": ("bond", case.lags.to_numpy())}

    def can_be_sold(self, problem: Problem) -> xr.Variable:
        return problem.index_lag.variable <= _STANDARD_LAG

    def validate(self, problem: Problem) -> None:
        in_money = problem.linked.variable == 0
        moves = abs(problem.index_ratio.variable - 1) > 1e-6
        refuse_where(problem, in_money & moves, "a fixed-coupon bond's index_ratio is 1")

    def curve_source(self, case: Case) -> str:
        return _get_linking(case).real_yields.source

    def discount_curve(self, case: Case, nominal: Curve, day: np.datetime64, purpose: str) -> Curve:
        return _get_linking(case).real_curve(case.yields, day, purpose)

    def discount_model(self, market: Market) -> RateModel:
        return cast(Inflation, market).real

    def discount_states(self, paths: Paths) -> np.ndarray:
        return paths.real[..., :1]

    def add_index_ratios(self, problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
        """Add the index ratios: on published figures where there are any, and then as expected."""
        settlement = problem.settlement.values
        is_over = problem.past.values
        if sales is not None:
            refuse_rows(
                sales[sales.bond.map(case.lags) > _STANDARD_LAG],
                "{bond} has an eight-month lag, and such gilts are never sold. Leave it out.",
            )
            last_sale = sales.date.to_numpy().max(initial=problem.today - 1)
            is_over = is_over | (problem.date.values <= last_sale)
        # What has been sold was priced on figures that were out by then.
        months_used = last_month_used(settlement, _STANDARD_LAG)[is_over]
        known = _get_linking(case).index.up_to(
            months_used.max(initial=last_published_month(problem.today))
        )
        growth = self.expected_log_index(
            restore_market(problem), np.arange(1, _PROJECTION_MONTHS) / 12
        )
        index = known.followed_by(np.exp(growth))

        ratios = compute_index_ratios(case, index, np.r_[case.start, case.end, settlement])
        fully_known = (known.last + _STANDARD_LAG).astype("datetime64[D]")
        problem = problem.assign(
            opening_ratio=("bond", ratios[0]),
            closing_ratio=("bond", ratios[1]),
            least_ratio=float(case.convention.par_floor),
            index_unknown=("auction", years_between(fully_known, settlement).clip(min=0)),
        )
        return _add_scenario_ratios(problem, expected=ratios[2:])

    def redraw_index_ratios(self, problem: Problem, redrawn: Problem) -> Problem:
        return _add_scenario_ratios(
            redrawn, problem.probability.values @ problem.index_ratio.values
        )

    def change_assumptions(self, problem: Problem, options: Options) -> Problem:
        """A higher inflation premium slows the part of each ratio that is not yet published."""
        old, new = (each.inflation_premium_bp or 0 for each in (problem.options, options))
        if new == old:
            return problem
        slower = problem.linked.variable * (new - old) / 1e4
        unknown = problem.index_unknown.variable
        unknown_at_end = float(unknown[-1]) + years_between(
            problem.settlement.values[-1], problem.end
        )
        return problem.assign(
            index_ratio=problem.index_ratio.variable * np.exp(-slower * unknown),
            closing_ratio=problem.closing_ratio.variable * np.exp(-slower * max(unknown_at_end, 0)),
        )

    def opening_index_ratios(self, case: Case) -> np.ndarray:
        known = _get_linking(case).index.up_to(last_published_month(case.start))
        return compute_index_ratios(case, known.followed_by(np.ones(2)), np.array([case.start]))[0]

    def realised_index_ratios(self, case: Case, days: np.ndarray) -> np.ndarray:
        return compute_index_ratios(case, _get_linking(case).index, days)

    def diagnose_sales(self, sold: Problem, curve_prices: np.ndarray) -> list[str]:
        """Some offices publish a linked bond's price with its index ratio in it."""
        sales = (sold.sold_count.values > 0) & sold.linked.values.astype(bool)
        price = sold.price.values[:, 0][sales]
        ratio = sold.index_ratio.values[:, 0][sales]
        miss_as_given = abs(price - curve_prices[sales]).sum()
        miss_without_ratio = abs(price / ratio - curve_prices[sales]).sum()
        if not miss_without_ratio + 0.1 * len(price) < miss_as_given / 2:
            return []
        return [
            "Linked bonds' prices in the sales seem to hold the index ratio, which is then counted "
            "twice. Give real, unadjusted prices."
        ]

    def expected_log_index(self, market: Market, years: np.ndarray) -> np.ndarray:
        return cast(Inflation, market).expected_log_index(years)

    def value_payments(self, part: Problem, payments: Payments, weights: np.ndarray) -> np.ndarray:
        index = _IndexPaths(part)
        weighted = index.at(payments.dates) * weights  # (scenario, date)
        auctions = range(part.sizes["auction"])
        paid = np.array([weighted @ payments.received_by_buyer(auction).T for auction in auctions])
        paid /= index.at_sale[..., None]
        least_ratio = float(part.least_ratio)
        if least_ratio:  # the par floor
            ratio = part.index_ratio.transpose(*GRID_DIMS).values
            top_up = PAR * np.maximum(least_ratio / ratio - index.growth_to_maturity(), 0)
            last = np.searchsorted(payments.dates, part.maturity.values).clip(max=len(weights) - 1)
            paid += top_up * weights[last] * (paid > 0)
        return paid

    def total_payments(self, part: Problem) -> np.ndarray:
        payments = Payments(part)
        return self.value_payments(part, payments, np.ones(len(payments.dates)))

    def convert_to_money_yields(
        self, part: Problem, yields: np.ndarray, realised: bool
    ) -> np.ndarray:
        lives = years_between(part.today, part.maturity.values)
        settled = years_between(part.today, part.settlement.values)
        if realised:
            growth = np.log(_IndexPaths(part).growth_to_maturity())
        else:
            market = restore_market(part)
            growth = (
                self.expected_log_index(market, lives)
                - self.expected_log_index(market, settled)[:, None, None]
            )
        years = np.maximum(lives - settled[:, None, None], _MIN_ANNUALISING_YEARS)
        frequency = part.coupon_frequency
        return (frequency + yields) * np.exp(growth / years / frequency) - frequency


class _IndexPaths:
    """The price index in each scenario, as a multiple of the review's."""

    def __init__(self, part: Problem) -> None:
        self._part = part
        self._market = cast(Inflation, restore_market(part))
        expected = self._market.expected_log_index(
            years_between(part.today, part.settlement.values)
        )
        moves = part.real_moves.transpose("auction", "scenario", ...).values[..., 1]
        self.at_sale = np.exp(expected[:, None] + moves)  # (auction, scenario)

    def at(self, days: np.ndarray) -> np.ndarray:
        """Return the index on (scenario, day), with yearly surprises interpolated."""
        part = self._part
        times = years_between(part.today, days)
        surprise = part.index_surprise.transpose("scenario", ...).values
        knots = np.arange(surprise.shape[1]) + years_between(part.today, part.end)
        shares = np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
        return np.exp(self._market.expected_log_index(times)) * (1 + surprise @ shares)

    def growth_to_maturity(self) -> np.ndarray:
        """Return on the grid the index at redemption, over the index at the sale."""
        return self.at(self._part.maturity.values) / self.at_sale[..., None]


def _add_scenario_ratios(problem: Problem, expected: np.ndarray) -> Problem:
    """Add each scenario's index ratios, whose mean is `expected` on (auction, bond)."""
    linked = problem.linked.values.astype(bool)
    is_unknown = problem.index_unknown.values > 0
    log_index = problem.real_moves.values[..., 1] * is_unknown[:, None]  # (auction, scenario)
    # A new bond's base moves with the index, up to its first issue.
    first_issue = problem.first_issue.values[linked]
    first_auction = problem.settlement.values.searchsorted(first_issue).clip(max=len(log_index) - 1)
    log_base = log_index[first_auction].T * (first_issue > problem.today)  # (scenario, bond)
    surprise = np.exp(log_index[..., None] - log_base)
    ratio = expected[:, None].repeat(problem.sizes["scenario"], axis=1)
    ratio[..., linked] *= surprise / surprise.mean(axis=1, keepdims=True)
    return problem.assign(index_ratio=(GRID_DIMS, ratio))


def compute_index_ratios(case: Case, index: PriceIndex, days: np.ndarray) -> np.ndarray:
    """Return the ratios on (day, bond). A new bond with no base index takes its first day's."""
    lags = case.lags.to_numpy()
    first_days = accrual_start(case.bonds).fillna(pd.Timestamp(case.start)).to_numpy()
    stated = _get_linking(case).terms.base_index.reindex(case.bonds.index).to_numpy()
    ratios = np.ones((len(days), len(lags)))
    for lag in set(lags) - {0}:
        base = np.where(np.isnan(stated), index.reference(first_days, lag, or_nan=True), stated)
        ratios = np.where(
            lags == lag, round_to_five_decimals(index.reference(days, lag)[:, None] / base), ratios
        )
    return np.nan_to_num(ratios, nan=1)


def _get_linking(case: Case) -> Linking:
    assert case.linking is not None  # a case with linked bonds cannot be loaded without it
    return case.linking


def _describe_assumption(options: Options) -> str:
    return (
        "Inflation is expected to follow break-even rates, less an assumed inflation premium "
        f"of {options.inflation_premium_bp or 0:g} bp. Linked bonds' prices are real."
    )


LINKED = Instrument(
    "linked",
    "index-linked",
    denomination=PriceIndexed(),
    in_strategy=True,
    describe_assumption=_describe_assumption,
    undiscounted_caveat="Undiscounted, linked bonds seem dear, since they pay late. To choose "
    "between them and fixed-coupon ones, use --cost horizon.",
)
