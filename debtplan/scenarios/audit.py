"""Whether a scenario set's arrays still agree with each other.

This stands in for digests where there are none to go by: in an archive from before they were
recorded, and for an array from which auctions, scenarios or bonds have since been selected. Each
check runs only if it concerns one of the `suspects`. The first failure is the cause, since whatever
lies downstream disagrees because of it.
"""

from collections.abc import Callable, Set
from typing import NamedTuple

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.cash_flows import count_coupon_periods
from debtplan.instruments.payments import sum_payments
from debtplan.instruments.pricing import price_on_paths
from debtplan.instruments.registry import mask_bonds_by_instrument
from debtplan.problem.problem import PAR, Problem
from debtplan.rates.calibration import restore_market
from debtplan.rates.market import Market
from debtplan.rates.one_factor import build_lattice_arrays, restore_lattice
from debtplan.scenarios.eligibility import FIRST_COUPON_WITHIN

Values = xr.DataArray | xr.Variable | np.ndarray
_FIT_ARRAYS = ("yields", "parameters")
_RATE_MODEL_ARRAYS = (*_FIT_ARRAYS, "fitted_yield", "short_rate", "price", "costed_price")
_LOG_LIKELIHOOD_TOLERANCE = 0.05  # as single precision leaves it


class Inconsistency(NamedTuple):
    """Arrays of which at least one has been edited, and what did not follow from that."""

    arrays: tuple[str, ...]
    derived: str

    @property
    def phrase(self) -> str:
        *others, last = self.arrays
        if not others:
            return last
        return f"{', '.join(others)} or {last}"


def is_close(one: Values, other: Values) -> np.ndarray:
    """Compare but for what single precision rounds away. Dimensions must be in the same order."""
    return np.isclose(np.asarray(one), np.asarray(other), rtol=1e-6, atol=1e-6)


def audit_terms(problem: Problem, suspects: Set[str]) -> Inconsistency | None:
    """Check the bonds' terms against their cash flows."""
    checks: dict[Inconsistency, Callable[[Problem], bool]] = {
        Inconsistency(
            ("maturity", "flow_date"), "the payments and prices"
        ): _has_last_flow_at_maturity,
        Inconsistency(
            ("date", "maturity", "years"), "eligible and the prices"
        ): _has_consistent_years,
        Inconsistency(
            ("settlement", "periods"), "accrued interest and the prices"
        ): _has_consistent_periods,
        Inconsistency(
            ("coupon", "flow_amount"), "the payments and prices"
        ): _has_consistent_coupons,
        Inconsistency(
            ("flow_amount", "next_flow", "payments"), "the prices"
        ): _has_consistent_payments,
    }
    for inconsistency, holds in checks.items():
        if suspects & set(inconsistency.arrays) and not holds(problem):
            return inconsistency
    return None


def audit_rates(problem: Problem, suspects: Set[str]) -> Inconsistency | None:
    """Check the rate model against its yields, and the prices against the model."""
    concerned = {name for name in suspects if problem.schema[name].on_edit in ("rates", "prices")}
    if not concerned or any(name not in problem for name in _RATE_MODEL_ARRAYS):
        return None
    try:
        market = restore_market(problem)
        found = _audit_fit(problem, market) if concerned & set(_FIT_ARRAYS) else None
    except (InputError, LookupError, ValueError):  # so much is gone that there is no model
        return Inconsistency(_FIT_ARRAYS, "the prices")
    if found or problem.sizes["scenario"] == 1:  # as with hindsight, where each day has its curve
        return found
    return _audit_prices(problem, market)


def has_original_probabilities(problem: Problem) -> bool:
    """Return whether the probabilities could be those that the tree was given."""
    count = problem.sizes["scenario"]
    if "rate_surprise" in problem or count == 1:  # each path has been split, or all were merged
        return True
    weights = np.full(count, 1 / count)
    if "lattice_step" in problem.sizes and problem.options.weights == "lattice":
        try:
            lattice = restore_lattice(problem, restore_market(problem).nominal)
        except (InputError, LookupError, ValueError):
            return False
        if count == 3**lattice.steps:
            weights = lattice.enumerate_paths().probability
    return bool(is_close(np.sort(problem.probability.values), np.sort(weights)).all())


def _has_last_flow_at_maturity(problem: Problem) -> bool:
    last = problem.flow_date.max("flow")
    return not (last.notnull() & (last != problem.maturity)).any()


def _has_consistent_years(problem: Problem) -> bool:
    years = years_between(problem.date.values[:, None], problem.maturity.values)
    return bool(is_close(problem.years, years).all())


def _has_consistent_periods(problem: Problem) -> bool:
    dates = (problem.maturity.values, problem.settlement.values)
    return any(
        is_close(
            problem.periods, count_coupon_periods(*dates, problem.coupon_frequency, month_ends)
        ).all()
        for month_ends in (False, True)
    )


def _has_consistent_coupons(problem: Problem) -> bool:
    """A regular fixed coupon is the rate for a whole number of days, under any day count."""
    count = problem.flow_date.count("flow").values
    final_coupon = problem.flow_amount.values[np.arange(len(count)), count - 1] - PAR
    period = 1 / problem.coupon_frequency
    days = np.arange(round(360 * period) - 4, round(365 * period) + 4)
    fractions = np.r_[days / 360, days / 365][:, None]
    is_paid = (abs(PAR * problem.coupon.values * fractions - final_coupon) < 1e-5).any(axis=0)

    is_young = (problem.maturity - problem.first_issue).values < FIRST_COUPON_WITHIN
    may_be_odd = (count == 0) | ((count == 1) & is_young)
    is_fixed = mask_bonds_by_instrument(problem, lambda instrument: instrument.interest.is_fixed)
    return bool((is_paid | may_be_odd)[is_fixed].all())


def _has_consistent_payments(problem: Problem) -> bool:
    return bool(is_close(problem.payments, sum_payments(problem)).all())


def _audit_fit(problem: Problem, market: Market) -> Inconsistency | None:
    model, tenors = market.nominal, problem.tenor.values
    likelihood = model.log_likelihood(problem.yields.rename(yield_date="date"))
    if not abs(likelihood - (problem.meta.log_likelihood or 0)) < _LOG_LIKELIHOOD_TOLERANCE:
        return Inconsistency(_FIT_ARRAYS, "the fit and the prices")
    derived: dict[str, Values] = {"fitted_yield": -model.log_price(0, tenors) / tenors}
    if market.on_lattice:
        derived |= build_lattice_arrays(model, restore_lattice(problem, model))
    for name, values in derived.items():
        if name not in problem:
            continue
        if problem[name].shape != values.shape or not is_close(problem[name], values).all():
            return Inconsistency((*_FIT_ARRAYS, name), "the prices")
    return None


def _audit_prices(problem: Problem, market: Market) -> Inconsistency | None:
    try:
        paths = market.restore_paths(problem)
    except (InputError, ValueError):  # the paths have been left out, so nothing can disagree
        return None
    if not is_close(problem.short_rate, market.store_paths(problem, paths).short_rate).all():
        return Inconsistency(("short_rate", "curve_moves"), "the prices")
    ahead = np.flatnonzero(problem.date.values >= problem.today)
    agree = is_close(problem.price.values[ahead], price_on_paths(problem, market, paths, ahead))
    offered = (problem.eligible.astype(bool) & (problem.sold_count == 0)).values[ahead]
    if (agree | ~offered[:, None]).all():
        return None
    sources = ("short_rate", "accrued", "flow_date", "spread", "real_curve", "real_moves")
    return Inconsistency(tuple(name for name in sources if name in problem), "the prices")
