"""Check a plan, or anyone's sales, against the rules of a model.

A check traces the same rules as a solve does, but with the decisions fixed at the given ones, and
reports every row that they violate. It also tests what a solver's decisions satisfy by
construction: whole increments, eligible bonds, non-anticipativity, and a plan's own arithmetic.
"""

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

# These have no rows, since the domains of the variables enforce them. A check always lists them.
_DOMAIN_RULES = ("increments", "maturity_band")
# Both relative and absolute, between a plan's stored arrays and what its decisions imply.
_ARITHMETIC_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `check`: which rules are kept, and how any others are broken.

    Printed, or shown in a notebook, it is a table of each rule's state and first breach.

    Attributes
    ----------
    breaches
        A row for each breach, with the name of the `rule` and a description of the `breach`.
    states
        The state of each rule, by name. It is `slack` if the rule is kept with room to spare,
        `binds` if it is kept at its limit, and otherwise `broken` or `does not apply`.
    notes
        Remarks on what was checked, such as sales that were left out or were at no auction.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> result = dp.check(dp.STOCHASTIC.solve(scenarios))
    >>> result.passed, len(result.breaches), result.states["funding"]
    (True, 0, 'binds')
    """

    breaches: pd.DataFrame
    states: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every rule is kept."""
        return self.breaches.empty

    def _tabulate(self) -> list[tuple[str, str, str]]:
        """Return the headings, and then each rule with its state and its first breach."""
        rows = [("Rule", "State", "Breach")]
        for rule, state in self.states.items():
            breaches = self.breaches.breach[self.breaches.rule == rule].tolist()
            summary = breaches[0] if breaches else ""
            if len(breaches) > 1:
                summary += f" (1 of {len(breaches)})"
            rows.append((rule, state, summary))
        return rows

    def __repr__(self) -> str:
        rows = self._tabulate()
        width = max(len(rule) for rule, _, _ in rows)
        lines = [f"{rule:{width}}  {state:16}{breach}".rstrip() for rule, state, breach in rows]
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

    Nothing is optimised. A plan is tested in every one of its scenarios. Sales are tested as a
    whole year, so an auction for which none is listed is taken to have sold nothing.

    Parameters
    ----------
    subject
        The plan to test. To test sales instead, pass a case, or pass `sales` with any archive that
        holds a scenario set.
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

    Raises
    ------
    InputError
        If there is neither a plan nor any sales to test, or if an archive was solved under a rule
        of your own that `model` lacks.

    Examples
    --------
    The actual sales of the example case raised odd amounts, and not whole increments.

    >>> import debtplan as dp
    >>> result = dp.check(dp.load_case("example"), steps=1)
    >>> result.passed, result.states["increments"]
    (False, 'broken')
    """
    require_model(model)
    if isinstance(subject, Case):
        return check_sales(subject, sales, model, options)

    archive = decode_scenarios(subject)
    if sales is not None:
        problem, notes = _record_sales_in_archive(archive, sales, read)
        return _check_finished_year(problem, model, options, notes)

    if "cash" not in archive:
        raise InputError("This archive holds no plan. Name a file of sales to check against it.")
    # The plan is checked as it is stored. Reconciling it only tells whether it has been edited.
    plan = standardise(archive)
    reconciled = reconcile(plan)
    notes = list(reconciled.meta.plan_notes) if reconciled.attrs.get("status") == EDITED else []
    return _check_decisions(plan, model, options, notes, plan=plan)


def check_sales(
    case: Case,
    sales: Sales | None,
    model: Model,
    changes: Mapping[str, object],
    decided: Decisions | None = None,
) -> Check:
    """Check a whole year's sales against a case's remit and a model's rules.

    Parameters
    ----------
    sales
        The sales, or None for the case's actual ones.
    changes
        Changes to the case's options.
    decided
        The values that user-defined decision variables took during that year, as in a back-test.
    """
    if sales is None:
        sales = case.actual
    if sales is None:
        raise InputError(f"{case.name} has no `actual` file. Name a file of sales to check.")
    options, user_measures = apply_option_changes(case.options, changes)
    table, notes = read_sales_before(case.end + 1, sales, case.sale_terms)
    problem = price_scenarios(case, case.start, options, table, case.end)
    problem = apply_cost(problem, require_measure(options.cost, [*user_measures, *model]))
    problem = carry_decisions(decided or {}, record_digests(problem), is_what_happened=True)
    return _check_finished_year(problem, model, changes, notes)


def _record_sales_in_archive(
    archive: Problem, sales: Sales, read: ReadOptions | None
) -> tuple[Problem, list[str]]:
    """Return an archive's scenario set with a year's sales recorded, and notes on reading them."""
    problem = validate_scenarios(archive)
    last_day = as_day(problem.date.values[-1]) if problem.meta.end is None else problem.end
    terms = build_sale_terms(problem, Reading.parse(read or {}, "read"))
    table, notes = read_sales_before(last_day + 1, sales, terms)
    # Validation removes the record of the rules that the archive was solved under. It is put back,
    # so that a user-defined rule among them must still be supplied or dropped.
    record = {name: archive[name] for name in ("rule_source", "rule_built_in") if name in archive}
    return record_costed_sales(problem, table).assign(record), notes


def _check_finished_year(
    problem: Problem, model: Model, changes: Mapping[str, object], notes: list[str]
) -> Check:
    """Check the sales that a scenario set records, treating every auction as past."""
    finished = problem.assign(past=xr.ones_like(problem.past))
    return _check_decisions(finished, model, changes, notes)


def _check_decisions(
    subject: Problem,
    model: Model,
    changes: Mapping[str, object],
    notes: list[str],
    plan: Problem | None = None,
) -> Check:
    """Trace the rules with every decision fixed, and collect all the violations.

    Parameters
    ----------
    subject
        What holds the scenario set.
    changes
        Changes to its options.
    notes
        Remarks so far, which the result passes on.
    plan
        The plan whose decisions to check. With None, they are the past sales of `subject`.
    """
    model, problem = prepare_model(model, subject, changes)
    if plan is None:
        sizes = problem.sold_size
        decisions = None
        other_violations = []
    else:
        plan = _select_auctions(plan, problem)
        sizes = get_decided_sizes(plan)
        decisions = {"selected": plan.selected, "lots": sizes / problem.increment}
        decisions |= select_decisions_to_check(plan, model)
        other_violations = _find_anticipativity_violations(problem, sizes)

    trace = trace_year(model, problem, decisions)
    # This issues the warnings. The copy of the problem that records them is not needed.
    problem.with_warnings(*diagnose_unread_limits(problem, trace.read_by_user()))
    # A fixed decision equals its lower bound. The auxiliary variables are fitted to those later.
    x = np.nan_to_num(trace.full_milp.columns.lower, neginf=0.0)
    rule_violations, states = summarise_rule_states(problem, trace, x)
    if plan is not None:
        other_violations += _find_arithmetic_violations(plan, problem, trace, x)
    other_violations += find_domain_violations(problem, sizes)

    states |= dict.fromkeys(_DOMAIN_RULES, "slack")
    states |= {violation.rule: "broken" for violation in other_violations}
    breaches = pd.DataFrame([*rule_violations, *other_violations], columns=["rule", "breach"])
    return Check(breaches, states, (*notes, *problem.notes_about(DiagnosticCode.OUTSIDE_CALENDAR)))


def _select_auctions(plan: Problem, problem: Problem) -> Problem:
    """Return the plan at the auctions of `problem`, which the option `bucket` may have narrowed."""
    plan = plan.with_data(plan.data.sel(auction=problem.auction.values))
    if not (np.isfinite(plan.cash).all() and np.isfinite(plan.selected).all()):
        raise InputError("The plan's cash or selected has NaN in it. Use 0 where nothing is sold.")
    return plan


def _find_anticipativity_violations(problem: Problem, sizes: xr.DataArray) -> list[BreachRecord]:
    """Return a violation for each auction at which the scenarios of one node sell differently.

    A solve has one variable for each node, but an edited plan may differ within a node.
    """
    violations = []
    for auction, (nodes, amounts) in enumerate(zip(problem.node.values, sizes.values, strict=True)):
        _, first_scenario, node = np.unique(nodes, return_index=True, return_inverse=True)
        representative = first_scenario[node]  # for each scenario, the first one of its node
        if not np.allclose(amounts, amounts[representative]):
            place = describe_position(problem, {"auction": auction})
            description = f"{place}: scenarios of one node sell differently"
            violations.append(BreachRecord("no_foresight", description))
    return violations


def _find_arithmetic_violations(
    plan: Problem, problem: Problem, trace: Trace, x: np.ndarray
) -> list[BreachRecord]:
    """Return a violation for each of a plan's stored arrays that its decisions `x` do not imply.

    Nothing is tested if `problem` has another cost measure or another bucket than the plan had,
    since the arrays are then expected to differ.
    """
    has_same_measure = get_measure_name(problem) == get_measure_name(plan)
    if not has_same_measure or problem.options.bucket != plan.options.bucket:
        return []

    x = trace.recompute_auxiliaries(fit_auxiliary_variables(trace, x))
    tolerance = _ARITHMETIC_TOLERANCE
    violations = []
    for name in ("cash", "nominal", "cost"):
        if not np.allclose(trace.value_of(name, x), plan[name], rtol=tolerance, atol=tolerance):
            size_unit = plan.meta.size_unit
            description = f"the plan's {name} does not follow from its {size_unit} and prices"
            violations.append(BreachRecord("arithmetic", description))
    return violations
