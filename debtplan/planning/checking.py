"""The rules of a model, evaluated on a plan or on anyone's sales."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.trace import Trace
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import Reading, ReadOptions
from debtplan.models.auctions.costing import apply_cost, record_costed_sales
from debtplan.models.auctions.measures import get_measure_name, require_measure
from debtplan.models.auctions.valuation import get_decided_sizes
from debtplan.models.reconciliation import EDITED, reconcile
from debtplan.phrases import format_html_paragraphs, format_html_table
from debtplan.planning.model import STOCHASTIC, Model, prepare_model, require_model, trace_year
from debtplan.planning.options import apply_option_changes
from debtplan.planning.plans import find_domain_violations, summarise_rule_states
from debtplan.planning.preparation import decode_scenarios, validate_scenarios
from debtplan.planning.unread_limits import diagnose_unread_limits
from debtplan.planning.user_decisions import Decisions, carry_decisions, select_decisions_to_check
from debtplan.problem.diagnostics import BreachRecord, DiagnosticCode
from debtplan.problem.digests import record_digests
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise
from debtplan.problem.validation import describe_position
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.sales import Sales, build_sale_terms, read_sales_before
from debtplan.solving.auxiliary_values import fit_auxiliary_variables

_DOMAIN_RULES = ("increments", "maturity_band")


@dataclass(frozen=True, repr=False)
class Check:
    """A table of `breaches`, and the `states` of the rules: slack, binds or broken."""

    breaches: pd.DataFrame
    states: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.breaches.empty

    def _tabulate(self) -> list[tuple[str, str, str]]:
        """Each rule, with its first breach and a count of the others."""
        rows = []
        for rule, state in self.states.items():
            found = self.breaches.breach[self.breaches.rule == rule].tolist()
            first = f"{found[0]} (1 of {len(found)})" if found[1:] else "".join(found)
            rows.append((rule, state, first))
        return [("Rule", "State", "Breach"), *rows]

    def __repr__(self) -> str:
        width = max(len(rule) for rule, _, _ in self._tabulate())
        lines = (
            f"{rule:{width}}  {state:16}{how}".rstrip() for rule, state, how in self._tabulate()
        )
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return format_html_table(*self._tabulate()) + format_html_paragraphs(self.notes)


def check(
    subject: Case | xr.Dataset,
    sales: Sales | None = None,
    model: Model = STOCHASTIC,
    read: ReadOptions | None = None,
    **options: Unpack[PlanOptions],
) -> Check:
    """Test a plan, or a year's sales, against every rule of a model.

    Parameters
    ----------
    subject
        A plan; or with `sales`, a case or any archive that holds a scenario set.
    sales
        A file or a table of sales. For a case, they are by default its `actual` ones.
    model
        The rules to test.
    read
        Settings for reading `sales` against an archive. A case has its own.
    **options
        Changes to the subject's options.

    Returns
    -------
    Check
        Whether it `passed`, a table of `breaches`, and each rule's `states`.

    Examples
    --------
    >>> import debtplan as dp
    >>> dp.check(dp.load_case("example"), steps=1).states["increments"]
    'broken'
    """
    require_model(model)
    if isinstance(subject, Case):
        return check_sales(subject, sales, model, options)
    given = decode_scenarios(subject)
    if sales is not None:
        problem = validate_scenarios(given)
        end = as_day(problem.date.values[-1]) if problem.meta.end is None else problem.end
        terms = build_sale_terms(problem, Reading.parse(read or {}, "read"))
        table, notes = read_sales_before(end + 1, sales, terms)
        # The rules that the archive was solved under must still be accounted for.
        rules = {name: given[name] for name in ("rule_source", "rule_built_in") if name in given}
        return _check_finished_year(
            record_costed_sales(problem, table).assign(rules), model, options, notes
        )
    if "cash" not in given:
        raise InputError("This archive holds no plan. Name a file of sales to check against it.")
    plan = standardise(given)
    true = reconcile(plan)
    notes = list(true.meta.plan_notes) if true.attrs.get("status") == EDITED else []
    return _check_decisions(plan, model, options, notes, plan)


def check_sales(
    case: Case,
    sales: Sales | None,
    model: Model,
    changes: Mapping[str, object],
    decided: Decisions | None = None,
) -> Check:
    """Check a year's sales, and any of the user's own decisions that went with them."""
    given = case.actual if sales is None else sales
    if given is None:
        raise InputError(f"{case.name} has no `actual` file. Name a file of sales to check.")
    options, own_measures = apply_option_changes(case.options, changes)
    table, notes = read_sales_before(case.end + 1, given, case.sale_terms)
    problem = price_scenarios(case, case.start, options, table, case.end)
    problem = apply_cost(problem, require_measure(options.cost, [*own_measures, *model]))
    problem = carry_decisions(decided or {}, record_digests(problem), is_what_happened=True)
    return _check_finished_year(problem, model, changes, notes)


def _check_finished_year(
    sold: Problem, model: Model, changes: Mapping[str, object], notes: list[str]
) -> Check:
    """Check a year in which every auction is over."""
    return _check_decisions(sold.assign(past=xr.ones_like(sold.past)), model, changes, notes)


def _check_decisions(
    subject: Problem,
    model: Model,
    changes: Mapping[str, object],
    notes: list[str],
    plan: Problem | None = None,
) -> Check:
    model, problem = prepare_model(model, subject, changes)
    size, decisions, violations = problem.sold_size, None, []
    if plan is not None:
        plan = _select_auctions(plan, problem)
        size = get_decided_sizes(plan)
        decisions = {"selected": plan.selected, "lots": size / problem.increment}
        decisions |= select_decisions_to_check(plan, model)
        violations = _find_anticipativity_violations(problem, size)
    trace = trace_year(model, problem, decisions)
    problem.with_warnings(*diagnose_unread_limits(problem, trace.read_by_user()))
    x = np.nan_to_num(trace.full_milp.columns.lower, neginf=0.0)
    of_rules, states = summarise_rule_states(problem, trace, x)
    if plan is not None:
        violations += _find_arithmetic_violations(plan, problem, trace, x)
    violations += find_domain_violations(problem, size)

    states |= dict.fromkeys(_DOMAIN_RULES, "slack") | {each.rule: "broken" for each in violations}
    table = pd.DataFrame([*of_rules, *violations], columns=["rule", "breach"])
    return Check(table, states, (*notes, *problem.notes_about(DiagnosticCode.OUTSIDE_CALENDAR)))


def _select_auctions(plan: Problem, problem: Problem) -> Problem:
    plan = plan.with_data(plan.data.sel(auction=problem.auction.values))
    if not (np.isfinite(plan.cash).all() and np.isfinite(plan.selected).all()):
        raise InputError("The plan's cash or selected has NaN in it. Use 0 where nothing is sold.")
    return plan


def _find_anticipativity_violations(problem: Problem, size: xr.DataArray) -> list[BreachRecord]:
    """Non-anticipativity: the scenarios of one node must sell alike."""
    violations = []
    for auction, (nodes, amounts) in enumerate(zip(problem.node.values, size.values, strict=True)):
        _, first, position = np.unique(nodes, return_index=True, return_inverse=True)
        if not np.allclose(amounts, amounts[first[position]]):
            where = describe_position(problem, {"auction": auction})
            description = f"{where}: scenarios of one node sell differently"
            violations.append(BreachRecord("no_foresight", description))
    return violations


def _find_arithmetic_violations(
    plan: Problem, problem: Problem, trace: Trace, x: np.ndarray
) -> list[BreachRecord]:
    """A plan's stored arrays must follow from its decisions, if it is judged on its own terms."""
    if (
        get_measure_name(problem) != get_measure_name(plan)
        or problem.options.bucket != plan.options.bucket
    ):
        return []
    x = trace.recompute_auxiliaries(fit_auxiliary_variables(trace, x))
    decided = plan.meta.size_unit
    return [
        BreachRecord(
            "arithmetic", f"the plan's {name} does not follow from its {decided} and prices"
        )
        for name in ("cash", "nominal", "cost")
        if not np.allclose(trace.value_of(name, x), plan[name], rtol=1e-6, atol=1e-6)
    ]
