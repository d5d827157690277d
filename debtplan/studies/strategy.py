"""A strategy in its setting: beside today's mix, on the frontier, and under other assumptions."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import objective
from debtplan.errors import DebtplanWarning, InfeasibleError, require_type
from debtplan.limits import release_memory
from debtplan.models.strategy.mixes import indicators_of
from debtplan.models.strategy.namespace import LongRun
from debtplan.models.strategy.rules import expected_cost
from debtplan.planning.strategy import STRATEGY, BuiltStrategy, Source, StrategyModel
from debtplan.progress import Progress, quietly
from debtplan.scenarios.arrays import described
from debtplan.scenarios.strategy_arrays import STRATEGY_ARRAYS

BEST, TODAY, STATED, AS_SAFE = "best", "today's", "stated", "best at today's risk"
MIXES = (STATED, BEST, TODAY, AS_SAFE)  # every other variant is another assumption
_POINTS = 7
_SOME_PREMIUM = 50  # bp, to try where none is stated
Mix = Mapping[str, float] | None


@objective
def least_cvar(m: LongRun) -> Expression:
    """Minimise CVaR, and among equals, cost."""
    return m.cost_cvar + 1e-3 * (m.cost * m.probability).sum()


def strategy(
    source: Source,
    model: StrategyModel = STRATEGY,
    mix: Mix = None,
    progress: Progress = quietly,
    **options: object,
) -> xr.Dataset:
    """The best strategy, or a stated `mix`, with what to compare it with.

    On `variant` are today's mix and other assumptions, and on `point` is the frontier.
    """
    require_type(model, StrategyModel, "a model such as STRATEGY or STRATEGY.add(rule)")
    progress("Solving" if mix is None else "Costing the mix")
    built = model.build(source, **options)
    result, s = built.solve(mix), built.scenarios
    today = built.solve(s.usual_share.to_series().to_dict())
    rows = {BEST if mix is None else STATED: _row(built, result), TODAY: _row(built, today)}
    notes, points = result.attrs["plan_notes"].splitlines(), []
    if broken := [line.split(":")[0] for line in today.attrs["breaches"].splitlines()]:
        notes.append(f"Today's mix does not keep {', '.join(dict.fromkeys(broken))}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DebtplanWarning)  # the first build has said it all
        if mix is not None:
            try:
                rows[BEST] = _solved(built)
            except InfeasibleError:
                notes.append("No mix keeps every limit. Run it without --mix to see why.")
        if "cvar" in built.model:
            progress("Tracing the frontier")
            with suppress(InfeasibleError):
                points = _frontier(built)
                if (as_safe := rows[TODAY].cvar.item() + 1e-9) < points[-1].cvar:
                    rows[AS_SAFE] = _solved(built.under(as_safe, expected_cost))
        progress("Trying other assumptions")
        for label, given, changes in _assumptions(s):
            release_memory(built.accounts.bills.size)
            try:
                rows[label] = _solved(model.build(given, **changes), mix)
            except InfeasibleError:
                notes.append(f"With {label}, no mix keeps every limit.")
    variants = xr.concat(
        rows.values(), xr.DataArray(np.array([*rows], dtype=object), dims="variant")
    )
    result = result.assign({f"variant_{name}": array for name, array in variants.items()})
    if points:
        frontier = xr.concat(points, "point").drop_vars(["cash", "impact"])
        result = result.assign({f"point_{name}": array for name, array in frontier.items()})
    return described(result, STRATEGY_ARRAYS).assign_attrs(plan_notes="\n".join(notes))


def _frontier(built: BuiltStrategy) -> list[xr.Dataset]:
    """From the least risk to the least cost."""
    safest, cheapest = (
        _solved(built.under(None, least_cvar)),
        _solved(built.under(None, expected_cost)),
    )
    limits = np.linspace(safest.cvar.item(), cheapest.cvar.item(), _POINTS)[1:-1]
    between = (
        _solved(built.under(limit, expected_cost)) for limit in limits if np.ptp(limits) > 1e-7
    )
    return [safest, *between, cheapest]


def _solved(built: BuiltStrategy, mix: Mix = None) -> xr.Dataset:
    return _row(built, built.solve(mix))


def _row(built: BuiltStrategy, result: xr.Dataset) -> xr.Dataset:
    attrs, years = (
        result.attrs,
        indicators_of(built.accounts, result.cash.values, ["average_maturity"]),
    )
    return xr.Dataset(
        {
            "cost": attrs["expected_cost"],
            "cvar": attrs["total_cvar" if attrs["cvar_of"] == "total" else "cvar"],
            "maturity": years["average_maturity"][attrs["years"] - 1],
            "impact": (built.accounts.concessions(result.cash.values) / result.gdp.values).mean(),
            "cash": result.cash,
        }
    )


def _assumptions(s: xr.Dataset) -> Iterator[tuple[str, xr.Dataset, dict[str, object]]]:
    term, inflation = s.attrs["term_premium_bp"], s.attrs.get("inflation_premium_bp", 0)
    for bp in (0, 2 * term) if term else (_SOME_PREMIUM,):
        yield f"term premium {bp:g} bp", s, {"term_premium_bp": bp}
    if s.linked.any():
        bp = 0 if inflation else _SOME_PREMIUM
        yield f"inflation premium {bp:g} bp", s, {"inflation_premium_bp": bp}
    if s.price_impact > 0:
        yield (
            f"price impact {5e3 * s.price_impact.item():g} bp",
            s.assign(price_impact=s.price_impact / 2),
            {},
        )
