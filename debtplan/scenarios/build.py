"""From a case and a date to prices on (auction, scenario, bond)."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.inputs.case.loading import Case, with_auctions
from debtplan.inputs.market.curves import Curve, latest
from debtplan.inputs.settings import Options
from debtplan.inputs.tables.dates import iso, years_between
from debtplan.scenarios.arrays import GRID, noted
from debtplan.scenarios.calibration import Calibration, fit
from debtplan.scenarios.lattice import Lattice, Paths
from debtplan.scenarios.pricing import Payments
from debtplan.scenarios.rates import HullWhite, RateModel, Vasicek
from debtplan.scenarios.sales import match_auctions, with_sales
from debtplan.scenarios.terms import terms_of, with_cash_flows


def price_scenarios(
    case: Case,
    date: np.datetime64,
    options: Options,
    sales: pd.DataFrame | None = None,
    remit_date: np.datetime64 | None = None,
) -> xr.Dataset:
    """The scenario set at `date`, short of its costs, with `sales` recorded in it."""
    if not case.start <= date <= case.end:
        raise InputError(
            f"{date} is outside the year of {case.name}, {case.start} to {case.end}. "
            "Choose a --date within it."
        )
    reviews = case.as_of(date).reviews(options.review)
    case = case.as_of(date if remit_date is None else remit_date)
    case, terms, notes = _calendar(case, sales)
    terms, coupon_notes = with_cash_flows(terms, case, date, sales)
    fitted = fit(case.yields, date, options.rates)

    left = years_between(date, case.end + 1)
    steps = max(1, math.ceil(options.steps * left / years_between(case.start, case.end + 1) - 0.05))
    lattice = Lattice(fitted.model.a, fitted.model.sigma, left / steps, steps)
    refuse_vast(terms, min(3**steps, options.paths))
    times = np.maximum(years_between(date, terms.date.values), 0)
    ahead = reviews[reviews > date]
    paths, known = _paths(lattice, options, times, years_between(date, ahead))
    # Nobody looks at the market again before the next review, so those sales are one decision.
    known[terms.date.values < (ahead[0] if len(ahead) else case.end + 1)] = 0
    deviations = lattice.spacing * _interpolated(paths.levels, times / lattice.step_years)
    if 3**steps > options.paths:
        notes.append(
            f"{options.paths} paths were sampled from the {steps}-step lattice "
            f"(seed {options.seed}), and decisions branch only at reviews."
        )

    equal = np.full(len(paths.levels), 1 / len(paths.levels))
    scenarios = (
        terms.assign(_fit_and_lattice(fitted, lattice))
        .assign(
            past=terms.date < date,
            probability=("scenario", equal if options.weights == "equal" else paths.probability),
            node=(("auction", "scenario"), known.astype(np.int32)),
            short_rate=(
                ("auction", "scenario"),
                fitted.model.mean_rate(times)[:, None] + deviations,
            ),
            final_deviation=("scenario", lattice.spacing * paths.levels[:, -1]),
            price=(GRID.split(), _prices(terms, case, fitted, deviations)),
        )
        .assign_coords(scenario=np.arange(len(equal)))
    )
    scenarios.attrs = options.as_attrs() | {
        "kind": "scenarios",
        "case": case.name,
        "currency": case.currency,
        "simulated": int(case.simulated),
        "start": iso(case.start),
        "end": iso(case.end),
        "review_date": iso(date),
        "coupon_frequency": case.convention.frequency,
        "log_likelihood": fitted.log_likelihood,
    }
    nothing = xr.zeros_like(scenarios.years)
    scenarios = scenarios.assign(sold_cash=nothing, sold_count=nothing.copy())
    if sales is not None:
        scenarios = with_sales(scenarios, sales)
    return noted(scenarios, *case.notes, *fitted.notes, *notes, *coupon_notes)


def refuse_vast(terms: xr.Dataset, scenarios: int) -> None:
    limits.refuse_above(
        limits.MODEL_CELLS,
        terms.sizes["auction"] * scenarios * terms.sizes["bond"],
        "Auctions × scenarios × bonds",
        "Use fewer --steps or --paths, or list fewer bonds.",
    )


def _calendar(case: Case, sales: pd.DataFrame | None) -> tuple[Case, xr.Dataset, list[str]]:
    """The case's terms, with a row for each sale made outside its calendar."""
    if case.auctions.empty:
        raise InputError(f"{case.name}: every auction is cancelled, so there is nothing to plan.")
    terms, extra = terms_of(case), []
    if sales is not None:
        auctions, buckets = match_auctions(terms, sales)
        outside = zip(sales.date, buckets, auctions, strict=True)
        extra = [(day, bucket) for day, bucket, auction in outside if auction < 0]
    calendar = with_auctions(case.auctions.assign(scheduled=True), extra)
    if extra:
        case = replace(case, auctions=calendar.drop(columns="scheduled"))
        terms = terms_of(case)
    notes = [f"The sale of {day.date()} is at no auction; it counts as {b}." for day, b in extra]
    return case, terms.assign(scheduled=("auction", calendar.scheduled.to_numpy(bool))), notes


