"""The rules of a model, evaluated on a plan or on anyone's sales."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import Reading
from debtplan.models.costs import require_measure, with_cost, with_costed_sales
from debtplan.models.stored_figures import EDITED, reconciled
from debtplan.models.valuation import size_name
from debtplan.phrases import html_paragraphs, html_table
from debtplan.planning.model import STOCHASTIC, Model, require_model, traced
from debtplan.planning.plans import Finding, outside_domains, verdict
from debtplan.planning.preparation import split_measure
from debtplan.scenarios.arrays import GRID, notes_of
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.sales import Sales, sale_terms_of, sales_before, sold_size
from debtplan.scenarios.shapes import in_shape
from debtplan.scenarios.validation import place_of, validated
from debtplan.solving.helper_values import with_best_helpers

_DOMAINS = ("increments", "maturity_band")


@dataclass(frozen=True, repr=False)
class Check:
    """A table of `breaches`, and the `states` of the rules: slack, binds or broken."""

    breaches: pd.DataFrame
    states: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.breaches.empty

    def _table(self) -> list[tuple[str, str, str]]:
        """Each rule, with its first breach and a count of the others."""
        rows = []
        for rule, state in self.states.items():
            found = self.breaches.breach[self.breaches.rule == rule].tolist()
            first = f"{found[0]} (1 of {len(found)})" if found[1:] else "".join(found)
            rows.append((rule, state, first))
        return [("Rule", "State", "Breach"), *rows]

    def __repr__(self) -> str:
        width = max(len(rule) for rule, _, _ in self._table())
        lines = (f"{rule:{width}}  {state:16}{how}".rstrip() for rule, state, how in self._table())
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return html_table(*self._table()) + html_paragraphs(self.notes)


def check(
    subject: Case | xr.Dataset,
    sales: Sales | None = None,
    model: Model = STOCHASTIC,
    read: dict[str, object] | None = None,
    **options: object,
) -> Check:
    """Test a plan, or a year's sales against a case or an archive. A case's own are its `actual`.

    `read` holds settings for reading `sales` against an archive; a case has its own.
    """
    require_model(model)
    if isinstance(subject, Case):
        given = subject.actual if sales is None else sales
        if given is None:
            raise InputError(f"{subject.name} has no `actual` file. Name a file of sales to check.")
        own, settings = split_measure(subject.options, options)
        table, notes = sales_before(subject.end + 1, given, subject.sale_terms)
        scenarios = price_scenarios(subject, subject.start, settings, table, subject.end)
        scenarios = with_cost(scenarios, require_measure(settings.cost, [*own, *model]))
        return _check(scenarios.assign(past=xr.ones_like(scenarios.past)), model, options, notes)
    if sales is not None:
        subject = validated(subject)
        end = as_day(subject.attrs.get("end", subject.date.values[-1]))
        table, notes = sales_before(
            end + 1, sales, sale_terms_of(subject, Reading.parse(read or {}, "read"))
        )
        scenarios = with_costed_sales(subject, table).assign(
            past=xr.ones_like(subject.date, dtype=bool)
        )
        return _check(scenarios, model, options, notes)
    if "cash" not in subject:
        raise InputError("This archive holds no plan. Name a file of sales to check against it.")
    subject, true = in_shape(subject), reconciled(subject).attrs
    notes = true["plan_notes"].splitlines() if true.get("status") == EDITED else []
    return _check(subject, model, options, notes, plan=subject)


def _check(
    subject: xr.Dataset,
    model: Model,
    options: dict[str, object],
    notes: list[str],
    plan: xr.Dataset | None = None,
) -> Check:
    scenarios, model, settings = model.settled(subject, options)
    size, given, findings = sold_size(scenarios), None, []
    if plan is not None:
        plan = _on_grid_of(plan, scenarios)
        size = plan[size_name(plan)]
        given = {"selected": plan.selected, "lots": size / scenarios.increment}
        findings = _foresight(scenarios, size)
    trace = traced(model, scenarios, settings, given)
    x = np.nan_to_num(trace.whole.columns.lower, neginf=0.0)
    broken, states = verdict(model, scenarios, trace, x)
    if plan is not None and scenarios.attrs["cost"] == plan.attrs.get("cost"):
        x = with_best_helpers(trace, x)
        findings += [
            (
                "arithmetic",
                f"the plan's {name} does not follow from its {size_name(plan)} and prices",
            )
            for name in ("cash", "nominal", "cost")
            if settings.bucket == plan.attrs.get("bucket")
            and not np.allclose(trace.value_of(name, x), plan[name], rtol=1e-6, atol=1e-6)
        ]
    findings += outside_domains(scenarios, size)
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
