"""The receding horizon: plan the rest of the year at each review, and carry out its first part.

At each review the rate model is fitted to the yields known by then, and the stochastic programme is
solved for the auctions that remain. The sales that it plans before the next review are carried out
at the prices of each auction day's own curve. They are constants in every later review's problem.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import DebtplanError, InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.instruments.cash_flows import add_cash_flows
from debtplan.instruments.pricing import price_on_auction_days
from debtplan.instruments.registry import list_case_instruments
from debtplan.limits import release_memory
from debtplan.models.reconciliation import read_plan_result
from debtplan.planning.calendar import list_sales
from debtplan.planning.model import Model, compile_model, prepare_model
from debtplan.planning.preparation import build_problem
from debtplan.planning.user_decisions import (
    Decisions,
    carry_decisions,
    read_central_decisions,
    select_decisions_before,
)
from debtplan.problem.problem import PAR, Problem
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.realised_sales import price_with_concession

# Takes a review's date and a function that solves it, and returns the review's plan. It may read
# the plan from a file instead of solving, or save it to one.
PlanStore = Callable[[np.datetime64, Callable[[], xr.Dataset]], xr.Dataset]


def solve_without_storing(review: np.datetime64, solve: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Solve a review afresh: the `PlanStore` of a run that keeps no files."""
    return solve()


class YearRun(NamedTuple):
    """What a year of reviews planned and carried out."""

    sales: pd.DataFrame  # every sale carried out, at its realised price
    decisions: Decisions  # the user's own decisions, as the last review left them
    plans: list[Problem]  # each review's plan, without its large arrays


def run_receding_horizon(
    case: Case,
    model: Model,
    options: Options,
    measure: Rule,
    store: PlanStore = solve_without_storing,
    progress: Progress = ignore_progress,
    keep_calendar: bool = False,
) -> YearRun:
    """Plan at each review of the year, and carry out each plan until the next review.

    Parameters
    ----------
    case
        A case whose yields cover its year. Its actual sales are never read.
    model, options
        The rules, and the options that take the place of the case's own.
    measure
        The cost measure.
    store
        Provides each review's plan, so that an interrupted run can resume from files.
    progress
        A function that is told of each review.
    keep_calendar
        Whether each review changes as few of the previous review's auctions as the gap allows.
    """
    if options.decisions == "perfect-foresight":
        raise InputError(
            "A perfect-foresight plan cannot be carried out. Choose other --decisions."
        )
    case = replace(case, actual=None, options=options)
    reviews = case.reviews(options.review)
    period_ends = [*reviews[1:], case.end + 1]  # each is the first day after its review's period

    sold: pd.DataFrame | None = None
    decisions: Decisions = {}
    plan_to_keep: xr.Dataset | None = None
    plans = []
    for number, (review, period_end) in enumerate(zip(reviews, period_ends, strict=True), start=1):
        progress(f"Review {number} of {len(reviews)}, {review}")
        solve = partial(_solve_review, case, model, measure, review, sold, decisions, plan_to_keep)
        try:
            archive = store(review, solve)
        except DebtplanError as error:
            when = f"At the review of {review}"
            raise type(error)(f"{when}: {error}", reason=f"{when}: {error.reason}") from error
        plan = read_plan_result(archive)

        is_due = (plan.date.values >= review) & (plan.date.values < period_end)
        if is_due.any():
            sold = pd.concat([sold, _carry_out(case, plan, is_due, sold)], ignore_index=True)
        decisions = read_central_decisions(plan)
        plan_to_keep = archive if keep_calendar else None

        # Let go of this review's large arrays before the next review builds its own.
        plans.append(plan.drop_dims("scenario", "flow", "yield_date"))
        cell_count = plan.price.size
        del plan, archive
        release_memory(cell_count)
    assert sold is not None  # a case has an auction, and it falls after some review
    return YearRun(sold, decisions, plans)


def _solve_review(
    case: Case,
    model: Model,
    measure: Rule,
    review: np.datetime64,
    sold: pd.DataFrame | None,
    decisions: Decisions,
    plan_to_keep: xr.Dataset | None,
) -> xr.Dataset:
    """Fit the rate model at one review, and return the plan for the rest of the year.

    `sold` holds the sales carried out so far, and `decisions` the user's own decisions from the
    previous review, of which those dated before this one are fixed. If there is a `plan_to_keep`,
    as few of its auctions are changed as the gap allows.
    """
    problem = build_problem(case, review, sold, {"cost": measure})
    past_decisions = select_decisions_before(decisions, review)
    problem = carry_decisions(past_decisions, problem, is_what_happened=True)
    built = compile_model(*prepare_model(model, problem, {}, is_newly_built=True))
    return built.solve(plan_to_keep)


def _carry_out(
    case: Case, plan: Problem, is_due: np.ndarray, earlier_sales: pd.DataFrame | None
) -> pd.DataFrame:
    """Make the plan's sales at the auctions that are due, at each auction day's curve prices.

    Each sale has the bond and size that the plan's calendar gives it. Where sizes are cash, the
    day's price decides the nominal.

    Parameters
    ----------
    case, plan
        The case, which has the year's curves, and the review's plan.
    is_due
        On (auction): whether it falls between this review and the next.
    earlier_sales
        The sales of earlier periods, which may already have set the coupon of a new bond.

    Returns
    -------
    pandas.DataFrame
        Each sale's `date`, `bucket`, `bond`, `nominal`, `price` and `coupon`, and its `index_ratio`
        if the plan has linked bonds.
    """
    calendar = list_sales(plan)  # indexed by the position of the auction
    planned = calendar[is_due[calendar.index]]
    sales = planned[["date", "bucket", "bond"]]
    instruments = list_case_instruments(case)

    terms = plan.drop_dims("scenario")
    if case.bonds.coupon[planned.bond].isna().any():  # a new bond gets its coupon at its auction
        terms = add_cash_flows(terms, case, pd.concat([earlier_sales, sales]))
        for instrument in instruments:
            terms = instrument.interest.project_coupons(terms, case)
    # With one auction selected for each sale, sale i is at position i.
    terms = terms.isel(auction=planned.index)
    auctions = np.arange(len(planned))
    bonds = plan.data.indexes["bond"].get_indexer(planned.bond)

    sizes = planned[plan.meta.size_unit].to_numpy()
    curve_prices = price_on_auction_days(terms, case)
    prices = price_with_concession(terms, curve_prices, auctions, bonds, sizes)

    index_ratios = np.ones(len(planned))
    for instrument in instruments:
        realised = instrument.denomination.realised_index_ratios(case, terms.settlement.values)
        index_ratios *= realised[auctions, bonds]
    if "index_ratio" in plan:
        sales = sales.assign(index_ratio=index_ratios)

    nominal = sizes if plan.nominal_sizes else PAR * sizes / prices / index_ratios
    return sales.assign(nominal=nominal, price=prices, coupon=terms.coupon.values[bonds])
