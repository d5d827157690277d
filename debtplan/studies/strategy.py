"""The study of a strategy: one mix of buckets over several years, with what to compare it with.

The answer, which is the best mix or a stated one, is set beside several *variants*:

- other mixes in the same model: today's, the best, and the best that is no riskier than today's;
- the answer under other assumptions about the term premium, the inflation premium and price impact.

The study also traces the efficient frontier of expected cost against CVaR. Both are shares of GDP.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, Unpack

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
from debtplan.units import BASIS_POINTS_PER_UNIT

# The labels of the variants that are other mixes. Every other variant is another assumption.
STATED = "stated"
BEST = "best"
TODAY = "today's"
BEST_AT_TODAYS_RISK = "best at today's risk"
MIX_VARIANTS = (STATED, BEST, TODAY, BEST_AT_TODAYS_RISK)

_FRONTIER_POINTS = 7  # including both ends
# The premium, in basis points, that is tried as another assumption where the case's is zero.
_TRIAL_PREMIUM_BP = 50
# As a share of GDP. CVaRs that are closer than this are taken to be equal.
_TOLERANCE = 1e-9
# The small weight on expected cost that breaks ties between mixes of the least CVaR.
_TIE_BREAK_WEIGHT = 1e-3


class _Assumption(NamedTuple):
    """A variant in which the strategy is solved again under one changed assumption."""

    label: str
    problem: Problem
    option_changes: dict[str, object]


@objective
def least_cvar(m: LongRun) -> Expression:
    """Minimise CVaR, and among equals, cost."""
    return m.cost_cvar + _TIE_BREAK_WEIGHT * (m.cost * m.probability).sum()


def strategy(
    source: Source,
    model: StrategyModel = STRATEGY,
    mix: Mix | None = None,
    progress: Progress = ignore_progress,
    **options: Unpack[StrategyOptions],
) -> xr.Dataset:
    """Find the best mix of buckets over several years, or cost a stated mix, and compare it.

    The mix is compared with today's, and with the best mix at today's risk if that differs from the
    cheapest. It is solved again under other values of the term premium, the inflation premium and
    price impact, to show how much it depends on them. The efficient frontier of cost against CVaR
    is traced too, unless the rule `cvar` is dropped. For the one answer alone, `STRATEGY.solve` is
    quicker.

    Parameters
    ----------
    source
        A case that has a forecast, such as the one that `debtplan init --full` writes, or an
        earlier strategy.
    model
        The rules.
    mix
        Each bucket's share of every year's bonds. If it is given, it is costed whatever limits it
        violates, and the best mix becomes one of the comparisons.
    progress
        A function that is called with a description of each step.
    **options
        Changes to the source's options, and `years`, the number of years shown.

    Returns
    -------
    xarray.Dataset
        The strategy, whose decision is `cash` on (year, bucket). The `variant_*` arrays hold the
        answer and its comparisons, and the `point_*` arrays hold the frontier. Costs are expected
        interest as a share of GDP.

    Raises
    ------
    InfeasibleError
        If no `mix` is given and no mix keeps every limit.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")
    >>> study = dp.strategy(case, years=2, paths=27)
    >>> study.cash.dims
    ('year', 'bucket')
    >>> study.variant.values[:2].tolist()
    ['best', "today's"]
    """
    require_type(model, StrategyModel, "a model such as STRATEGY or STRATEGY.add(rule)")
    progress("Solving" if mix is None else "Costing the mix")
    built = model.build(source, **options)
    result = built.evaluate(mix)
    todays_mix = built.problem["usual_share"].to_series().to_dict()
    today = built.evaluate(todays_mix)

    answer_label = BEST if mix is None else STATED
    variants = {
        answer_label: _summarise_result(built.accounts, result),
        TODAY: _summarise_result(built.accounts, today),
    }
    notes = list(result.meta.plan_notes)
    violated_today = dict.fromkeys(breach.rule for breach in today.meta.breaches)
    if violated_today:
        notes.append(f"Today's mix does not keep {', '.join(violated_today)}.")

    points: list[xr.Dataset] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DebtplanWarning)  # the first build has given them all
        if mix is not None:
            try:
                variants[BEST] = _evaluate_and_summarise(built, mix=None)
            except InfeasibleError:
                notes.append("No mix keeps every limit. Run it without --mix to see why.")

        if RISK_RULE in built.model:
            progress("Tracing the frontier")
            points, best_at_todays_risk = _trace_frontier(built, today)
            if best_at_todays_risk is not None:
                variants[BEST_AT_TODAYS_RISK] = best_at_todays_risk

        progress("Trying other assumptions")
        for label, problem, changes in _vary_assumptions(built.problem):
            release_memory(built.accounts.bills.size)
            try:
                variants[label] = _evaluate_and_summarise(
                    build_strategy(model, problem, changes), mix
                )
            except InfeasibleError:
                notes.append(f"With {label}, no mix keeps every limit.")

    result = _attach_comparisons(result, variants, points)
    return encode(result.with_meta(plan_notes=tuple(notes)))


def _trace_frontier(
    built: BuiltStrategy, today: Problem
) -> tuple[list[xr.Dataset], xr.Dataset | None]:
    """Trace the efficient frontier, and find the best mix that is no riskier than `today`.

    Returns
    -------
    points
        A summary of each point, from the least risky to the cheapest. There are none if no mix
        keeps every limit.
    best_at_todays_risk
        A summary of that mix. It is None if the cheapest mix is already no riskier than today's, or
        if no mix within the limits is as safe.
    """
    accounts = built.accounts

    def compile_with(problem: Problem, goal: Rule) -> BuiltStrategy:
        if problem.options == built.options and built.model.holds(goal):
            return built  # which is already traced
        return compile_strategy(with_objective(built.model, goal, expected_cost), problem, accounts)

    search = FrontierSearch(built.problem, compile_with, expected_cost, least_cvar, _TOLERANCE)
    points = []
    best_at_todays_risk = None
    with suppress(InfeasibleError):
        safest, cheapest = search.solve_ends()
        # `least_cvar` breaks ties by cost, so `safest` already is the point at the first limit.
        inner_limits = search.space_limits(safest, _FRONTIER_POINTS)[1:]
        inner_results = [search.solve_under(limit) for limit in inner_limits]
        results = [safest, *inner_results, cheapest]
        points = [_summarise_result(accounts, result) for result in results]

        todays_risk = search.risk_of(today)
        if todays_risk + _TOLERANCE < search.risk_of(cheapest):
            best_at_todays_risk = _summarise_result(accounts, search.solve_under(todays_risk))
    return points, best_at_todays_risk


def _vary_assumptions(problem: Problem) -> Iterator[_Assumption]:
    """Yield the other assumptions under which to solve, each of which changes one number.

    The term premium is tried at zero and at double, the inflation premium at zero if some bucket is
    linked, and price impact at half. A premium that is already zero is raised instead.
    """
    term_premium = problem.options.term_premium_bp
    other_term_premia = (0, 2 * term_premium) if term_premium else (_TRIAL_PREMIUM_BP,)
    for premium in other_term_premia:
        yield _Assumption(f"term premium {premium:g} bp", problem, {"term_premium_bp": premium})

    if problem["linked"].any():
        premium = 0 if problem.options.inflation_premium_bp else _TRIAL_PREMIUM_BP
        label = f"inflation premium {premium:g} bp"
        yield _Assumption(label, problem, {"inflation_premium_bp": premium})

    half_impact = problem["price_impact"] / 2
    if half_impact > 0:
        label = f"price impact {BASIS_POINTS_PER_UNIT * half_impact.item():g} bp"
        yield _Assumption(label, problem.assign(price_impact=half_impact), {})


def _evaluate_and_summarise(built: BuiltStrategy, mix: Mix | None) -> xr.Dataset:
    """Cost a stated mix, or with None find the best one, and return its summary."""
    return _summarise_result(built.accounts, built.evaluate(mix))


def _summarise_result(accounts: Accounts, result: Problem) -> xr.Dataset:
    """Return the figures of a solved strategy that are stored for a variant or a point.

    They are its expected `cost`, the `cvar` to which a limit would apply, the debt's average
    `maturity` in the last year shown, the part of the cost that is price `impact`, and its `cash`.
    """
    cash = result.cash.values  # (year, bucket)
    maturities = compute_debt_indicators(accounts, cash, ["average_maturity"])["average_maturity"]
    last_year_shown = result.attrs["years"] - 1
    return xr.Dataset(
        {
            "cost": result.attrs["expected_cost"],
            "cvar": result.attrs[get_limited_risk_name(result)],
            "maturity": maturities[last_year_shown],
            "impact": (accounts.concessions(cash) / result["gdp"].values).mean(),
            "cash": result.cash,
        }
    )


def _attach_comparisons(
    result: Problem, variants: Mapping[str, xr.Dataset], points: list[xr.Dataset]
) -> Problem:
    """Add summaries to a strategy, as `variant_*` arrays by label and `point_*` arrays in order."""
    labels = xr.DataArray(np.array(list(variants), dtype=object), dims="variant")
    by_variant = xr.concat(variants.values(), labels)
    result = result.assign({f"variant_{name}": array for name, array in by_variant.items()})
    if points:
        by_point = xr.concat(points, "point").drop_vars(["cash", "impact"])
        result = result.assign({f"point_{name}": array for name, array in by_point.items()})
    return result
