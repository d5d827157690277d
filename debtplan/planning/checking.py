"""The rules of a model, evaluated on a plan or on anyone's sales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.verdicts import with_best_helpers
from debtplan.errors import InputError
from debtplan.inputs.case.loading import Case
from debtplan.inputs.settings import Reading
from debtplan.inputs.tables.dates import as_day
from debtplan.models.costs import require_measure, with_cost
from debtplan.planning.model import STOCHASTIC, Model, trace, with_foresight
from debtplan.planning.plans import Finding, outside_domains, verdict
from debtplan.planning.preparation import Sales, sales_before, split_measure
from debtplan.scenarios.arrays import GRID, notes_of
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.sales import with_sales
from debtplan.scenarios.validation import place_of, validated

_DOMAINS = ("increments", "maturity_band")


@dataclass(frozen=True)
class Check:
    """A table of `breaches`, and the `states` of the rules: slack, binds or broken."""

    breaches: pd.DataFrame
    states: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.breaches.empty


def check(
    subject: Case | xr.Dataset,
    sales: Sales | None = None,
    model: Model = STOCHASTIC,
    read: dict[str, Any] | None = None,
    **options: Any,
) -> Check:
    """Test a plan, or a year's sales against a case or an archive. A case's own are its `actual`.

    `read` holds settings for reading `sales` against an archive; a case has its own.
    """
    if isinstance(subject, Case):
        given = subject.actual if sales is None else sales
        if given is None:
            raise InputError(f"{subject.name} has no `actual` file. Name a file of sales to check.")
        own, settings = split_measure(subject.options, options)
        table, notes = sales_before(
            subject.end + 1,
            given,
            subject.start,
            subject.bonds.index,
            subject.buckets,
            subject.reading,
        )
        scenarios = price_scenarios(subject, subject.start, settings, table, subject.end)
        scenarios = with_cost(scenarios, require_measure(settings.cost, [*own, *model]))
        return _check(scenarios.assign(past=xr.ones_like(scenarios.past)), model, options, notes)
    if sales is not None:
        dates = validated(subject).date.values
        start, end = (
            as_day(subject.attrs.get("start", dates[0])),
            as_day(subject.attrs.get("end", dates[-1])),
        )
        table, notes = sales_before(
            end + 1,
            sales,
            start,
            subject.bond.values,
            subject.remit.values,
            Reading.parse(read or {}, "read"),
        )
        scenarios = with_sales(subject, table).assign(past=xr.ones_like(subject.date, dtype=bool))
        return _check(scenarios, model, options, notes)
    if "cash" not in subject:
        raise InputError("This archive holds no plan. Name a file of sales to check against it.")
    return _check(subject, model, options, [], plan=subject)


def _check(
    subject: xr.Dataset,
    model: Model,
    options: dict[str, Any],
    notes: list[str],
    plan: xr.Dataset | None = None,
) -> Check:
    scenarios, model, settings = model.settled(subject, options)
    cash, given, findings = scenarios.sold_cash, None, []
    if plan is not None:
        plan = _on_grid_of(plan, scenarios)
        cash = plan.cash
        given = {"selected": plan.selected, "lots": cash / scenarios.increment}
        findings = _foresight(scenarios, cash)
    problem = trace(model, with_foresight(scenarios), settings, given)
    x = np.nan_to_num(problem.whole.columns.lower, neginf=0.0)
    broken, states = verdict(model, scenarios, problem, x)
    if plan is not None and scenarios.attrs["cost"] == plan.attrs.get("cost"):
        x = with_best_helpers(problem, x)
        findings += [
            ("arithmetic", f"the plan's {name} does not follow from its cash and prices")
            for name in ("nominal", "cost")
            if settings.bucket == plan.attrs.get("bucket")
            and not np.allclose(problem.value_of(name, x), plan[name], rtol=1e-6, atol=1e-6)
        ]
    findings += outside_domains(scenarios, cash)
    states |= dict.fromkeys(_DOMAINS, "slack") | {rule: "broken" for rule, _ in findings}
    table = pd.DataFrame([*broken, *findings], columns=["rule", "breach"])
    return Check(table, states, (*notes, *(n for n in notes_of(scenarios) if "no auction" in n)))


def _on_grid_of(plan: xr.Dataset, scenarios: xr.Dataset) -> xr.Dataset:
    plan = plan.sel(auction=scenarios.auction.values).transpose(*GRID.split(), ...)
    if not (np.isfinite(plan.cash).all() and np.isfinite(plan.selected).all()):
        raise InputError("The plan's cash or selected has NaN in it. Use 0 where nothing is sold.")
    return plan


def _foresight(scenarios: xr.Dataset, cash: xr.DataArray) -> list[Finding]:
    findings = []
    for auction, (nodes, amounts) in enumerate(
        zip(scenarios.node.values, cash.values, strict=True)
    ):
        _, first, position = np.unique(nodes, return_index=True, return_inverse=True)
        if not np.allclose(amounts, amounts[first[position]]):
            where = place_of(scenarios, {"auction": auction})
            findings.append(("no_foresight", f"{where}: scenarios of one node sell differently"))
    return findings
