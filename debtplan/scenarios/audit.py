"""Checking whether a scenario set's arrays still agree with each other, to detect a user's edits.

Edits are normally found by comparing each array with its digest, a hash recorded when it was
built. An audit is the fallback where no digest applies: in a set that was saved before digests were
recorded, or after a user has selected some of the auctions, scenarios or bonds. It recomputes each
derived array from its sources, and compares the two.

The `suspects` are the names of the arrays that may have been edited, and checks that concern none
of them are skipped. Checks run from the inputs towards the prices, and only the first failure is
reported, since everything downstream of it will disagree too. It is reported as an `Inconsistency`:
the arrays that may have been edited, and a phrase for what did not follow the edit.

A `Problem` is a scenario set, and a `Market` is the fitted model that is restored from it, whose
`nominal` part is the model of nominal rates. Each bond's remaining payments, per 100 of nominal,
are `flow_date` and `flow_amount`, on (bond, flow). A bond is *eligible* at an auction that may sell
it.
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

# The arrays from which the rate model is restored, and all those that an audit of rates needs.
_FIT_ARRAYS = ("yields", "parameters")
_RATE_MODEL_ARRAYS = (*_FIT_ARRAYS, "fitted_yield", "short_rate", "price", "costed_price")
# The arrays whose edit could explain prices that the rate model does not reproduce.
_PRICE_SOURCES = ("short_rate", "accrued", "flow_date", "spread", "real_curve", "real_moves")

# These tolerances are wide enough that storing a dataset in single precision is not an edit.
_TOLERANCE = 1e-6  # both relative and absolute
_LOG_LIKELIHOOD_TOLERANCE = 0.05
_COUPON_TOLERANCE = 1e-5  # for 100 of nominal
# Months differ in length, so a regular coupon period may be about this many days from its mean.
_COUPON_PERIOD_MARGIN_DAYS = 4


class Inconsistency(NamedTuple):
    """A finding that some arrays disagree, so that at least one of them must have been edited.

    Attributes
    ----------
    arrays
        The names of the arrays, any of which could be the one that was edited.
    derived
        A phrase for what was computed from them and did not follow the edit, such as "the prices".
    """

    arrays: tuple[str, ...]
    derived: str

    @property
    def phrase(self) -> str:
        """The arrays' names as alternatives, such as "date, maturity or years"."""
        *others, last = self.arrays
        if not others:
            return last
        return f"{', '.join(others)} or {last}"


def is_close(one: Values, other: Values) -> np.ndarray:
    """Return, element by element, whether two arrays are equal to within single precision.

    Labels are ignored, so the dimensions of both must be in the same order.
    """
    return np.isclose(np.asarray(one), np.asarray(other), rtol=_TOLERANCE, atol=_TOLERANCE)


def audit_terms(problem: Problem, suspects: Set[str]) -> Inconsistency | None:
    """Return the first disagreement between the bonds' terms and their cash flows, if there is one.

    Only the checks that involve one of the `suspects` are run.
    """
    # Each check returns true if all is well, and comes with what to report if it is not.
    checks: list[tuple[Callable[[Problem], bool], Inconsistency]] = [
        (
            _has_last_flow_at_maturity,
            Inconsistency(("maturity", "flow_date"), "the payments and prices"),
        ),
        (
            _has_consistent_years,
            Inconsistency(("date", "maturity", "years"), "eligible and the prices"),
        ),
        (
            _has_consistent_periods,
            Inconsistency(("settlement", "periods"), "accrued interest and the prices"),
        ),
        (
            _has_consistent_coupons,
            Inconsistency(("coupon", "flow_amount"), "the payments and prices"),
        ),
        (
            _has_consistent_payments,
            Inconsistency(("flow_amount", "next_flow", "payments"), "the prices"),
        ),
    ]
    for is_consistent, inconsistency in checks:
        if suspects & set(inconsistency.arrays) and not is_consistent(problem):
            return inconsistency
    return None


def audit_rates(problem: Problem, suspects: Set[str]) -> Inconsistency | None:
    """Return the first disagreement between the yields, the rate model and the prices, if any.

    The stored model is checked against the yields that it was fitted to, and then the prices are
    checked against the model. Nothing is checked if none of the `suspects` is a rate or a price, or
    if the problem lacks an array that the checks need.
    """
    # The schema's `on_edit` classes each array by what an edit of it affects.
    relevant = {name for name in suspects if problem.schema[name].on_edit in ("rates", "prices")}
    if not relevant or any(name not in problem for name in _RATE_MODEL_ARRAYS):
        return None
    try:
        market = restore_market(problem)
        inconsistency = _audit_fit(problem, market) if relevant & set(_FIT_ARRAYS) else None
    except (InputError, LookupError, ValueError):  # too much is missing to restore the model
        return Inconsistency(_FIT_ARRAYS, "the prices")
    if inconsistency is not None:
        return inconsistency
    # A single scenario's prices need not be the model's. With hindsight, for example, each auction
    # is priced on its own day's curve.
    if problem.sizes["scenario"] == 1:
        return None
    return _audit_prices(problem, market)


def has_original_probabilities(problem: Problem) -> bool:
    """Return whether the probabilities could be those that the scenario tree was built with.

    If not, a user has edited them. The originals are the path probabilities of the short-rate
    lattice, if every one of its paths is a scenario and the option `weights` asks for them, and
    otherwise they are equal. Their order is ignored. They cannot be checked, and so pass, once the
    paths have been extended beyond the year (which adds `rate_surprise`) or averaged into one.
    """
    scenario_count = problem.sizes["scenario"]
    if "rate_surprise" in problem or scenario_count == 1:
        return True
    original = np.full(scenario_count, 1 / scenario_count)
    if "lattice_step" in problem.sizes and problem.options.weights == "lattice":
        try:
            lattice = restore_lattice(problem, restore_market(problem).nominal)
        except (InputError, LookupError, ValueError):
            return False
        if scenario_count == 3**lattice.steps:  # the lattice is trinomial
            original = lattice.enumerate_paths().probability
    return bool(is_close(np.sort(problem.probability.values), np.sort(original)).all())


