"""Expected cost against CVaR, from the least risky plan to the cheapest (the paper's figure 4)."""

from dataclasses import replace

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import objective
from debtplan.errors import InputError
from debtplan.limits import release_memory
from debtplan.models import paper_rules
from debtplan.models.issuance import Issuance
from debtplan.models.stored_figures import with_dominated
from debtplan.planning.model import STOCHASTIC, Model, require_model
from debtplan.progress import Progress, quietly
from debtplan.scenarios.arrays import ARRAYS, GRID, MONEY, Array, described
from debtplan.scenarios.optional import in_nominal, with_ours, without_ours
from debtplan.scenarios.views import RESULTS

FRONTIER_ARRAYS = ARRAYS | {
    "point": Array("point", "1", "point on the frontier, least risky first"),
    "expected_cost": Array("point", MONEY, "expected cost"),
    "cvar": Array("point", MONEY, "CVaR, of the kind that cvar_of names"),
    "sd": Array("point", MONEY, "standard deviation of cost"),
    "proven_gap": Array("point", "1", "gap that the solver proved"),
    "average_maturity": Array("point", "year", "cash-weighted maturity of the sales"),
    "point_cash": Array(f"point {GRID}", MONEY, "cash raised"),
}
_NO_LIMIT = 1e9
_RISK_GAP = 0.02


@objective
def least_cvar(m: Issuance) -> Expression:
    """Minimise CVaR."""
    return m.cost_cvar


def frontier(
    scenarios: xr.Dataset,
    model: Model = STOCHASTIC,
    points: int = 10,
    thorough: bool = False,
    progress: Progress = quietly,
    **options: object,
) -> xr.Dataset:
    """Up to `points` plans at evenly spaced limits on CVaR, none beaten by another on both counts.

    Very tight limits are slow to prove, so each point gets a fixed effort and reports its own gap.
    With `thorough`, each is solved to the gap or the time limit.
    """
    require_model(model)
    if not 2 <= points <= 200:
        raise InputError(f"A frontier takes from 2 to 200 points, not {points}.")
    scenarios, model, settings = model.settled(scenarios, options)
    if "cvar" not in model or scenarios.sizes["scenario"] < 2 or settings.decisions == "mean-price":
        raise InputError("A frontier needs the rule cvar and several scenarios. Restore them.")
    scenarios.attrs.pop("cvar_limit", None)
    risk = "total_cvar" if settings.cvar_of == "total" else "cvar"
    model = model.add(paper_rules.expected_cost)

    plans, remarks = list[xr.Dataset](), list[str]()
    try:
        progress("The cheapest plan")
        built = model.build(scenarios)
        plans.append(cheapest := built.plan(outcome := built.best()))
        progress("The least risky plan")
        # A limit that cannot bind gives every solve the same columns, so each can start the next.
        gap = max(
            settings.gap, _RISK_GAP * cheapest.attrs["cvar"] / max(abs(cheapest.attrs[risk]), 1e-9)
        )
        built = model.add(least_cvar).build(scenarios, cvar_limit=_NO_LIMIT, gap=min(gap, 0.5))
        outcome = built.best(start=outcome.x, quick=not thorough)
        least = built.plan(outcome).attrs
        if np.isfinite(least["bound"]):
            remarks.append(f"No plan has a CVaR under {least['bound']:,.1f}.")
        limits = np.linspace(least[risk], cheapest.attrs[risk], points)[:-1]
        for number, limit in enumerate(limits[limits < cheapest.attrs[risk] - 1e-6], 1):
            progress(f"Point {number} of {points}")
            del built
            release_memory(scenarios.price.size)
            built = model.build(scenarios, cvar_limit=float(limit) + 1e-6)
            outcome = built.best(start=outcome.x, quick=not thorough)
            # A limit cannot lower the cost, so a point whose time ran out still has this bound.
            bound = max(outcome.bound, cheapest.attrs["bound"])
            plans.append(built.plan(replace(outcome, bound=bound)))
    except KeyboardInterrupt:
        remarks.append(f"Interrupted with {len(plans)} of the {points} points finished.")
        so_far = _gathered(plans, risk, len(plans), thorough, remarks) if plans else None
        raise interrupts.keeping(so_far) from None
    return _gathered(plans, risk, points, thorough, remarks)


def _gathered(
    plans: list[xr.Dataset], risk: str, points: int, thorough: bool, remarks: list[str]
) -> xr.Dataset:
    """The plans that no other beats, as a frontier. The first given is the cheapest."""
    cheapest = plans[0]
    kept: list[xr.Dataset] = []
    for plan in sorted(plans, key=lambda p: (round(p.attrs[risk], 6), p.attrs["expected_cost"])):
        if not kept or plan.attrs["expected_cost"] < kept[-1].attrs["expected_cost"] - 1e-6:
            kept.append(plan)
    stored = {
        "expected_cost": "expected_cost",
        "cvar": risk,
        "sd": "sd",
        "proven_gap": "proven_gap",
    }
    cash = xr.concat([plan.cash for plan in kept], "point")
    weights = cash * cheapest.probability
    result = cheapest.drop_vars(["selected", "cash", "nominal", "cost", "rule_state"]).assign(
        average_maturity=(weights * cheapest.get("years", np.nan)).sum(GRID.split(), skipna=False)
        / weights.sum(GRID.split()),
        point_cash=cash,
    )
    result = result.assign(
        {name: ("point", [p.attrs[key] for p in kept]) for name, key in stored.items()}
    )
    result = without_ours(
        result.drop_vars(cheapest.attrs["own_arrays"].split()), ["shortfall", "bill_change"]
    )
    if in_nominal(result):
        result = with_ours(result, {"point_nominal": xr.concat([p.nominal for p in kept], "point")})
    result.attrs = {k: v for k, v in result.attrs.items() if k not in RESULTS} | {
        "kind": "frontier",
        "solver_version": cheapest.attrs["solver_version"],
    }
    if unproven := sum(plan.attrs["status"] != "optimal" for plan in kept):
        remedy = "a longer --time-limit" if thorough else "--thorough"
        remarks.append(
            f"Points short of the gap asked for: {unproven}. For more effort, use {remedy}."
        )
    if unbounded := sum(not np.isfinite(plan.attrs["proven_gap"]) for plan in kept):
        remarks.append(f"Points with no gap proven: {unbounded}. Raise --time-limit.")
    if len(kept) < points:
        remarks.append(f"{len(kept)} of the {points} limits gave a plan that no other one beats.")
    result = with_dominated(result.assign_coords(point=np.arange(len(kept))))
    return described(result.assign_attrs(plan_notes="\n".join(remarks)), FRONTIER_ARRAYS)