def _paths(
    lattice: Lattice, options: Options, times: np.ndarray, reviews: np.ndarray
) -> tuple[Paths, np.ndarray]:
    """The paths, and each auction's node on (auction, scenario)."""

    def step_of(time: np.ndarray) -> np.ndarray:
        return (time / lattice.step_years + 1e-9).astype(int)

    if 3**lattice.steps <= options.paths:
        paths = lattice.every_path()
        return paths, paths.known.T[step_of(times)]
    paths = lattice.sampled_paths(options.paths, step_of(reviews), options.seed)
    last_review = np.r_[0, reviews][np.searchsorted(reviews, times, side="right")]
    return paths, paths.known.T[step_of(last_review)]


def _interpolated(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    step = positions.astype(int)
    share = (positions - step)[:, None]
    return (1 - share) * levels.T[step] + share * levels.T[step + 1]


def _prices(
    terms: xr.Dataset, case: Case, fitted: Calibration, deviations: np.ndarray
) -> np.ndarray:
    payments = Payments(terms)
    prices = np.empty((*deviations.shape, terms.sizes["bond"]))
    for auction, day in enumerate(terms.date.values):
        if day >= fitted.date:
            prices[auction] = payments.on_model(
                auction, fitted.model, fitted.date, deviations[auction]
            )
        else:  # for the record only: what was sold has its own price
            row = max(np.searchsorted(case.yields.date.values, day, side="right") - 1, 0)
            prices[auction] = payments.on_curve(auction, Curve.of(case.yields[row]), day)
    return prices


def market_prices(terms: xr.Dataset, case: Case) -> xr.DataArray:
    """Clean prices (auction, bond) on each auction day's own curve."""
    payments = Payments(terms)
    rows = [
        payments.on_curve(
            auction, Curve.of(latest(case.yields, day, f"the auction of {iso(day)}")), day
        )
        for auction, day in enumerate(terms.date.values)
    ]
    return terms.years.transpose("auction", "bond").copy(data=rows)


def _fit_and_lattice(fitted: Calibration, lattice: Lattice) -> dict[str, xr.DataArray]:
    model, tenors = fitted.model, fitted.window.tenor.values
    days = fitted.window.date.values.astype("datetime64[ns]")
    times = lattice.step_years * np.arange(lattice.steps + 1)
    rates = model.mean_rate(times)[:, None] + lattice.spacing * lattice.levels
    names = np.array(list(model.parameters), dtype=object)
    return {
        "yields": xr.DataArray(fitted.window.values, {"yield_date": days, "tenor": tenors}),
        "fitted_yield": xr.DataArray(-model.log_price(0, tenors) / tenors, {"tenor": tenors}),
        "parameters": xr.DataArray(list(model.parameters.values()), {"parameter": names}),
        "step_time": xr.DataArray(times, dims="lattice_step"),
        "lattice_rate": xr.DataArray(rates, dims=("lattice_step", "lattice_level")),
        "lattice_probability": xr.DataArray(
            lattice.occupancy(), dims=("lattice_step", "lattice_level")
        ),
    }


def rate_model(scenarios: xr.Dataset) -> RateModel:
    """The model that made a scenario set."""
    value = scenarios.parameters.to_series().to_dict()
    if scenarios.attrs["rates"] == "vasicek":
        return Vasicek(*(value[key] for key in ("a", "b", "sigma", "lambda", "sigma_y", "r")))
    return HullWhite(value["a"], value["sigma"], Curve.of(scenarios.yields.isel(yield_date=-1)))
