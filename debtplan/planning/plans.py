"""From a solver's point to a plan: rechecked, labelled, and with its risk worked out."""

import warnings
from importlib import metadata

import numpy as np
import xarray as xr

from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Problem
from debtplan.dsl.verdicts import judge
from debtplan.errors import DebtplanWarning, NoPlanError
from debtplan.inputs.settings import Options
from debtplan.models.risk import risk_figures
from debtplan.planning.explanations import describe, figure
from debtplan.scenarios.arrays import described
from debtplan.scenarios.validation import place_of
from debtplan.solving import solvers
from debtplan.solving.outcome import Outcome

Finding = tuple[str, str]  # a rule's name, and how it is broken


def plan_from(
    model: RuleSet, scenarios: xr.Dataset, options: Options, problem: Problem, outcome: Outcome
) -> xr.Dataset:
    assert outcome.x is not None
    x = problem.completed(outcome.x)
    # Every row that the rules gave, before any was dropped as a repeat or changed by a cut.
    for row in np.flatnonzero(problem.binding_on_future[0].broken(x)).tolist():
        raise NoPlanError(
            f"The plan from {options.solver} breaks the rule {problem.locate(row)[0].rule.name} "
            "when rechecked, so it was discarded. Try another solver, and please report this."
        )
    findings, states = verdict(model, scenarios, problem, x)
    findings += outside_domains(scenarios, scenarios.sold_cash)
    own = [r.name for r in model.of_kind("variable", "expression") if not r.built_in]
    values = {name: problem.value_of(name, x) for name in ("selected", "cash", "nominal", "cost")}
    values["selected"] = values["selected"].round().astype(np.int8)
    kept = {n: v for n in own if n not in values and (v := _storable(problem, n, x)) is not None}
    objective = problem.whole.value(x)
    bound = min(outcome.bound, objective)
    gap = (objective - bound) / abs(objective) if objective else (np.inf if bound < -1e-7 else 0.0)
    proven = gap <= options.gap + 1e-8 or objective - bound <= 1e-6
    notes = [
        f"The rule {rule.name} applies to no row: everything in it is masked out."
        for rule in model.of_kind("constraint")
        if not rule.built_in
        and all(block.masked_out for block in problem.blocks if block.rule is rule)
    ]
    for note in notes:
        warnings.warn(note, DebtplanWarning, stacklevel=4)
    if not proven:
        notes.append(f"The solver stopped at a gap of {gap:.3%}, short of {options.gap:.3%}.")
    if scenarios.sizes["scenario"] == 1:
        notes.append("There is one scenario, so risk is not measured.")
    elif options.decisions == "perfect-foresight":
        notes.append("Each scenario decides knowing its future: this is a bound, not a plan.")
    probability, cost = scenarios.probability.values, values["cost"].values
    plan = scenarios.assign({name: value.variable for name, value in values.items()} | kept)
    return described(with_rules(plan, model, states)).assign_attrs(
        kind="plan",
        status="optimal" if proven else "time-limit",
        objective=objective,
        bound=bound,
        proven_gap=gap,
        solver_version=solvers.version(options.solver),
        debtplan_version=metadata.version("debtplan"),
        expected_cost=float(probability @ cost),
        **risk_figures(cost, probability, options.confidence),
        breaches="\n".join(f"{rule}: {how}" for rule, how in findings),
        own_arrays=" ".join(kept),
        plan_notes="\n".join(notes),
    )


def _storable(problem: Problem, name: str, x: np.ndarray) -> xr.DataArray | None:
    """A user's variable or expression, if it lies on the whole of dimensions that plans have."""
    value, known = problem.value_of(name, x), problem.m._data.indexes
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
            and (rule.kind != "cost measure" or rule.name == dataset.attrs["cost"])
        )
    ]

    def column(values: list[str]) -> tuple[str, np.ndarray]:
        return "rule", np.array(values, dtype=object)

    return dataset.assign_coords(rule=column([rule.name for rule in rules])).assign(
        rule_kind=column([rule.kind for rule in rules]),
        rule_source=column([rule.source for rule in rules]),
        rule_state=column([states.get(rule.name, "") for rule in rules]),
        rule_built_in=("rule", [rule.built_in for rule in rules]),
    )


def verdict(
    model: RuleSet, scenarios: xr.Dataset, problem: Problem, x: np.ndarray
) -> tuple[list[Finding], dict[str, str]]:
    built_in = {rule.name for rule in model if rule.built_in}
    breaches, states = judge(problem, x)
    return [(b.rule, describe(scenarios, b, b.rule in built_in)) for b in breaches], states


def outside_domains(scenarios: xr.Dataset, cash: xr.DataArray) -> list[Finding]:
    """Breaches of what a solver's decisions keep by construction."""
    cash = cash.expand_dims("scenario", 1) if "scenario" not in cash.dims else cash
    amounts = cash.transpose("auction", "scenario", "bond").values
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