def _has_last_flow_at_maturity(problem: Problem) -> bool:
    """Return whether each bond that has any payments makes the last of them at its maturity."""
    last_flow_date = problem.flow_date.max("flow")
    return not (last_flow_date.notnull() & (last_flow_date != problem.maturity)).any()


def _has_consistent_years(problem: Problem) -> bool:
    """Return whether `years` is the time from each auction's date to each bond's maturity."""
    years = years_between(problem.date.values[:, None], problem.maturity.values)
    return bool(is_close(problem.years, years).all())


def _has_consistent_periods(problem: Problem) -> bool:
    """Return whether `periods` counts the coupon periods from each settlement to each maturity.

    The dataset does not record whether the case used the end-of-month rule, so either will do.
    """
    maturity = problem.maturity.values
    settlement = problem.settlement.values
    for end_of_month in (False, True):
        periods = count_coupon_periods(maturity, settlement, problem.coupon_frequency, end_of_month)
        if is_close(problem.periods, periods).all():
            return True
    return False


def _has_consistent_coupons(problem: Problem) -> bool:
    """Return whether each fixed-coupon bond's final payment matches its `coupon` rate.

    The dataset does not record the day count. So the final coupon passes if it is the rate for a
    whole number of days, about one period long, in a year of either 360 or 365 days. A bond is
    excused if it has no payments, or if its only coupon is its first, which may be irregular.
    """
    flow_count = problem.flow_date.count("flow").values  # (bond)
    final_payment = problem.flow_amount.values[np.arange(len(flow_count)), flow_count - 1]
    final_coupon = final_payment - PAR

    period = 1 / problem.coupon_frequency
    days = np.arange(
        round(360 * period) - _COUPON_PERIOD_MARGIN_DAYS,
        round(365 * period) + _COUPON_PERIOD_MARGIN_DAYS,
    )
    year_fractions = np.concatenate([days / 360, days / 365])
    possible_coupons = PAR * problem.coupon.values * year_fractions[:, None]  # (fraction, bond)
    matches_rate = (abs(possible_coupons - final_coupon) < _COUPON_TOLERANCE).any(axis=0)

    # A bond with one payment left may be on its first coupon only if its whole life is this short.
    is_short_lived = (problem.maturity - problem.first_issue).values < FIRST_COUPON_WITHIN
    is_excused = (flow_count == 0) | ((flow_count == 1) & is_short_lived)
    is_fixed = mask_bonds_by_instrument(problem, lambda instrument: instrument.interest.is_fixed)
    return bool((matches_rate | is_excused)[is_fixed].all())


def _has_consistent_payments(problem: Problem) -> bool:
    """Return whether `payments` is the sum of the flows that a buyer at each auction receives."""
    return bool(is_close(problem.payments, sum_payments(problem)).all())


def _audit_fit(problem: Problem, market: Market) -> Inconsistency | None:
    """Return an inconsistency if the restored rate model is not the one that was fitted.

    The log-likelihood of the stored yields under the stored parameters must be the recorded one,
    which tests both without fitting again. The model must also reproduce the stored fitted yields,
    and any lattice.
    """
    model = market.nominal
    tenors = problem.tenor.values
    log_likelihood = model.log_likelihood(problem.yields.rename(yield_date="date"))
    recorded = problem.meta.log_likelihood or 0
    if not abs(log_likelihood - recorded) < _LOG_LIKELIHOOD_TOLERANCE:  # so that NaN fails too
        return Inconsistency(_FIT_ARRAYS, "the fit and the prices")

    # `fitted_yield` is the model's zero curve at time zero, the day on which the plan is made.
    recomputed: dict[str, Values] = {"fitted_yield": -model.log_price(0, tenors) / tenors}
    if market.on_lattice:
        recomputed |= build_lattice_arrays(model, restore_lattice(problem, model))
    for name, values in recomputed.items():
        if name not in problem:
            continue
        if problem[name].shape != values.shape or not is_close(problem[name], values).all():
            return Inconsistency((*_FIT_ARRAYS, name), "the prices")
    return None


def _audit_prices(problem: Problem, market: Market) -> Inconsistency | None:
    """Return an inconsistency if the stored paths do not reproduce the short rates and the prices.

    The paths are each scenario's risk factors, which a model of several factors stores as
    `curve_moves`. Only the prices of eligible, unsold bonds at future auctions are compared. Past
    auctions are not priced on the model, and other prices do not affect a plan.
    """
    try:
        paths = market.restore_paths(problem)
    except (InputError, ValueError):  # the paths have been left out, so nothing can disagree
        return None
    implied_short_rate = market.store_paths(problem, paths).short_rate  # from a copy of the problem
    if not is_close(problem.short_rate, implied_short_rate).all():
        return Inconsistency(("short_rate", "curve_moves"), "the prices")

    future = np.flatnonzero(problem.date.values >= problem.today)
    model_prices = price_on_paths(problem, market, paths, future)  # (auction, scenario, bond)
    agrees = is_close(problem.price.values[future], model_prices)
    is_on_offer = (problem.eligible.astype(bool) & (problem.sold_count == 0)).values[future]
    if (agrees | ~is_on_offer[:, None]).all():
        return None
    return Inconsistency(tuple(name for name in _PRICE_SOURCES if name in problem), "the prices")
