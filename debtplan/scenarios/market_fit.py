"""Calibration on request: the rate model, and for a case with linked bonds, inflation too."""

from dataclasses import replace

import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import zero_rates
from debtplan.inputs.tables.dates import DateLike, as_day
from debtplan.scenarios.calibration import Calibration, fit
from debtplan.scenarios.inflation_fit import fit_inflation


def calibrate(
    source: Case | xr.DataArray, date: DateLike | None = None, rates: str | None = None
) -> Calibration:
    """Fit a rate model to a case's yields, or to `read_yields`'s, in the year before `date`.

    By default that is the start of the case's year, or the day after the last yield.
    """
    if isinstance(source, Case):
        zeros, day, options = source.yields, source.start, source.options
    else:
        zeros, options = zero_rates(source), Options()
        day = as_day(zeros.date.values[-1]) + 1
    fitted = fit(zeros, day if date is None else as_day(date), options.but(rates=rates).rates)
    if not (isinstance(source, Case) and source.linking) or fitted.rates == "vasicek":
        return fitted
    inflation, notes = fit_inflation(source, fitted, None)
    return replace(fitted, real=inflation.parameters, notes=(*fitted.notes, *notes))
