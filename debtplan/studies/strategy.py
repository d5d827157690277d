"""A strategy in its setting: beside today's mix, on the frontier, and under other assumptions."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Unpack

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import Rule, objective
from debtplan.errors import DebtplanWarning, InfeasibleError, require_type
from debtplan.inputs.case.keywords import StrategyOptions
from debtplan.limits import release_memory
from debtplan.models.risk import RISK_RULE, get_limited_risk_name
from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import compute_debt_indicators
from debtplan.models.strategy.namespace import LongRun
from debtplan.models.strategy.rules import expected_cost
from debtplan.planning.strategy import (
    STRATEGY,
    BuiltStrategy,
    Mix,
    Source,
    StrategyModel,
    build_strategy,
    compile_strategy,
)
from debtplan.problem.codec import encode
from debtplan.problem.problem import Problem
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.epsilon_constraint import FrontierSearch, with_objective

BEST, TODAY, STATED, BEST_AT_TODAYS_RISK = "best", "today's", "stated", "best at today's risk"
MIX_VARIANTS = (
    STATED,
    BEST,
    TODAY,
    BEST_AT_TODAYS_RISK,
)  # every other variant is another assumption
_FRONTIER_POINTS = 7
_TRIAL_PREMIUM_BP = 50  # bp, to try where none is stated
_TOLERANCE = 1e-9  # of GDP


@objective
def least_cvar(m: LongRun) -> Expression:
    """Minimise CVaR, and among equals, cost."""
    return m.cost_cvar + 1e-3 * (m.cost * m.probability).sum()


def strategy(
    source: Source,
    model: StrategyModel = STRATEGY,
    mix: Mix | None = None,
    progress: Progress = ignore_progress,
    **options: Unpack[StrategyOptions],
) -> xr.Dataset:
    """Find the best strategy, or cost a stated one, with what to compare it with.

    Parameters
    ----------
    source
        A case that has a forecast, or a strategy.
    model
        The rules.
    mix
        Each bucket's share of every year's bonds, if that is not to be optimised.
    progress
        A function that is told of each step.
    **options
        Changes to the source's options, and `years`.

    Returns
    -------
    xarray.Dataset
        The strategy. On `variant` are today's mix and other assumptions, and on `point` is the
        frontier.
    """
    require_type(model, StrategyModel, "a model such as STRATEGY or STRATEGY.add(rule)")
    progress("Solving" if mix is None else "Costing the mix")
    built = model.build(source, **options)
    accounts = built.accounts
    result = built.evaluate(mix)
    today = built.evaluate(built.problem["usual_share"].to_series().to_dict())
    rows = {
        BEST if mix is None else STATED: _summarise_result(accounts, result),
        TODAY: _summarise_result(accounts, today),
    }
    notes = list(result.meta.plan_notes)
    points: list[xr.Dataset] = []
    if broken := dict.fromkeys(violation.rule for violation in today.meta.breaches):
        notes.append(f"Today's mix does not keep {', '.join(broken)}.")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DebtplanWarning)  # the first build has said it all
        if mix is not None:
            try:
                rows[BEST] = _evaluate_and_summarise(built, None)
            except InfeasibleError:
                notes.append("No mix keeps every limit. Run it without --mix to see why.")
        if RISK_RULE in built.model:
            progress("Tracing the frontier")
            points, as_safe = _trace_frontier(built, today)
            if as_safe is not None:
                rows[BEST_AT_TODAYS_RISK] = as_safe
        progress("Trying other assumptions")
        for label, problem, changes in _vary_assumptions(built.problem):
            release_memory(accounts.bills.size)
            try:
                rows[label] = _evaluate_and_summarise(build_strategy(model, problem, changes), mix)
            except InfeasibleError:
                notes.append(f"With {label}, no mix keeps every limit.")

    labels = xr.DataArray(np.array([*rows], dtype=object), dims="variant")
    variants = xr.concat(rows.values(), labels)
    result = result.assign({f"variant_{name}": array for name, array in variants.items()})
    if points:
        frontier = xr.concat(points, "point").drop_vars(["cash", "impact"])
        result = result.assign({f"point_{name}": array for name, array in frontier.items()})
    return encode(result.with_meta(plan_notes=tuple(notes)))


def _trace_frontier(
    built: BuiltStrategy, today: Problem
) -> tuple[list[xr.Dataset], xr.Dataset | None]:
    """Return the frontier's points, and the best mix at today's risk if that limit binds."""
    accounts = built.accounts

    def compile_for(problem: Problem, goal: Rule) -> BuiltStrategy:
        if problem.options == built.options and built.model.holds(goal):
            return built
        return compile_strategy(with_objective(built.model, goal, expected_cost), problem, accounts)

    search = FrontierSearch(built.problem, compile_for, expected_cost, least_cvar, _TOLERANCE)
    points, as_safe = [], None
    with suppress(InfeasibleError):
        safest, cheapest = search.solve_ends()
        between = map(search.solve_under, search.space_limits(safest, _FRONTIER_POINTS)[1:])
        points = [_summarise_result(accounts, each) for each in (safest, *between, cheapest)]
        if search.risk_of(today) + _TOLERANCE < search.risk_of(cheapest):
            as_safe = _summarise_result(accounts, search.solve_under(search.risk_of(today)))
    return points, as_safe


def _evaluate_and_summarise(built: BuiltStrategy, mix: Mix | None) -> xr.Dataset:
    return _summarise_result(built.accounts, built.evaluate(mix))


def _summarise_result(accounts: Accounts, result: Problem) -> xr.Dataset:
    cash = result.cash.values
    maturities = compute_debt_indicators(accounts, cash, ["average_maturity"])["average_maturity"]
    return xr.Dataset(
        {
            "cost": result.attrs["expected_cost"],
            "cvar": result.attrs[get_limited_risk_name(result)],
            "maturity": maturities[result.attrs["years"] - 1],
            "impact": (accounts.concessions(cash) / result["gdp"].values).mean(),
            "cash": result.cash,
        }
    )


def _vary_assumptions(problem: Problem) -> Iterator[tuple[str, Problem, dict[str, object]]]:
    """Yield each other assumption: its label, the problem to solve and the options to change."""
    term_premium = problem.options.term_premium_bp
    for bp in (0, 2 * term_premium) if term_premium else (_TRIAL_PREMIUM_BP,):
        yield f"term premium {bp:g} bp", problem, {"term_premium_bp": bp}
    if problem["linked"].any():
        bp = 0 if problem.options.inflation_premium_bp else _TRIAL_PREMIUM_BP
        yield f"inflation premium {bp:g} bp", problem, {"inflation_premium_bp": bp}
    half_impact = problem["price_impact"] / 2
    if half_impact > 0:
        label = f"price impact {1e4 * half_impact.item():g} bp"
        yield label, problem.assign(price_impact=half_impact), {}
