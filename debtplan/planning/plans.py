"""From a solver's point to a plan: rechecked, labelled, and with its risk worked out."""

import json
import warnings
from importlib import metadata

import numpy as np
import xarray as xr

from debtplan.dsl.reads import reached_by
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.dsl.verdicts import foreseeing, judge
from debtplan.errors import DebtplanWarning
from debtplan.inputs.case.options import Options
from debtplan.models import bill_rules
from debtplan.models.financing import amount_due
from debtplan.models.risk import risk_figures
from debtplan.models.valuation import with_shortfall
from debtplan.phrases import figure
from debtplan.planning.explanations import describe
from debtplan.scenarios.arrays import described
from debtplan.scenarios.optional import has_bills, has_free_split, in_nominal, ours
from debtplan.scenarios.sales import sold_size
from debtplan.scenarios.validation import place_of
from debtplan.solving import solvers
from debtplan.solving.helper_values import with_best_helpers
from debtplan.solving.outcome import Outcome

Finding = tuple[str, str]  # a rule's name, and how it is broken


def plan_from(
    model: RuleSet,
    scenarios: xr.Dataset,
    options: Options,
    trace: Trace,
    solved: np.ndarray,
    outcome: Outcome,
) -> xr.Dataset:
    x = trace.settled(solved)
    findings, states = verdict(model, scenarios, trace, x)
    findings += outside_domains(scenarios, sold_size(scenarios))
    own = [r.name for r in model.of_kind("variable", "expression") if not r.built_in]
    values = {name: trace.value_of(name, x) for name in ("selected", "cash", "nominal", "cost")}
    values["selected"] = values["selected"].round().astype(np.int8)
    kept = {n: v for n in own if n not in values and (v := _storable(trace, n, x)) is not None}
    decided = {name: value.variable for name, value in values.items()}
    plan = with_shortfall(scenarios.assign(decided | kept))
    objective = min(trace.whole.value(x), trace.whole.value(solved))
    bound = min(outcome.bound, objective)
    gap = (objective - bound) / abs(objective) if objective else (np.inf if bound < -1e-7 else 0.0)
    proven = gap <= options.gap + 1e-8 or objective - bound <= 1e-6
    notes = list(trace.doubts)
    for name, auction in foreseeing(trace, solved).items():
        notes.append(
            f"The variable {name} sees the future: the plan needs it to differ between scenarios "
            f"that are still one at {place_of(scenarios, {'auction': auction})}. To decide it "
            "beforehand, leave 'scenario' out of its dimensions; to decide it as the year goes, "
            "add 'auction'."
        )
        warnings.warn(notes[-1], DebtplanWarning, stacklevel=4)
    notes += _drifted(scenarios, values["cash"]) if "funding" in model else []
    notes += _bills_astray(plan) if _keeps_bills(model) else []
    if not np.isfinite(gap):
        notes.append("The solver stopped before it had proven any gap.")
    elif not proven:
        notes.append(f"The solver stopped at a gap of {gap:.3%}, short of {options.gap:.3%}.")
    if scenarios.sizes["scenario"] == 1:
        notes.append("There is one scenario, so risk is not measured.")
    elif options.decisions == "perfect-foresight":
        meaning = "this is a bound, not a plan" if proven else "no office could follow this plan"
        notes.append(f"Each scenario decides knowing its future: {meaning}.")
    probability, cost = scenarios.probability.values, values["cost"].values
    risk = risk_figures(cost, probability, options.confidence)
    # In whole increments, a plan may stop some way short of a limit that the relaxation presses on.
    spare = (options.cvar_limit or np.inf) - risk[
        "total_cvar" if options.cvar_of == "total" else "cvar"
    ]
    if outcome.steepest and spare < 0.1 * risk["cvar"] and states.get("cvar") == "slack":
        states["cvar"] = "binds"
    return described(with_rules(plan, model, states)).assign_attrs(
        kind="plan",
        status="optimal" if proven else "time-limit",
        objective=objective,
        bound=bound,
        proven_gap=gap,
        solver_version=solvers.version(options.solver),
        debtplan_version=metadata.version("debtplan"),
        expected_cost=float(probability @ cost),
        **risk,
        breaches="\n".join(f"{rule}: {how}" for rule, how in findings),
        own_arrays=" ".join(kept),
        plan_notes="\n".join(notes),
    )


