"""From a case and a date to prices on (auction, scenario, bond)."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.auctions import with_auctions
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.remit import Slot
from debtplan.inputs.market.curves import Curve, latest
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.tables.dates import as_day, iso, years_between
from debtplan.inputs.tables.reading import read_setting
from debtplan.phrases import listed
from debtplan.scenarios.arrays import GRID, noted
from debtplan.scenarios.calibration import Calibration, fit
from debtplan.scenarios.flows import with_cash_flows
from debtplan.scenarios.inflation import Inflation
from debtplan.scenarios.inflation_fit import fit_inflation
from debtplan.scenarios.linked import with_indexation
from debtplan.scenarios.optional import linked_bonds, ours, with_ours
from debtplan.scenarios.pricing import Payments
from debtplan.scenarios.rates import SHAPES, TO_SHAPES, ThreeFactor
from debtplan.scenarios.sales import match_auctions, with_sales
from debtplan.scenarios.spreads import with_spreads
from debtplan.scenarios.terms import terms_of, with_record
from debtplan.scenarios.trees import Year, on_lattice, on_samples

_FURTHEST = 3  # times its last tenor, that a curve is stretched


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
    # A revision to come is a surprise to the model, but it ends what is firm all the same.
    next_review = next(day for day in (*case.reviews(options.review), case.end + 1) if day > date)
    case = case.as_of(date if remit_date is None else remit_date)
    case, terms, notes = _calendar(case, sales)
    terms, coupon_notes = with_cash_flows(terms, case, date, sales)
    terms, spread_notes = with_spreads(terms, case, date)
    fitted = fit(case.yields, date, options.rates)
    source = case.yields.attrs.get("source", "The yields")
    notes += _beyond(Curve.of(fitted.window[-1]), ~linked_bonds(terms), source, terms, case, date)

    left, ahead = years_between(date, case.end + 1), reviews[reviews > date]
    steps = options.steps * left / years_between(case.start, case.end + 1)
    year = Year.of(years_between(date, terms.date.values), years_between(date, ahead), left, steps)
    model, inflation = fitted.model, None
    if case.linking:
        inflation, assumed = fit_inflation(case, fitted, options.inflation_premium_bp)
        source = case.linking.real_yields.source
        notes += assumed + _beyond(
            inflation.real.curve, linked_bonds(terms), source, terms, case, date
        )
    if isinstance(model, ThreeFactor) or inflation:
        refuse_vast(terms, options.paths)
        drawn = on_samples(model, inflation, year, options)
    else:
        refuse_vast(terms, min(3**year.steps, options.paths))
        drawn = on_lattice(model, year, options)
    # Nobody looks at the market again before the next review, so those sales are one decision.
    drawn.node[terms.date.values < (ahead[0] if len(ahead) else case.end + 1)] = 0
    notes += drawn.notes

    moves, both = drawn.states.sum(axis=2), ("auction", "scenario")
    scenarios = terms.assign(_fit_arrays(fitted, inflation) | drawn.arrays)
    scenarios = scenarios.assign(
        past=terms.date < date,
        probability=("scenario", drawn.probability),
        node=(both, drawn.node.astype(np.int32)),
        short_rate=(both, model.mean_rate(year.auctions)[:, None] + moves[:-1]),
        final_deviation=("scenario", moves[-1]),
        price=(GRID.split(), _prices(terms, case, fitted, drawn.states[:-1])),
    ).assign_coords(scenario=np.arange(len(drawn.probability)))
    if isinstance(model, ThreeFactor):
        shapes = drawn.states @ TO_SHAPES.T
        curve = {
            "curve_moves": ((*both, "curve_factor"), shapes[:-1]),
            "final_curve_move": (("scenario", "curve_factor"), shapes[-1]),
        }
        scenarios = with_ours(scenarios, curve).assign_coords(
            curve_factor=np.array(SHAPES, dtype=object)
        )
    scenarios.attrs = (
        options.as_attrs()
        | scenarios.attrs
        | {
            "kind": "scenarios",
            "case": case.name,
            "currency": case.currency,
            "simulated": int(case.simulated),
            "start": iso(case.start),
            "end": iso(case.end),
            "review_date": iso(date),
            "next_review": iso(next_review),
            "coupon_frequency": case.convention.frequency,
            "log_likelihood": fitted.log_likelihood,
        }
    )
    if case.sizes == "nominal":
        scenarios.attrs["sizes"] = case.sizes
    if inflation and drawn.real is not None:
        scenarios = with_indexation(scenarios, case, inflation, drawn.real, sales)
    nothing = xr.zeros_like(scenarios.years)
    scenarios = scenarios.assign(sold_cash=nothing, sold_count=nothing.copy())
    if sales is not None:
        scenarios = with_sales(scenarios, sales)
        notes += _if_prices_are_indexed(scenarios, case) if case.linking else []
    return noted(
        with_record(scenarios), *case.notes, *fitted.notes, *notes, *coupon_notes, *spread_notes
    )


def _if_prices_are_indexed(s: xr.Dataset, case: Case) -> list[str]:
    """Some offices publish a linked bond's price with its index ratio in it."""
    sold = (s.sold_count.values > 0) & linked_bonds(s)
    held, sold = s.isel(auction=sold.any(axis=1), scenario=0), sold[sold.any(axis=1)]
    try:
        fair = market_prices(held, case).values[sold] if sold.any() else 0
    except InputError:  # sales on days that have no curve yet
        return []
    price, ratio = held.price.values[sold], ours(held, "index_ratio").values[sold]
    if not abs(price / ratio - fair).sum() + 0.1 * len(price) < abs(price - fair).sum() / 2:
        return []
    doubt = (
        "Linked bonds' prices in the sales seem to hold the index ratio, which is then counted "
        "twice. Give real, unadjusted prices."
    )
    warnings.warn(doubt, DebtplanWarning, stacklevel=4)
    return [doubt]


