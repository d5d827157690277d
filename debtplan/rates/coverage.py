"""An out-of-sample test of a rate model: how often yields landed inside its 90% forecast band.

Before each calendar quarter of a history, the model is fitted to the yields known by then. It
forecasts that the τ-year zero rate will change, over the t years to the quarter's last curve, by

    Δy(τ) ~ N((ln P(0, τ) − ln A(t, τ)) / τ,  h′ V(t) h),      hᵢ = Bᵢ(τ) / τ.

P(0, τ) is the model's discount factor, and A, B and V are as in `gaussian.py`. A slope is the
difference of two zero rates, and its h is the difference of theirs.

If the model's risk is right, nine quarters in ten end inside the band.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import get_latest_zero_rates
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import add_months, as_day, years_between
from debtplan.names import RateModelName
from debtplan.progress import Progress, ignore_progress
from debtplan.rates.model import RateModel
from debtplan.rates.registry import fit_rate_model

BAND_PROBABILITY = 0.90
# The slopes that are tested, if the history has both of their tenors: (short, long), in years.
_SLOPE_TENORS = ((2.0, 10.0), (10.0, 20.0))
# Allowances for weekends and holidays. The history may be this many days short of a full year
# before the first quarter, and of the end of the last.
_START_GRACE_DAYS = 7
_END_GRACE_DAYS = 4


class _Targets(NamedTuple):
    """What is forecast: each tenor's yield, and then each slope. Every field is on (target).

    `short` and `long` are positions among the history's tenors. For a single yield they are equal.
    """

    labels: list[str]
    short: np.ndarray
    long: np.ndarray


def measure_band_coverage(
    zeros: xr.DataArray, rates: RateModelName, progress: Progress = ignore_progress
) -> xr.Dataset:
    """Return the share of calendar quarters that ended inside the model's 90% band.

    The band is centred on the opening yield plus the change that the model expects.

    Parameters
    ----------
    zeros
        A history of zero rates, on (date, tenor).
    rates
        The name of the rate model.
    progress
        It is called with a line of text as each quarter is begun.

    Returns
    -------
    xr.Dataset
        The share, `coverage`, and the number of `quarters` that it is out of. Both are on `tenor`,
        whose labels are tenors such as "10Y" and slopes such as "2Y-10Y".

    Raises
    ------
    InputError
        If there is no quarter to test.
    """
    dates = zeros.date.values
    first_start = add_months(dates[0], 12) - _START_GRACE_DAYS
    last_start = add_months(dates[-1], -3) + _END_GRACE_DAYS
    quarter_starts = pd.date_range(first_start, last_start, freq="QS")
    targets = _list_targets(zeros.tenor.values)

    outcomes = []
    for start in map(as_day, quarter_starts):
        progress(f"Quarter from {start}")
        try:
            fit = fit_rate_model(zeros, start, rates)
            closing = get_latest_zero_rates(zeros, add_months(start, 3) - 1, "a quarter's end")
        except InputError:
            continue  # The history has a hole here, which the count of quarters will show.
        opening = zeros.sel(date=fit.window.date[-1])
        outcomes.append(_score_forecast(fit.model, opening, closing, targets))
    if not outcomes:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: coverage needs a year of yields and a "
            "whole calendar quarter after it. Give a longer history."
        )

    inside = xr.DataArray(outcomes, coords={"tenor": targets.labels}, dims=("quarter", "tenor"))
    inside = inside.dropna("tenor", how="all")
    return xr.Dataset({"coverage": inside.mean("quarter"), "quarters": inside.count("quarter")})


def _list_targets(tenors: np.ndarray) -> _Targets:
    """List the yields and the slopes that can be tested on a history with these tenors."""
    position_of = {float(tenor): position for position, tenor in enumerate(tenors)}
    labels = [format_tenor(tenor) for tenor in position_of]
    short = list(position_of.values())
    long = list(position_of.values())
    for short_tenor, long_tenor in _SLOPE_TENORS:
        if short_tenor in position_of and long_tenor in position_of:
            labels.append(f"{format_tenor(short_tenor)}-{format_tenor(long_tenor)}")
            short.append(position_of[short_tenor])
            long.append(position_of[long_tenor])
    return _Targets(labels, np.array(short), np.array(long))


def _score_forecast(
    model: RateModel, opening: xr.DataArray, closing: xr.DataArray, targets: _Targets
) -> np.ndarray:
    """Return for each target 1 if it closed inside its band, 0 if not, and NaN if it is unquoted.

    `opening` is the last curve that the model was fitted to, and `closing` the quarter's last.
    """
    tenors = opening.tenor.values
    elapsed = years_between(opening.date.values, closing.date.values)
    is_slope = targets.short != targets.long

    expected_change = (model.log_price(0, tenors) - model.log_price(elapsed, tenors)) / tenors
    yield_errors = closing.values - opening.values - expected_change
    errors = yield_errors[targets.long] - np.where(is_slope, yield_errors[targets.short], 0)

    yield_loadings = model.factors.loadings(tenors) / tenors  # (factor, tenor)
    loadings = yield_loadings[:, targets.long] - yield_loadings[:, targets.short] * is_slope
    variances = np.einsum("ik,ij,jk->k", loadings, model.factors.covariance_over(elapsed), loadings)
    half_widths = NormalDist().inv_cdf((1 + BAND_PROBABILITY) / 2) * np.sqrt(variances)
    return np.where(np.isnan(errors), np.nan, np.abs(errors) <= half_widths)
