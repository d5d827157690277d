"""Shadow prices: what one more unit of each binding limit adds to the objective.

A strategy is a linear programme, and has them as it stands. A plan is a MILP, and has them only
once its choice of bonds is fixed and its increments are relaxed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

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

_COLUMNS = ["rule", "where", "key", "side", "limit", "unit", "per_unit", "note"]
_CANNOT_RISE = "cannot rise alone"
_NO_DERIVATIVE = "no price: a rise changes which rows the model has"


@dataclass(frozen=True)
class ShadowPrices:
    """The table of prices, the plan or strategy that was priced, and its LP's objective."""

    limits: pd.DataFrame
    result: xr.Dataset
    relaxed_objective: float


def solve_shadow_prices(
    source: Source, model: Model | StrategyModel, progress: Progress, changes: Mapping[str, object]
) -> ShadowPrices:
    """Solve a plan or a strategy, and price each limit that binds it."""
    is_strategy = isinstance(source, xr.Dataset) and infer_kind(source) == "strategy"
    if is_strategy and model is STOCHASTIC:
        model = STRATEGY
    if is_strategy or isinstance(model, StrategyModel):
        require_type(model, StrategyModel, "a model such as STRATEGY or STRATEGY.add(rule)")
        return _price_strategy(source, cast(StrategyModel, model), progress, changes)
    require_type(model, Model, "a model, such as STOCHASTIC or STRATEGY")
    built = build_model(model, decode_scenarios(cast(xr.Dataset, source)), changes)
    return _price_limits(built, partial(trace_year, built.model), "the whole year", progress)


def _price_strategy(
    source: Source, model: StrategyModel, progress: Progress, changes: Mapping[str, object]
) -> ShadowPrices:
    built = model.build(source, **cast(StrategyOptions, changes))

    def retrace(problem: Problem) -> Trace:
        return compile_strategy(built.model, problem, built.accounts).trace

    return _price_limits(built, retrace, "all years", progress)


def _price_limits(
    built: Built, retrace: Callable[[Problem], Trace], everywhere: str, progress: Progress
) -> ShadowPrices:
    """Price a model's limits. `everywhere` is the place of one that has no labels."""
    progress(f"Solving with {built.options.solver}")
    try:
        outcome = replace(built, progress=progress).best()
    except KeyboardInterrupt:
        raise interrupts.make_interrupt_with_result(
            None
        ) from None  # an unfinished solve has no prices
    result = encode(built.result(outcome))
    assert outcome.x is not None
    lp = _solve_fixed_lp(
        built.trace, built.trace.restore_fixed_columns(outcome.x), built.options.time_limit
    )

    progress("Pricing the limits that bind")
    finder = LimitFinder(built.problem, built.trace, lp, retrace)
    rows = []
    for rule in built.trace.rules.of_kind("constraint"):
        for limit in finder.find(rule):
            price, note = _price_limit(lp, limit)
            if price == 0 and _is_free_to_fall(lp, limit):
                continue
            where = describe_place(built.problem, limit.labels) or everywhere
            terms = (limit.key, limit.side, limit.value, limit.unit)
            rows.append((limit.rule, where, *terms, price, note))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"limit": float, "per_unit": float})
    return ShadowPrices(table, result, lp.value)


def _solve_fixed_lp(trace: Trace, solved: np.ndarray, time_limit: float) -> Sensitivity:
    """Solve the LP in which the size of each sale is continuous, and every other integer is fixed.

    A bond that is not selected has no lots, and is fixed too, so that no limit on it seems to bind.
    """
    milp = trace.binding_on_future[0]
    columns = milp.columns
    x = np.where(columns.integer, solved.round(), solved)
    is_sale = np.zeros(len(x), dtype=bool)
    for variable in trace.registry.declared:
        if variable.owner == lots.name:
            is_sale[variable.columns] = x[variable.columns] > 0
    fixed = (columns.integer & ~is_sale) | (columns.lower == columns.upper)
    return Sensitivity(_relax_big_m_rows(trace, milp, x), fixed, x, time_limit)


def _relax_big_m_rows(trace: Trace, milp: Milp, x: np.ndarray) -> Milp:
    """Lift the big-M rows that their binaries have switched off at x.

    Their M is worked out from the limits as they stand, so they would hold a sale where it is when
    its limit rose. An M that the user has stated is a limit in its own right, and stays.
    """
    is_binary = np.zeros(len(x), dtype=bool)
    for derived in trace.derived:
        if derived.origin.bound == np.inf:
            is_binary[derived.columns] = milp.columns.integer[derived.columns]
    binaries = milp.matrix[:, np.flatnonzero(is_binary)]
    is_big_m = trace.is_definition & (np.diff(binaries.indptr) == 1) & (milp.lower == -np.inf)
    # A binary switches its row off by being 1 under a negative coefficient, or 0 under a positive.
    is_off = binaries @ (x[is_binary] - 0.5) < 0
    return replace(milp, upper=np.where(is_big_m & is_off, np.inf, milp.upper))


def _price_limit(lp: Sensitivity, limit: BindingLimit) -> tuple[float, str]:
    """Return a limit's price, and the reason if that is not a finite number."""
    if limit.direction is None:
        return np.nan, _NO_DERIVATIVE
    price = lp.derivative(limit.direction)
    return price, _CANNOT_RISE if price == np.inf else ""


def _is_free_to_fall(lp: Sensitivity, limit: BindingLimit) -> bool:
    """Whether a fall costs nothing. If a rise is free too, the limit does not really bind.

    The simplex method leaves such a row active where auxiliary variables have room to take up its
    slack, as those of CVaR do.
    """
    return limit.direction is not None and lp.derivative(-limit.direction) == 0
