"""Building the scenario set of a year's plan: from a case and a date to prices on a scenario tree.

`price_scenarios` lays out the calendar, the remit and the bonds, and fits the rate model to the
yields before the review. It then simulates the rest of the year, and prices every bond at every
auction in every scenario. The unit costs are added afterwards, by `models/auctions/costing.py`.

- A *case* is the user's input for one year: the auctions, the bonds, past yields and the *remit*,
  which says what each *bucket* (a band of maturity) must raise. A *revision* changes the remit or
  the calendar in mid-year.
- A *review* is a day on which the rest of the year is planned again. The tree branches at reviews.
- A *scenario set*, held in a `Problem`, has every array that the optimisation reads. Its `today` is
  the day of the review, and its *notes* are remarks that are shown to the user.
- A bond is *eligible* at an auction that may sell it.
- An *instrument* is a kind of bond: fixed-coupon, index-linked or floating-rate. Its `denomination`
  deals with any indexation, and its `interest` with the coupons. A *holding* is all the problem's
  bonds of one instrument.
- A *market* is the fitted model of nominal rates, with one of inflation if there are linked bonds.
  A *fit* holds the nominal model and its `window`, the past zero curves to which it was fitted.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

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
from debtplan.scenarios.sales import NO_AUCTION, match_auctions, record_sales
from debtplan.scenarios.terms import build_terms

# A bond may outlast its curve's last tenor by this many years without any comment.
_CURVE_MARGIN_YEARS = 1
# A bond is refused if it outlasts this multiple of the last tenor, plus that margin.
_MAX_CURVE_EXTRAPOLATION = 3
# How many of the bonds that outlast a curve are named.
_MAX_BONDS_SHOWN = 3


class _Calendar(NamedTuple):
    """A year's auctions, including one for each past sale that was made outside the calendar.

    Attributes
    ----------
    case
        The case, with those extra auctions.
    terms
        A problem with no scenarios yet: only the arrays of the calendar, the remit and the bonds.
        Its `scheduled` is false at the extra auctions.
    notes
        Notes on the extra auctions, and on any that are not on a business day.
    """

    case: Case
    terms: Problem
    notes: list[Diagnostic]


def price_scenarios(
    case: Case,
    date: np.datetime64,
    options: Options,
    sales: pd.DataFrame | None = None,
    remit_date: np.datetime64 | None = None,
) -> Problem:
    """Return a case's scenario set as seen at a review, complete except for its unit costs.

    Parameters
    ----------
    case
        The year's inputs, with all their revisions.
    date
        The day of the review, within the case's year. Auctions before it are past.
    options
        The options, which choose the rate model and the size of the tree.
    sales
        The sales that have been made, as a table of date, bond, nominal and price. Without it, the
        past auctions are taken to have sold nothing.
    remit_date
        The remit is taken with the revisions made up to this day, which by default is `date`. A
        check of a whole year's sales passes the year's end, to hold them to the final remit.
    """
    if not case.start <= date <= case.end:
        raise InputError(
            f"{date} is outside the year of {case.name}, {case.start} to {case.end}. "
            "Choose a --date within it."
        )
    # A plan commits only to the sales before the next review, be it regular or due to a revision.
    all_reviews = case.reviews(options.review)
    next_review = next(day for day in (*all_reviews, case.end + 1) if day > date)
    # Nobody foresees a revision, so the tree branches only at the reviews that are known on `date`.
    known_reviews = case.as_of(date).reviews(options.review)

    # Lay out the calendar, the remit and the bonds, and fit the rate model.
    calendar = _build_calendar(case.as_of(date if remit_date is None else remit_date), sales)
    current_case = calendar.case  # as revised, and with an auction for each unscheduled sale
    market, fit = fit_market(current_case, date, options)
    problem = calendar.terms.with_meta(
        options=options.all_set(),  # so that the defaults are saved too
        start=current_case.start,
        end=current_case.end,
        review_date=date,
        next_review=next_review,
        coupon_frequency=current_case.convention.frequency,
        log_likelihood=fit.log_likelihood,
        size_unit=current_case.sizes,  # cash or nominal
        digests={},  # the hashes that reveal a user's edits are taken once the set is complete
        attrs={
            "case": current_case.name,
            "currency": current_case.currency,
            "simulated": int(current_case.simulated),
        },
    )
    problem = problem.with_notes(*current_case.notes, *fit.notes, *calendar.notes)
    problem = _store_fit(problem, market, fit)

    # Work out what each bond pays, and its spread to the curve.
    problem = add_cash_flows(problem, current_case, sales)
    problem = add_spreads(problem, current_case, date)
    for holding in list_holdings(problem):
        latest_curve = Curve.of(fit.window[-1])
        problem = problem.with_notes(*_check_curve_length(holding, current_case, latest_curve))
        problem = holding.instrument.interest.project_coupons(problem, current_case)

    # Simulate the rest of the year, and price the bonds in every scenario.
    tree = _grow_tree(problem, market, known_reviews[known_reviews > date])
    problem = _add_priced_tree(problem, current_case, market, tree)
    for instrument in list_case_instruments(current_case):
        problem = instrument.denomination.add_index_ratios(problem, current_case, sales)

    # Record the past sales. Then record what decided eligibility, to detect any later edit of it.
    if sales is not None:
        problem = record_sales(problem, sales)
        problem = _diagnose_sales(problem, current_case)
    return record_eligibility(problem)


def _build_calendar(case: Case, sales: pd.DataFrame | None) -> _Calendar:
    """Return the case's auctions and terms, with an auction added for each unscheduled sale.

    Every sale must have an auction to be recorded against, so that the constraints count it.
    `sales` has a row for each sale already made. An unscheduled sale matches no listed auction.
    """
    if case.auctions.empty:
        raise InputError(
            f"{case.name}: has no auction to plan, or every auction is cancelled. List them in "
            "a file, named as `auctions` under [data]."
        )
    terms = build_terms(case)
    extra_auctions = [] if sales is None else _list_unscheduled_sales(terms, sales)
    auctions = add_auctions(case.auctions.assign(scheduled=True), extra_auctions)
    if extra_auctions:
        extended_case = replace(case, auctions=auctions.drop(columns="scheduled"))
        terms = build_terms(extended_case)
    else:
        extended_case = case
    terms = terms.assign(scheduled=("auction", auctions.scheduled.to_numpy(bool)))

    notes = []
    for extra in extra_auctions:
        text = f"The sale of {extra.date} is at no auction; it counts as {extra.bucket}."
        notes.append(Diagnostic(text, DiagnosticCode.OUTSIDE_CALENDAR))
    notes += _diagnose_closed_days(extended_case, terms.date.values)
    return _Calendar(extended_case, terms, notes)


def _list_unscheduled_sales(terms: Problem, sales: pd.DataFrame) -> list[Slot]:
    """Return the date and the bucket of each sale that matches no auction in the calendar.

    `terms` is a problem that holds the calendar. Each `Slot` describes an auction to be added.
    """
    auctions, buckets = match_auctions(terms, sales)
    return [
        Slot(date=day.date(), bucket=bucket)
        for day, bucket, auction in zip(sales.date, buckets, auctions, strict=True)
        if auction == NO_AUCTION
    ]


def _diagnose_closed_days(case: Case, auction_dates: np.ndarray) -> list[Diagnostic]:
    """Return a note if any auction falls on a weekend or a holiday, as a mistyped date may."""
    # Moving on by zero business days changes only a date on which the market is closed.
    is_closed = case.convention.business_days_after(auction_dates, 0) != auction_dates
    closed_days = np.unique(auction_dates[is_closed])
    if not len(closed_days):
        return []
    text = (
        f"Auctions fall on a weekend or a holiday of the {case.convention.calendar} calendar: "
        f"{format_list([format_date(day) for day in closed_days])}. They are planned as given."
    )
    return [Diagnostic(text)]


def _store_fit(problem: Problem, market: Market, fit: Fit) -> Problem:
    """Add the fitted model's parameters, the yields that it was fitted to, and its own zero curve.

    With these, the model can be restored from a saved scenario set without the case.
    """
    tenors = fit.window.tenor.values
    days = fit.window.date.values.astype("datetime64[ns]")
    return market.store_model(problem).assign(
        yields=xr.DataArray(fit.window.values, {"yield_date": days, "tenor": tenors}),
        fitted_yield=("tenor", -fit.model.log_price(0, tenors) / tenors),
    )


def _check_curve_length(holding: Holding, case: Case, nominal_curve: Curve) -> list[str]:
    """Return a note if any of an instrument's eligible bonds outlast the curve that prices them.

    A bond must outlast it by more than `_CURVE_MARGIN_YEARS` to be mentioned.

    Beyond its last tenor, a curve is extrapolated at its last forward rate. If a bond goes very far
    beyond, an `InputError` is raised instead, unless the case sets `trust`. `nominal_curve` is the
    last one before the review. Index-linked bonds are checked against the real curve instead.
    """
    problem = holding.subset  # with only this instrument's bonds
    denomination = holding.instrument.denomination
    purpose = f"a review on {problem.today}"  # for the error, should there be no curve
    curve = denomination.discount_curve(case, nominal_curve, problem.today - 1, purpose)
    last_tenor = curve.tenors[-1]
    # On (bond): the longest time to maturity at any auction that may sell it, or zero.
    lives = (problem.years.values * problem.eligible.values).max(axis=0)
    too_long = np.flatnonzero(lives > last_tenor + _CURVE_MARGIN_YEARS)
    if not len(too_long):
        return []

    longest_first = too_long[np.argsort(-lives[too_long])]
    names = format_list(problem.name.values[longest_first].tolist(), _MAX_BONDS_SHOWN)
    finding = (
        f"The {denomination.curve_name} ends at {format_tenor(last_tenor)}, up to "
        f"{lives.max() - last_tenor:.0f} years short of {names}"
    )
    longest_allowed = _MAX_CURVE_EXTRAPOLATION * last_tenor + _CURVE_MARGIN_YEARS
    if lives.max() > longest_allowed and not case.reading.trust:
        raise InputError(
            f"{denomination.curve_source(case)}, before {problem.today}: {finding}. Add "
            "longer tenors, or narrow the bucket's maturity. To price them on its last forward "
            f"rate: {advise_read_setting('trust', 'true')}"
        )
    return [f"{finding}. Its last forward rate is held from there."]


def _grow_tree(problem: Problem, market: Market, future_reviews: np.ndarray) -> Tree:
    """Simulate the market from the review to the year's end, and return the scenario tree.

    `future_reviews` are the dates of the reviews known to be coming. Nobody looks at the market
    again before the first of them, so all auctions until then share the root node: they are the
    first-stage decision. The tree has the paths of the risk factors, their probabilities, and
    `node` on (auction, scenario), where scenarios with equal labels share that auction's decision.
    """
    today = problem.today
    options = problem.options
    day_after_end = problem.end + 1
    years_left = years_between(today, day_after_end)
    year_length = years_between(problem.start, day_after_end)
    timeline = YearTimeline.of(
        auctions=years_between(today, problem.date.values),
        reviews=years_between(today, future_reviews),
        end=years_left,
        steps=options.steps * years_left / year_length,  # pro rata: the option is for a year
    )
    # A trinomial lattice has 3^steps paths, and is sampled if that is more than `paths`.
    path_count = min(3**timeline.steps, options.paths) if market.on_lattice else options.paths
    require_modest_size(problem, path_count)

    tree = market.simulate(timeline, options)
    first_stage_end = future_reviews[0] if len(future_reviews) else day_after_end
    tree.node[problem.date.values < first_stage_end] = 0
    return tree


def _add_priced_tree(problem: Problem, case: Case, market: Market, tree: Tree) -> Problem:
    """Add the tree's scenarios, nodes and paths to the problem, and the prices along those paths.

    The auctions before the review are marked as past, with no sales recorded yet: `sold_cash` and
    `sold_count` are zeros on (auction, bond), like `years`. `tree.arrays` describe any lattice.
    """
    problem = problem.with_notes(*tree.notes).assign(
        tree.arrays,
        scenario=np.arange(len(tree.probability)),
        past=problem.date < problem.today,
        probability=("scenario", tree.probability),
        node=(("auction", "scenario"), tree.node.astype(np.int32)),
        price=(GRID_DIMS, _price_all_auctions(problem, case, market, tree.paths)),
        sold_cash=xr.zeros_like(problem.years),
        sold_count=xr.zeros_like(problem.years),
    )
    return market.store_paths(problem, tree.paths)


def _price_all_auctions(problem: Problem, case: Case, market: Market, paths: Paths) -> np.ndarray:
    """Return the clean price of every bond at every auction, on (auction, scenario, bond).

    Future auctions are priced by the rate model along `paths`, the simulated risk factors on (time,
    scenario, factor). Past ones are priced alike in every scenario, on the last curve dated on or
    before their day. Those prices are only for the record, since `record_sales` gives each actual
    sale the price that it fetched.
    """
    dates = problem.date.values
    past = np.flatnonzero(dates < problem.today)
    future = np.flatnonzero(dates >= problem.today)
    curves_until_day = np.searchsorted(case.yields.date.values, dates[past], side="right")
    curve_rows = (curves_until_day - 1).clip(min=0)  # before the history starts, its first curve
    curves = [Curve.of(case.yields[row]) for row in curve_rows]

    scenario_count = paths.nominal.shape[1]
    prices = np.empty((len(dates), scenario_count, problem.sizes["bond"]))
    prices[past] = price_on_curves(problem, case, past.tolist(), curves)[:, None]
    prices[future] = price_on_paths(problem, market, paths, future)
    return prices


def _diagnose_sales(problem: Problem, case: Case) -> Problem:
    """Warn of past sales whose prices look mistaken beside the prices on their day's curve.

    Each instrument other than fixed-coupon bonds judges its own sales. For example, a linked bond's
    price may wrongly include its index ratio. The problem is returned with the warnings as notes.
    """
    for instrument in list_non_default_instruments(problem):
        is_of_instrument = problem[instrument.name].values  # (bond)
        is_sold = (problem.sold_count.values > 0) & is_of_instrument  # (auction, bond)
        if not is_sold.any():
            continue
        # Past prices are the same in every scenario, so one is enough.
        at_sales = problem.isel(auction=is_sold.any(axis=1), scenario=[0])
        try:
            curve_prices = price_on_auction_days(at_sales, case).values
        except InputError:  # some sale is on a day that has no curve yet
            continue
        for warning in instrument.denomination.diagnose_sales(at_sales, curve_prices):
            warnings.warn(warning, DebtplanWarning, stacklevel=4)
            problem = problem.with_notes(warning)
    return problem