def _beyond(
    curve: Curve, bonds: np.ndarray, source: str, terms: xr.Dataset, case: Case, date: np.datetime64
) -> list[str]:
    last = curve.tenors[-1]
    lives = (terms.years.values * terms.eligible.values).max(axis=0) * bonds
    if not (beyond := np.flatnonzero(lives > last + 1)).size:
        return []
    short = lives.max() - last
    names = listed(terms["name"].values[beyond[np.argsort(-lives[beyond])]].tolist(), 3)
    real = "real " * bool(linked_bonds(terms)[beyond].any())
    reach = f"The {real}curve ends at {tenor_label(last)}, up to {short:.0f} years short of {names}"
    if lives.max() > _FURTHEST * last + 1 and not case.reading.trust:
        raise InputError(
            f"{source}, before {date}: {reach}. Add "
            "longer tenors, or narrow the bucket's maturity. To price them on its last forward "
            f"rate: {read_setting('trust', 'true')}"
        )
    return [f"{reach}. Its last forward rate is held from there."]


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
        raise InputError(
            f"{case.name}: has no auction to plan, or every auction is cancelled. List them in "
            "a file, named as `auctions` under [data]."
        )
    terms, extra = terms_of(case), []
    if sales is not None:
        auctions, buckets = match_auctions(terms, sales)
        outside = zip(sales.date, buckets, auctions, strict=True)
        extra = [Slot(date=day.date(), bucket=name) for day, name, found in outside if found < 0]
    calendar = with_auctions(case.auctions.assign(scheduled=True), extra)
    if extra:
        case = replace(case, auctions=calendar.drop(columns="scheduled"))
        terms = terms_of(case)
    notes = [f"The sale of {s.date} is at no auction; it counts as {s.bucket}." for s in extra]
    days = terms.date.values
    if len(closed := np.unique(days[case.convention.business_days_after(days, 0) != days])):
        notes.append(
            f"Auctions fall on a weekend or a holiday of the {case.convention.calendar} calendar: "
            f"{listed([iso(day) for day in closed])}. They are planned as given."
        )
    return case, terms.assign(scheduled=("auction", calendar.scheduled.to_numpy(bool))), notes


def _prices(terms: xr.Dataset, case: Case, fitted: Calibration, states: np.ndarray) -> np.ndarray:
    payments = Payments(terms)
    prices = np.empty((*states.shape[:2], terms.sizes["bond"]))
    for auction, day in enumerate(terms.date.values):
        if day >= fitted.date:
            prices[auction] = payments.on_model(auction, fitted.model, fitted.date, states[auction])
        else:  # for the record only: what was sold has its own price
            row = max(np.searchsorted(case.yields.date.values, day, side="right") - 1, 0)
            prices[auction] = _on_curves(payments, case, auction, Curve.of(case.yields[row]), day)
    return prices


def market_prices(terms: xr.Dataset, case: Case) -> xr.DataArray:
    """Clean prices (auction, bond) on each auction day's own curve."""
    payments, days = Payments(terms), terms.date.values
    curves = [Curve.of(latest(case.yields, day, f"the auction of {iso(day)}")) for day in days]
    rows = [_on_curves(payments, case, a, curves[a], day) for a, day in enumerate(days)]
    return terms.years.transpose("auction", "bond").copy(data=rows)


def _on_curves(
    payments: Payments, case: Case, auction: int, nominal: Curve, day: np.datetime64
) -> np.ndarray:
    prices = payments.on_curve(auction, nominal, day)
    if case.linking is None:
        return prices
    real = case.linking.real_curve(case.yields, as_day(day), f"the auction of {iso(day)}")
    return np.where(case.lags > 0, payments.on_curve(auction, real, day), prices)


def _fit_arrays(fitted: Calibration, inflation: Inflation | None) -> dict[str, xr.DataArray]:
    parameters = fitted.model.parameters | (inflation.parameters if inflation else {})
    tenors = fitted.window.tenor.values
    days = fitted.window.date.values.astype("datetime64[ns]")
    names = np.array(list(parameters), dtype=object)
    return {
        "yields": xr.DataArray(fitted.window.values, {"yield_date": days, "tenor": tenors}),
        "fitted_yield": xr.DataArray(
            -fitted.model.log_price(0, tenors) / tenors, {"tenor": tenors}
        ),
        "parameters": xr.DataArray(list(parameters.values()), {"parameter": names}),
    }
