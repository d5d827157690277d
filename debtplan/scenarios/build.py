"""From a case and a date to prices on (auction, scenario, bond)."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.auctions import add_auctions
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.remit import Slot
from debtplan.inputs.market.curves import Curve
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import format_date, years_between
from debtplan.inputs.tables.reading import advise_read_setting
from debtplan.instruments.cash_flows import add_cash_flows
from debtplan.instruments.pricing import price_on_auction_days, price_on_curves, price_on_paths
from debtplan.instruments.registry import (
    Holding,
    list_case_instruments,
    list_holdings,
    list_non_default_instruments,
)
from debtplan.instruments.spreads import add_spreads
from debtplan.phrases import format_list
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.problem.validation import require_modest_size
from debtplan.rates.calibration import fit_market
from debtplan.rates.market import Market
from debtplan.rates.model import Fit
from debtplan.rates.tree import Paths, Tree, YearTimeline
from debtplan.scenarios.eligibility import record_eligibility
from debtplan.scenarios.sales import match_auctions, record_sales
from debtplan.scenarios.terms import build_terms

_MAX_CURVE_EXTRAPOLATION = 3  # times its last tenor, that a curve is stretched


def price_scenarios(
    case: Case,
    date: np.datetime64,
    options: Options,
    sales: pd.DataFrame | None = None,
    remit_date: np.datetime64 | None = None,
) -> Problem:
    """Return the scenario set at `date`, short of its costs, with `sales` recorded in it.

    The remit is as it stood on `remit_date`, which is by default the same day.
    """
    if not case.start <= date <= case.end:
        raise InputError(
            f"{date} is outside the year of {case.name}, {case.start} to {case.end}. "
            "Choose a --date within it."
        )
    # A revision to come is a surprise to the model, but it ends what is firm all the same.
    next_review = next(day for day in (*case.reviews(options.review), case.end + 1) if day > date)
    known_reviews = case.as_of(date).reviews(options.review)
    case = case.as_of(date if remit_date is None else remit_date)
    case, problem, calendar_notes = _build_calendar(case, sales)
    market, fit = fit_market(case, date, options)
    problem = problem.with_meta(
        options=options.all_set(),
        start=case.start,
        end=case.end,
        review_date=date,
        next_review=next_review,
        coupon_frequency=case.convention.frequency,
        log_likelihood=fit.log_likelihood,
        size_unit=case.sizes,
        digests={},
        attrs={"case": case.name, "currency": case.currency, "simulated": int(case.simulated)},
    ).with_notes(*case.notes, *fit.notes, *calendar_notes)

    problem = _store_fit(problem, market, fit)
    problem = add_spreads(add_cash_flows(problem, case, sales), case, date)
    for holding in list_holdings(problem):
        problem = problem.with_notes(*_check_curve_length(holding, case, Curve.of(fit.window[-1])))
        problem = holding.instrument.interest.project_coupons(problem, case)

    tree = _grow_tree(problem, market, known_reviews[known_reviews > date])
    problem = problem.with_notes(*tree.notes).assign(
        tree.arrays,
        scenario=np.arange(len(tree.probability)),
        past=problem.date < date,
        probability=("scenario", tree.probability),
        node=(("auction", "scenario"), tree.node.astype(np.int32)),
        price=(GRID_DIMS, _price_all_auctions(problem, case, market, tree.paths)),
        sold_cash=xr.zeros_like(problem.years),
        sold_count=xr.zeros_like(problem.years),
    )
    problem = market.store_paths(problem, tree.paths)
    for instrument in list_case_instruments(case):
        problem = instrument.denomination.add_index_ratios(problem, case, sales)
    if sales is not None:
        problem = _diagnose_sales(record_sales(problem, sales), case)
    return record_eligibility(problem)


def _build_calendar(
    case: Case, sales: pd.DataFrame | None
) -> tuple[Case, Problem, list[Diagnostic]]:
    """Return the case and its terms, with a row for each sale made outside its calendar."""
    if case.auctions.empty:
        raise InputError(
            f"{case.name}: has no auction to plan, or every auction is cancelled. List them in "
            "a file, named as `auctions` under [data]."
        )
    terms, extra = build_terms(case), []
    if sales is not None:
        auctions, buckets = match_auctions(terms, sales)
        matches = zip(sales.date, buckets, auctions, strict=True)
        extra = [Slot(date=day.date(), bucket=name) for day, name, found in matches if found < 0]
    calendar = add_auctions(case.auctions.assign(scheduled=True), extra)
    if extra:
        case = replace(case, auctions=calendar.drop(columns="scheduled"))
        terms = build_terms(case)

    notes = []
    for slot in extra:
        text = f"The sale of {slot.date} is at no auction; it counts as {slot.bucket}."
        notes.append(Diagnostic(text, DiagnosticCode.OUTSIDE_CALENDAR))
    days = terms.date.values
    closed = np.unique(days[case.convention.business_days_after(days, 0) != days])
    if len(closed):
        text = (
            f"Auctions fall on a weekend or a holiday of the {case.convention.calendar} calendar: "
            f"{format_list([format_date(day) for day in closed])}. They are planned as given."
        )
        notes.append(Diagnostic(text))
    return case, terms.assign(scheduled=("auction", calendar.scheduled.to_numpy(bool))), notes


def _store_fit(problem: Problem, market: Market, fit: Fit) -> Problem:
    tenors = fit.window.tenor.values
    days = fit.window.date.values.astype("datetime64[ns]")
    return market.store_model(problem).assign(
        yields=xr.DataArray(fit.window.values, {"yield_date": days, "tenor": tenors}),
        fitted_yield=("tenor", -fit.model.log_price(0, tenors) / tenors),
    )


def _check_curve_length(holding: Holding, case: Case, nominal: Curve) -> list[str]:
    """Note any bond on offer that outlasts its curve, and refuse one that does so by far."""
    part, denomination = holding.subset, holding.instrument.denomination
    curve = denomination.discount_curve(case, nominal, part.today - 1, f"a review on {part.today}")
    last = curve.tenors[-1]
    lives = (part.years.values * part.eligible.values).max(axis=0)
    beyond = np.flatnonzero(lives > last + 1)
    if not len(beyond):
        return []
    names = format_list(part.name.values[beyond[np.argsort(-lives[beyond])]].tolist(), 3)
    shortfall = (
        f"The {denomination.curve_name} ends at {format_tenor(last)}, up to "
        f"{lives.max() - last:.0f} years short of {names}"
    )
    if lives.max() > _MAX_CURVE_EXTRAPOLATION * last + 1 and not case.reading.trust:
        raise InputError(
            f"{denomination.curve_source(case)}, before {part.today}: {shortfall}. Add "
            "longer tenors, or narrow the bucket's maturity. To price them on its last forward "
            f"rate: {advise_read_setting('trust', 'true')}"
        )
    return [f"{shortfall}. Its last forward rate is held from there."]


def _grow_tree(problem: Problem, market: Market, reviews_ahead: np.ndarray) -> Tree:
    """Simulate the rest of the year, with one root node for the sales before the next review."""
    today, options, after_end = problem.today, problem.options, problem.end + 1
    years_left = years_between(today, after_end)
    year = YearTimeline.of(
        auctions=years_between(today, problem.date.values),
        reviews=years_between(today, reviews_ahead),
        end=years_left,
        steps=options.steps * years_left / years_between(problem.start, after_end),
    )
    path_count = min(3**year.steps, options.paths) if market.on_lattice else options.paths
    require_modest_size(problem, path_count)
    tree = market.simulate(year, options)
    # Nobody looks at the market again before the next review, so those sales are one decision.
    first_look = reviews_ahead[0] if len(reviews_ahead) else after_end
    tree.node[problem.date.values < first_look] = 0
    return tree


def _price_all_auctions(problem: Problem, case: Case, market: Market, paths: Paths) -> np.ndarray:
    """Past auctions are priced on their day's curve, for the record: a sale has its own price."""
    dates = problem.date.values
    past = np.flatnonzero(dates < problem.today)
    ahead = np.flatnonzero(dates >= problem.today)
    rows = (np.searchsorted(case.yields.date.values, dates[past], side="right") - 1).clip(min=0)
    curves = [Curve.of(case.yields[row]) for row in rows]
    prices = np.empty((len(dates), paths.nominal.shape[1], problem.sizes["bond"]))
    prices[past] = price_on_curves(problem, case, past.tolist(), curves)[:, None]
    prices[ahead] = price_on_paths(problem, market, paths, ahead)
    return prices


def _diagnose_sales(problem: Problem, case: Case) -> Problem:
    """Let each instrument compare the prices of its past sales with those on the curve."""
    for instrument in list_non_default_instruments(problem):
        sales = (problem.sold_count.values > 0) & problem[instrument.name].values
        if not sales.any():
            continue
        sold = problem.isel(auction=sales.any(axis=1), scenario=[0])
        try:
            curve_prices = price_on_auction_days(sold, case).values
        except InputError:  # sales on days that have no curve yet
            continue
        for warning in instrument.denomination.diagnose_sales(sold, curve_prices):
            warnings.warn(warning, DebtplanWarning, stacklevel=4)
            problem = problem.with_notes(warning)
    return problem