def _drifted(s: xr.Dataset, cash: xr.DataArray) -> list[str]:
    """The amounts that nominal sizes can no longer meet, now that prices have moved."""
    if not (in_nominal(s) and s.past.any()):
        return []
    by_auction = (cash.variable * s.probability.variable).sum(["scenario", "bond"]).values
    most = ours(s, "amount_max") if has_free_split(s) else s.amount
    limits = [("The year", by_auction.sum(), amount_due(s), amount_due(s))] * (
        has_free_split(s) and not has_bills(s)
    ) + [
        (f"The {name} bucket", by_auction[s.bucket.values == name].sum(), low, high)
        for name, low, high in zip(s.remit.values, s.amount.values, most.values, strict=True)
    ]
    spare = 1.5 * float(s.increment.max()) + float(s.overshoot.max())
    return [
        f"{whose} now expects {figure(raised)}, against {figure(np.clip(raised, low, high))}: the "
        "sizes allowed can come no nearer."
        for whose, raised, low, high in limits
        if not low - 1e-6 <= raised <= high + spare * (low == high) + 1e-6
    ]


def _keeps_bills(model: RuleSet) -> bool:
    return any(rule.function is bill_rules.bills.function for rule in model)


def _bills_astray(s: xr.Dataset) -> list[str]:
    """Nominal sizes keep the range of bills only at expected prices."""
    change = ours(s, "bill_change").values
    least, most = (float(ours(s, name)) for name in ("bills_min", "bills_max"))
    chance = s.probability.values @ ((change < least - 0.5) | (change > most + 0.5))
    if not (in_nominal(s) and chance):
        return []
    return [
        f"Sizes are nominal, so bills absorb the moves in prices. Their change runs from "
        f"{change.min():,.0f} to {change.max():,.0f}, and leaves its range of {figure(least)} to "
        f"{figure(most)} with a chance of {chance:.1%}."
    ]


def _storable(trace: Trace, name: str, x: np.ndarray) -> xr.DataArray | None:
    """A user's variable or expression, if it lies on the whole of dimensions that plans have."""
    value, known = trace.value_of(name, x), trace.m._data.indexes
    if value.dtype.kind in "bif" and all(
        dim in known and value.get_index(dim).equals(known[dim]) for dim in value.dims
    ):
        value = value.reset_coords(drop=True).drop_attrs()
        return value.rename(bucket="remit") if "bucket" in value.dims else value
    return None


def with_rules(dataset: xr.Dataset, model: RuleSet, states: dict[str, str]) -> xr.Dataset:
    rules = [
        rule
        for rule in model
        if rule.kind in ("objective", "constraint")
        or (
            not rule.built_in
            and (rule.kind != "cost measure" or rule.name == dataset.attrs.get("cost"))
        )
    ]

    def column(values: list[str]) -> tuple[str, np.ndarray]:
        return "rule", np.array(values, dtype=object)

    dataset = dataset.assign_coords(rule=column([rule.name for rule in rules]))
    if "rule_reads" not in dataset and not all(rule.built_in for rule in rules):
        reads = [json.dumps({} if rule.built_in else reached_by(rule)) for rule in rules]
        dataset = dataset.assign(rule_reads=column(reads))
    return dataset.assign(
        rule_kind=column([rule.kind for rule in rules]),
        rule_source=column([rule.source for rule in rules]),
        rule_state=column([states.get(rule.name, "") for rule in rules]),
        rule_built_in=("rule", [rule.built_in for rule in rules]),
    )


def verdict(
    model: RuleSet, scenarios: xr.Dataset, trace: Trace, x: np.ndarray
) -> tuple[list[Finding], dict[str, str]]:
    built_in = {rule.name for rule in model if rule.built_in}
    breaches, states = judge(trace, with_best_helpers(trace, x))
    return [(b.rule, describe(scenarios, b, b.rule in built_in)) for b in breaches], states


def outside_domains(scenarios: xr.Dataset, size: xr.DataArray) -> list[Finding]:
    """Breaches of what a solver's decisions keep by construction."""
    size = size.expand_dims("scenario", 1) if "scenario" not in size.dims else size
    amounts = size.transpose("auction", "scenario", "bond").values
    lots = amounts / scenarios.increment.values[:, None, None]
    uneven = (np.abs(lots - np.round(lots)) > 1e-6) | (lots < 0)

    def where(auction: int, bond: int) -> str:
        return place_of(scenarios, {"auction": auction, "bond": bond})

    ineligible = (amounts != 0).any(axis=1) & ~scenarios.eligible.values
    return [
        *(
            ("calendar", f"{place_of(scenarios, {'auction': a})}: is not in the calendar")
            for a in np.flatnonzero(~scenarios.scheduled.values)
        ),
        *(
            ("maturity_band", f"{where(a, b)}: is not eligible there")
            for a, b in np.argwhere(ineligible)
        ),
        *(
            (
                "increments",
                f"{where(a, b)}: {figure(amounts[a, uneven[a, :, b].argmax(), b])} is not a "
                f"multiple of {figure(scenarios.increment.values[a])}",
            )
            for a, b in np.argwhere(uneven.any(axis=1))
        ),
    ]
