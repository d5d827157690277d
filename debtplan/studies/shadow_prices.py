"""Shadow prices: what one more unit of each binding limit adds to the objective.

If V(b) is the optimal value of a linear programme in which some limit is b, the limit's shadow
price is the derivative from the right,

    lim (V(b + h) − V(b)) / h   as h → 0 from above.

That is its dual value, and where a degenerate LP has several it is the one for a rise.

A strategy is a linear programme, and has shadow prices as it stands. A plan is a MILP, and has them
only once its choice of bonds is fixed and its increments are relaxed. This module forms that LP,
`limit_directions` finds how each limit moves it, and `solving.sensitivity` takes the derivatives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.dsl.trace import Trace
from debtplan.errors import require_type
from debtplan.inputs.case.keywords import StrategyOptions
from debtplan.models.auctions.decisions import lots
from debtplan.planning.built import Built
from debtplan.planning.explanations import describe_place
from debtplan.planning.model import STOCHASTIC, Model, build_model, trace_year
from debtplan.planning.preparation import decode_scenarios
from debtplan.planning.strategy import STRATEGY, Source, StrategyModel, compile_strategy
from debtplan.problem.codec import encode
from debtplan.problem.kinds import infer_kind
from debtplan.problem.problem import Problem
from debtplan.progress import Progress
from debtplan.solving.sensitivity import Sensitivity
from debtplan.studies.limit_directions import BindingLimit, LimitFinder

# The notes on a price that is infinite, and on one that is NaN.
_CANNOT_RISE = "cannot rise alone"
_NO_DERIVATIVE = "no price: a rise changes which rows the model has"


@dataclass(frozen=True)
class ShadowPrices:
    """The shadow prices of a plan or a strategy.

    Attributes
    ----------
    limits
        A row for each binding limit, with the columns that `worth` documents.
    result
        The plan or strategy whose limits were priced.
    relaxed_objective
        The optimal value of the LP, which for a plan has its increments relaxed.
    """

    limits: pd.DataFrame
    result: xr.Dataset
    relaxed_objective: float


class _PriceRow(NamedTuple):
    """One row of `ShadowPrices.limits`. The fields are its columns."""

    rule: str
    where: str
    key: str
    side: str
    limit: float
    unit: str
    per_unit: float
    note: str


def solve_shadow_prices(
    source: Source, model: Model | StrategyModel, progress: Progress, changes: Mapping[str, object]
) -> ShadowPrices:
    """Solve a plan or a strategy, and find the shadow price of each limit that binds it.

    Parameters
    ----------
    source
        A scenario set, a plan or a strategy, or a case if the model is a strategy's.
    model
        The rules. If the source is a strategy, the default `STOCHASTIC` stands for `STRATEGY`.
    progress
        A function that is told of each step.
    changes
        Changes to the options that the source holds.
    """
    is_strategy = isinstance(source, xr.Dataset) and infer_kind(source) == "strategy"
    if is_strategy and model is STOCHASTIC:
        model = STRATEGY
    if is_strategy or isinstance(model, StrategyModel):
        require_type(model, StrategyModel, "a model such as STRATEGY or STRATEGY.add(rule)")
        return _price_strategy(source, cast(StrategyModel, model), progress, changes)
    require_type(model, Model, "a model, such as STOCHASTIC or STRATEGY")
    return _price_plan(cast(xr.Dataset, source), model, progress, changes)


def _price_plan(
    scenarios: xr.Dataset, model: Model, progress: Progress, changes: Mapping[str, object]
) -> ShadowPrices:
    built = build_model(model, decode_scenarios(scenarios), changes)
    retrace = partial(trace_year, built.model)
    return _price_limits(built, retrace, progress, default_place="the whole year")


def _price_strategy(
    source: Source, model: StrategyModel, progress: Progress, changes: Mapping[str, object]
) -> ShadowPrices:
    built = model.build(source, **cast(StrategyOptions, changes))

    def retrace(problem: Problem) -> Trace:
        return compile_strategy(built.model, problem, built.accounts).trace

    return _price_limits(built, retrace, progress, default_place="all years")


def _price_limits(
    built: Built, retrace: Callable[[Problem], Trace], progress: Progress, default_place: str
) -> ShadowPrices:
    """Solve a built model, form the LP at its solution, and price the limits that bind that LP.

    `retrace` traces the same rules on a changed problem. `default_place` says where a limit applies
    if it has no labels.
    """
    progress(f"Solving with {built.options.solver}")
    try:
        outcome = replace(built, progress=progress).best()
    except KeyboardInterrupt:
        # An unfinished solve has no prices, so its incumbent is not passed on.
        raise interrupts.make_interrupt_with_result(None) from None
    result = encode(built.result(outcome))
    assert outcome.x is not None
    solution = built.trace.restore_fixed_columns(outcome.x)
    lp = _solve_fixed_lp(built.trace, solution, built.options.time_limit)

    progress("Pricing the limits that bind")
    finder = LimitFinder(built.problem, built.trace, lp, retrace)
    rows = []
    for rule in built.trace.rules.of_kind("constraint"):
        for limit in finder.find(rule):
            price, note = _price_limit(lp, limit)
            if price == 0 and _is_free_to_fall(lp, limit):
                continue
            row = _PriceRow(
                rule=limit.rule,
                where=describe_place(built.problem, limit.labels) or default_place,
                key=limit.key,
                side=limit.side,
                limit=limit.value,
                unit=limit.unit,
                per_unit=price,
                note=note,
            )
            rows.append(row)
    table = pd.DataFrame(rows, columns=list(_PriceRow._fields))
    return ShadowPrices(table.astype({"limit": float, "per_unit": float}), result, lp.value)


def _solve_fixed_lp(trace: Trace, solution: np.ndarray, time_limit: float) -> Sensitivity:
    """Solve the LP in which each sale's size is continuous, and every other integer is fixed.

    `solution` is the MILP's solution, with a value for every column of the trace. The lots of a
    bond that it does not sell stay fixed at zero, so that no limit on that bond seems to bind.
    """
    milp, _ = trace.adjusted_for_past
    columns = milp.columns
    x = np.where(columns.integer, solution.round(), solution)

    is_sale_size = np.zeros(len(x), dtype=bool)
    for variable in trace.registry.declared:
        if variable.owner == lots.name:
            is_sale_size[variable.columns] = x[variable.columns] > 0
    is_fixed = (columns.integer & ~is_sale_size) | (columns.lower == columns.upper)
    return Sensitivity(_relax_big_m_rows(trace, milp, x), is_fixed, x, time_limit)


def _relax_big_m_rows(trace: Trace, milp: Milp, x: np.ndarray) -> Milp:
    """Return the MILP without the big-M rows that their binaries have switched off at `x`.

    Such a row is meant to have no effect. But its M was derived from the limits as they stand, so
    it would hold a sale where it is when that sale's limit rose, and distort the price. An M that
    the user has stated is a limit in its own right, and its rows stay.
    """
    is_indicator = np.zeros(len(x), dtype=bool)  # on (column): the binaries with a derived M
    for derived in trace.derived:
        has_stated_m = derived.origin.bound != np.inf
        if not has_stated_m:
            is_indicator[derived.columns] = milp.columns.integer[derived.columns]

    # A big-M row defines an auxiliary variable, holds one indicator, and has only an upper bound.
    indicator_terms = milp.matrix[:, np.flatnonzero(is_indicator)]  # (row, indicator)
    indicators_in_row = np.diff(indicator_terms.indptr)
    is_big_m = trace.is_definition & (indicators_in_row == 1) & (milp.lower == -np.inf)

    # An indicator switches its row off by being 1 under a negative coefficient, or 0 under a
    # positive one. In both cases the coefficient times (indicator − ½) is negative.
    is_switched_off = indicator_terms @ (x[is_indicator] - 0.5) < 0
    return replace(milp, upper=np.where(is_big_m & is_switched_off, np.inf, milp.upper))


def _price_limit(lp: Sensitivity, limit: BindingLimit) -> tuple[float, str]:
    """Return a limit's shadow price, and a note that explains it if it is not a finite number."""
    if limit.direction is None:
        return np.nan, _NO_DERIVATIVE
    price = lp.derivative(limit.direction)
    if price == np.inf:  # the LP is infeasible after any rise
        return price, _CANNOT_RISE
    return price, ""


def _is_free_to_fall(lp: Sensitivity, limit: BindingLimit) -> bool:
    """Return whether a small fall in the limit leaves the objective unchanged.

    If a rise does too, the limit does not really bind. The simplex method leaves such a row active
    where auxiliary variables, such as those of CVaR, have room to take up its slack.
    """
    return limit.direction is not None and lp.derivative(-limit.direction) == 0
