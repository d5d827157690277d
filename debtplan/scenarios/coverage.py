"""How often yields really landed inside the model's own band."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import latest
from debtplan.inputs.tables.dates import add_months, as_day, years_between
from debtplan.scenarios.calibration import fit
from debtplan.scenarios.rates import loading, variance

BAND = 0.90


def coverage(
    zeros: xr.DataArray, rates: str, progress: Callable[[str], None] = lambda step: None
) -> xr.Dataset:
    """By tenor, the share of calendar quarters that ended inside the 90% band forecast for them.

    Each forecast is fitted to the year before its quarter. The band is centred on the opening
    yield plus the change that the model expects.
    """
    dates, tenors = zeros.date.values, zeros.tenor.values
    starts = pd.date_range(add_months(dates[0], 12) - 7, add_months(dates[-1], -3) + 4, freq="QS")
    reach = NormalDist().inv_cdf((1 + BAND) / 2)
    outcomes = []
    for start in map(as_day, starts):
        progress(f"Quarter from {start}")
        try:
            fitted = fit(zeros, start, rates)
            closing = latest(zeros, add_months(start, 3) - 1, "a quarter's end")
        except InputError:  # a hole in the history; the count of quarters shows it
            continue
        model, opening = fitted.model, zeros.sel(date=fitted.window.date[-1])
        elapsed = years_between(opening.date.values, closing.date.values)
        drift = (model.log_price(0, tenors) - model.log_price(elapsed, tenors)) / tenors
        spread = (
            np.sqrt(variance(model.a, model.sigma, elapsed)) * loading(model.a, tenors) / tenors
        )
        miss = np.abs(closing.values - opening.values - drift)
        outcomes.append(np.where(np.isnan(miss), np.nan, miss <= reach * spread))
    if not outcomes:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: coverage needs a year of yields and a "
            "whole calendar quarter after it. Give a longer history."
        )
    inside = xr.DataArray(outcomes, {"tenor": tenors}, ("quarter", "tenor"))
    inside = inside.dropna("tenor", how="all")
    return xr.Dataset({"coverage": inside.mean("quarter"), "quarters": inside.count("quarter")})
