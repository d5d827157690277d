"""The receding horizon: recalibrate and solve at each review, and carry out what is firm."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import DebtplanError, InputError
from debtplan.inputs.case.loading import Case
from debtplan.inputs.settings import Options
from debtplan.planning.calendar import calendar
from debtplan.planning.model import Model
from debtplan.planning.preparation import build_scenarios
from debtplan.scenarios.build import market_prices
from debtplan.scenarios.pricing import PAR
from debtplan.studies.realised_sales import sale_prices

Progress = Callable[[str], None]
# Given a review and a way to solve it, returns its plan: perhaps from, or by way of, a file.
Keeper = Callable[[np.datetime64, Callable[[], xr.Dataset]], xr.Dataset]


def quietly(step: str) -> None:
    """Progress that goes nowhere."""


def run_year(
    case: Case,
    model: Model,
    options: Options,
    cost: Any,
    keep: Keeper = lambda review, solve: solve(),
    progress: Progress = quietly,
) -> tuple[pd.DataFrame, list[xr.Dataset]]:
    """The year's sales, and each review's plan without its large arrays."""
    if options.decisions == "perfect-foresight":
        raise InputError(
            "A perfect-foresight plan cannot be carried out. Choose other --decisions."
        )
    case = replace(case, actual=None, options=options)
    reviews = case.reviews(options.review)
    sales: list[pd.DataFrame] = []
    plans = []
    for number, (review, until) in enumerate(
        zip(reviews, [*reviews[1:], case.end + 1], strict=True)
    ):
        progress(f"Review {number + 1} of {len(reviews)}, {review}")

        def solve(review: np.datetime64 = review) -> xr.Dataset:
            sold = pd.concat(sales, ignore_index=True) if sales else None
            return model.solve(build_scenarios(case, review, sold, cost=cost))

        try:
            plan = keep(review, solve)
        except DebtplanError as error:
            raise type(error)(f"At the review of {review}: {error}") from error
        due = (plan.date.values >= review) & (plan.date.values < until)
        if due.any():
            sales.append(_carried_out(case, plan.isel(auction=due)))
        plans.append(plan.drop_dims(["scenario", "flow", "yield_date"]))
    return pd.concat(sales, ignore_index=True), plans


def _carried_out(case: Case, plan: xr.Dataset) -> pd.DataFrame:
    """The plan's cash, raised at the prices of each auction day's curve."""
    rows = calendar(plan)
    bonds = plan.indexes["bond"].get_indexer(rows.bond)
    cash = rows.cash.to_numpy()
    prices = sale_prices(plan, market_prices(plan, case), rows.index.to_numpy(), bonds, cash)
    return rows[["date", "bucket", "bond"]].assign(
        nominal=PAR * cash / prices, price=prices, coupon=plan.coupon.values[bonds]
    )
