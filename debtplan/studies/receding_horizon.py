"""The receding horizon: recalibrate and solve at each review, and carry out what is firm."""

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

# Given a review and a way to solve it, returns its plan: perhaps from, or by way of, a file.
PlanStore = Callable[[np.datetime64, Callable[[], xr.Dataset]], xr.Dataset]


class YearRun(NamedTuple):
    sales: pd.DataFrame
    decisions: Decisions  # the user's own
    plans: list[Problem]  # of each review, without their large arrays


def run_receding_horizon(
    case: Case,
    model: Model,
    options: Options,
    cost: Rule,
    keep: PlanStore = lambda review, solve: solve(),
    progress: Progress = ignore_progress,
    steady: bool = False,
) -> YearRun:
    """Plan at each review, and carry out the plan until the next.

    With `steady`, each review keeps what it can of the last one's calendar.
    """
    if options.decisions == "perfect-foresight":
        raise InputError(
            "A perfect-foresight plan cannot be carried out. Choose other --decisions."
        )
    case = replace(case, actual=None, options=options)
    reviews = case.reviews(options.review)
    periods = zip(reviews, [*reviews[1:], case.end + 1], strict=True)
    sold: pd.DataFrame | None = None
    last: xr.Dataset | None = None
    decisions: Decisions = {}
    plans = []
    for number, (review, until) in enumerate(periods, 1):
        progress(f"Review {number} of {len(reviews)}, {review}")
        try:
            solve = partial(_solve_review, case, model, cost, review, sold, decisions, last)
            solved = keep(review, solve)
        except DebtplanError as error:
            when = f"At the review of {review}"
            raise type(error)(f"{when}: {error}", reason=f"{when}: {error.reason}") from error
        plan = read_plan_result(solved)
        due = (plan.date.values >= review) & (plan.date.values < until)
        if due.any():
            sold = pd.concat([sold, _carry_out(case, plan, due, sold)], ignore_index=True)
        decisions = read_central_decisions(plan)
        last = solved if steady else None
        plans.append(plan.drop_dims("scenario", "flow", "yield_date"))
        cells = plan.price.size
        del plan, solved
        release_memory(cells)
    assert sold is not None  # a case has an auction, and it falls after some review
    return YearRun(sold, decisions, plans)


def _solve_review(
    case: Case,
    model: Model,
    cost: Rule,
    review: np.datetime64,
    sold: pd.DataFrame | None,
    decisions: Decisions,
    last: xr.Dataset | None,
) -> xr.Dataset:
    problem = build_problem(case, review, sold, {"cost": cost})
    problem = carry_decisions(
        select_decisions_before(decisions, review), problem, is_what_happened=True
    )
    return compile_model(*prepare_model(model, problem, {}, is_fresh=True)).solve(last)


def _carry_out(
    case: Case, plan: Problem, due: np.ndarray, before: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the sizes planned for the `due` auctions, at the prices of each day's own curve."""
    rows = list_sales(plan)[lambda rows: due[rows.index]]
    sales = rows[["date", "bucket", "bond"]]
    terms = plan.drop_dims("scenario")
    instruments = list_case_instruments(case)
    if case.bonds.coupon[rows.bond].isna().any():  # a new bond gets its coupon at its auction
        terms = add_cash_flows(terms, case, pd.concat([before, sales]))
        for instrument in instruments:
            terms = instrument.interest.project_coupons(terms, case)
    terms = terms.isel(auction=rows.index)
    auctions = np.arange(len(rows))
    bonds = plan.data.indexes["bond"].get_indexer(rows.bond)

    size = rows[plan.meta.size_unit].to_numpy()
    prices = price_with_concession(terms, price_on_auction_days(terms, case), auctions, bonds, size)
    ratios = np.ones(len(rows))
    for instrument in instruments:
        realised = instrument.denomination.realised_index_ratios(case, terms.settlement.values)
        ratios *= realised[auctions, bonds]
    if "index_ratio" in plan:
        sales = sales.assign(index_ratio=ratios)
    nominal = size if plan.nominal_sizes else PAR * size / prices / ratios
    return sales.assign(nominal=nominal, price=prices, coupon=terms.coupon.values[bonds])
