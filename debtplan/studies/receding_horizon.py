"""The receding horizon: recalibrate and solve at each review, and carry out what is firm."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import DebtplanError, InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day
from debtplan.limits import release_memory
from debtplan.models.valuation import size_name
from debtplan.planning.calendar import calendar
from debtplan.planning.model import Model
from debtplan.planning.preparation import build_scenarios
from debtplan.progress import Progress, quietly
from debtplan.scenarios.build import market_prices
from debtplan.scenarios.flows import with_cash_flows
from debtplan.scenarios.linked import index_ratios
from debtplan.scenarios.optional import in_nominal
from debtplan.scenarios.pricing import PAR
from debtplan.studies.realised_sales import sale_prices

# Given a review and a way to solve it, returns its plan: perhaps from, or by way of, a file.
Keeper = Callable[[np.datetime64, Callable[[], xr.Dataset]], xr.Dataset]


def run_year(
    case: Case,
    model: Model,
    options: Options,
    cost: Rule,
    keep: Keeper = lambda review, solve: solve(),
    progress: Progress = quietly,
    steady: bool = False,
) -> tuple[pd.DataFrame, list[xr.Dataset]]:
    """The year's sales, and each review's plan without its large arrays.

    With `steady`, each review keeps what it can of the last one's calendar.
    """
    if options.decisions == "perfect-foresight":
        raise InputError(
            "A perfect-foresight plan cannot be carried out. Choose other --decisions."
        )
    case = replace(case, actual=None, options=options)
    reviews = case.reviews(options.review)
    sold: pd.DataFrame | None = None
    last: xr.Dataset | None = None
    plans = []
    for number, (review, until) in enumerate(
        zip(reviews, [*reviews[1:], case.end + 1], strict=True)
    ):
        progress(f"Review {number + 1} of {len(reviews)}, {review}")

        solve = partial(_solved, case, model, cost, review, sold, last)
        try:
            plan = keep(review, solve)
        except DebtplanError as error:
            raise type(error)(f"At the review of {review}: {error}") from error
        due = (plan.date.values >= review) & (plan.date.values < until)
        if due.any():
            sold = pd.concat([sold, _carried_out(case, plan, due, sold)], ignore_index=True)
        last = plan if steady else None
        plans.append(plan.drop_dims(["scenario", "flow", "yield_date"]))
        size = plan.price.size
        del plan
        release_memory(size)
    assert sold is not None  # a case has an auction, and it falls after some review
    return sold, plans


def _solved(
    case: Case,
    model: Model,
    cost: Rule,
    review: np.datetime64,
    sold: pd.DataFrame | None,
    last: xr.Dataset | None,
) -> xr.Dataset:
    return model.solve(build_scenarios(case, review, sold, cost=cost), keep=last)


def _carried_out(
    case: Case, plan: xr.Dataset, due: np.ndarray, before: pd.DataFrame | None
) -> pd.DataFrame:
    """The sizes planned for the `due` auctions, at the prices of each day's own curve."""
    rows = calendar(plan)[lambda rows: due[rows.index]]
    sales = rows[["date", "bucket", "bond"]]
    terms = plan.drop_dims("scenario")
    if case.bonds.coupon[rows.bond].isna().any():  # a new bond gets its coupon at its auction
        blank = terms.assign(coupon=("bond", case.bonds.coupon.to_numpy()))
        terms = with_cash_flows(
            blank, case, as_day(plan.attrs["review_date"]), pd.concat([before, sales])
        )[0]
    terms, bonds = terms.isel(auction=rows.index), plan.indexes["bond"].get_indexer(rows.bond)
    size = rows[size_name(plan)].to_numpy()
    prices = sale_prices(terms, market_prices(terms, case), np.arange(len(rows)), bonds, size)
    if case.linking:
        ratios = index_ratios(case, case.linking.index, terms.settlement.values)
        sales = sales.assign(index_ratio=ratios[np.arange(len(rows)), bonds])
    nominal = size if in_nominal(plan) else PAR * size / prices / sales.get("index_ratio", 1)
    return sales.assign(nominal=nominal, price=prices, coupon=terms.coupon.values[bonds])
