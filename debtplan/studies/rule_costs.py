"""What each rule costs: the best plan with it, less the best plan without."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.rules import Rule
from debtplan.errors import InputError, NoPlanError
from debtplan.limits import release_memory
from debtplan.models import paper_rules, practice_rules
from debtplan.models.costs import find_measure, unit_costs
from debtplan.planning.model import BuiltModel, Model
from debtplan.progress import Progress
from debtplan.scenarios.arrays import described
from debtplan.scenarios.optional import ALL_PRACTICE, cash_price, with_ours
from debtplan.scenarios.pricing import PAR, yield_and_duration
from debtplan.solving.outcome import Outcome


def with_rule_costs(
    scenarios: xr.Dataset, model: Model, progress: Progress, options: dict[str, object]
) -> xr.Dataset:
    """The plan under every rule, with the least and the most that each of them costs."""
    progress("Solving with every rule")
    built = model.build(scenarios, **options)
    best = built.best()
    plan = built.plan(best)
    applying = plan.rule.values[~np.isin(plan.rule_state.values, ["", "does not apply"])]
    # Without `funding` a plan would only raise less, which is no saving.
    rules = [r for r in built.model if r.name in applying and r is not paper_rules.funding]
    trials = {rule.name: [rule.name] for rule in rules}
    if len(practice := [r.name for r in rules if r.function in practice_rules.NEEDS]) > 1:
        trials[ALL_PRACTICE] = practice
    rows: dict[str, tuple[float, float]] = {}
    try:
        for label, names in trials.items():
            progress(f"Solving without {label}")
            value, bound = _without(built, best, names)
            value = min(value, plan.attrs["objective"])
            rows[label] = (
                max(plan.attrs["bound"] - value, 0),
                max(plan.attrs["objective"] - bound, 0),
            )
    except KeyboardInterrupt:
        raise interrupts.keeping(_recorded(plan, built, rows) if rows else None) from None
    return _recorded(plan, built, rows)


def _without(built: BuiltModel, best: Outcome, names: list[str]) -> tuple[float, float]:
    """The value of the best plan found without these rules, and a bound under any."""
    freer = built.model.build(built.scenarios, drop=(*built.options.drop, *names))
    milp = freer.trace.enforced.milp
    release_memory(built.scenarios.price.size)
    try:
        found = freer.best(best.x)
    except (NoPlanError, InputError):  # out of time, or nothing else bounds the objective
        return np.inf, -np.inf
    assert found.x is not None
    return milp.value(found.x), min(found.bound, milp.value(found.x))


def _recorded(
    plan: xr.Dataset, built: BuiltModel, rows: dict[str, tuple[float, float]]
) -> xr.Dataset:
    table = pd.DataFrame(list(rows.values()), columns=["least", "most"], dtype=float)
    in_money = paper_rules.expected_cost in built.model.rules
    measure = find_measure(plan.attrs["cost"], built.model)
    arrays = {
        "worth_of": ("worth_row", np.array(list(rows), dtype=object)),
        "worth_least": ("worth_row", table.least.to_numpy()),
        "worth_most": ("worth_row", table.most.to_numpy()),
        "basis_point": _basis_point(plan, measure) if in_money else np.nan,
    }
    return described(with_ours(plan, arrays))


def _basis_point(plan: xr.Dataset, measure: Rule | None) -> float:
    """What the sales still to come would cost more, if every yield at issue were 1 bp higher."""
    if measure is None or "flow_date" not in plan:
        return np.nan
    fall = 1e-4 * yield_and_duration(plan, plan.price)[1] * (plan.price + plan.accrued)
    dearer = unit_costs(plan.assign(price=plan.price - fall), measure)
    value = plan.nominal * cash_price(plan) / PAR * ~plan.past
    return float((value * (dearer - unit_costs(plan, measure)) * plan.probability).sum()) or np.nan
