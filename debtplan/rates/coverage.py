"""How often yields really landed inside the model's own band."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import get_latest_zero_rates
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import add_months, as_day, years_between
from debtplan.names import RateModelName
from debtplan.progress import Progress, ignore_progress
from debtplan.rates.registry import fit_rate_model

BAND_PROBABILITY = 0.90
_SLOPE_TENORS = ((2.0, 10.0), (10.0, 20.0))


def measure_band_coverage(
    zeros: xr.DataArray, rates: RateModelName, progress: Progress = ignore_progress
) -> xr.Dataset:
    """By tenor or slope, the share of calendar quarters that ended inside their 90% band.

    Each forecast is fitted to the yields before its quarter. The band is centred on the opening
    yield plus the change that the model expects.
    """
    dates, tenors = zeros.date.values, zeros.tenor.values
    starts = pd.date_range(add_months(dates[0], 12) - 7, add_months(dates[-1], -3) + 4, freq="QS")
    reach = NormalDist().inv_cdf((1 + BAND_PROBABILITY) / 2)
    at = {float(tenor): number for number, tenor in enumerate(tenors)}
    pairs = [(tenor, tenor) for tenor in at] + [
        pair for pair in _SLOPE_TENORS if at.keys() >= {*pair}
    ]
    short, long = np.array([[at[tenor] for tenor in pair] for pair in pairs]).T
    is_slope, outcomes = short != long, []
    for start in map(as_day, starts):
        progress(f"Quarter from {start}")
        try:
            fitted = fit_rate_model(zeros, start, rates)
            closing = get_latest_zero_rates(zeros, add_months(start, 3) - 1, "a quarter's end")
        except InputError:  # a hole in the history; the count of quarters shows it
            continue
        model, opening = fitted.model, zeros.sel(date=fitted.window.date[-1])
        elapsed = years_between(opening.date.values, closing.date.values)
        drift = (model.log_price(0, tenors) - model.log_price(elapsed, tenors)) / tenors
        exposure = model.factors.loadings(tenors) / tenors
        exposure = exposure[:, long] - exposure[:, short] * is_slope
        spread = np.sqrt(
            np.einsum("ik,ij,jk->k", exposure, model.factors.covariance_over(elapsed), exposure)
        )
        surprise = closing.values - opening.values - drift
        miss = np.abs(surprise[long] - np.where(is_slope, surprise[short], 0))
        outcomes.append(np.where(np.isnan(miss), np.nan, miss <= reach * spread))
    if not outcomes:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: coverage needs a year of yields and a "
            "whole calendar quarter after it. Give a longer history."
        )
    labels = ["-".join(map(format_tenor, dict.fromkeys(pair))) for pair in pairs]
    inside = xr.DataArray(outcomes, {"tenor": labels}, ("quarter", "tenor"))
    inside = inside.dropna("tenor", how="all")
    return xr.Dataset({"coverage": inside.mean("quarter"), "quarters": inside.count("quarter")})
