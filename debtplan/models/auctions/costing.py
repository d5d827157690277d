"""Giving a scenario set its unit costs, and keeping them in step with its prices."""

from collections.abc import Iterable

import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.instruments.bills import classify_residual
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.horizon_cost import add_convexity
from debtplan.models.auctions.measures import (
    USER_COSTS,
    compute_unit_costs,
    find_stored_measure,
    get_measure_declaration,
    get_measure_name,
    require_measure,
)
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.digests import compare_digests, record_digest
from debtplan.problem.problem import Problem
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import diagnose_rate_dispersion, later_quarter_times
from debtplan.scenarios.continuation import extend_to_horizon
from debtplan.scenarios.edits import has_edited_prices, is_close_where_used
from debtplan.scenarios.sales import record_sales


def needs_later_paths(problem: Problem, measure: Rule) -> bool:
    """Whether costs depend on what happens after the year's end."""
    declared = get_measure_declaration(measure)
    if declared and declared.runs_to_horizon:
        return True
    return any(
        instrument.has_uncertain_payments for instrument in list_non_default_instruments(problem)
    )


def apply_cost(problem: Problem, measure: Rule) -> Problem:
    """Return the scenario set, costed on `measure` at its present prices."""
    if needs_later_paths(problem, measure) and "rate_surprise" not in problem:
        if "final_deviation" not in problem:
            raise InputError("The horizon cost needs debtplan's own scenarios. Start from a case.")
        problem = extend_to_horizon(problem)
    declared = get_measure_declaration(measure)
    if declared and declared.runs_to_horizon and problem.sizes["scenario"] > 1:
        model = restore_market(problem).nominal
        problem = problem.with_notes(*diagnose_rate_dispersion(model, later_quarter_times(problem)))
        kinds_compete = (
            list_non_default_instruments(problem) or classify_residual(problem).is_decision
        )
        problem = add_convexity(problem) if kinds_compete else problem
    if problem.is_averaged:  # one price has no spread to correct for
        problem = problem.drop("convexity")

    problem = _replace_caveats(problem, measure)
    edited = set(problem.meta.edited_arrays) - {"unit_cost"}
    if has_edited_prices(problem):
        edited.add("price")
        problem = problem.with_notes(
            f"Prices were edited, so the {measure.name} cost was worked out again from them."
        )
    own_measure = None if declared else measure.name
    problem = problem.with_meta(edited_arrays=tuple(sorted(edited)), own_measure=own_measure)
    costs = compute_unit_costs(problem, measure)
    problem = problem.assign(unit_cost=costs.variable, costed_price=problem.price.variable.copy())
    return problem.with_options(cost=measure.name)


def _replace_caveats(problem: Problem, measure: Rule) -> Problem:
    """Say how this measure treats the case's kinds of debt, in place of what another said."""
    declared, caveats = get_measure_declaration(measure), []
    if declared is None and classify_residual(problem).is_decision:
        caveats.append(f"On {measure.name}, bills cost the mean of the bonds on offer.")
    if declared and declared.is_undiscounted:
        caveats += filter(
            None, (each.undiscounted_caveat for each in list_non_default_instruments(problem))
        )
    notes = [Diagnostic(caveat, DiagnosticCode.COST_MEASURE) for caveat in caveats]
    return problem.without_notes(DiagnosticCode.COST_MEASURE).with_notes(*notes)


def update_costs(problem: Problem, own: Iterable[Rule] = ()) -> Problem:
    """Return the set with costs that agree with its prices, whichever a user has edited."""
    name = get_measure_name(problem)
    measure = find_stored_measure(problem, own)
    if "unit_cost" not in problem:
        if measure is None:
            raise InputError("The scenario set has no unit_cost. Add it, or name a cost measure.")
        return apply_cost(problem, measure)
    if "costed_price" not in problem and not problem.is_averaged:
        return problem.with_options(cost=USER_COSTS)

    has_new_prices = has_edited_prices(problem)
    if measure is None:
        problem = problem.with_options(cost=name)
        if not has_new_prices:
            return problem
        return problem.with_warnings(
            "Prices were edited, and unit_cost was taken as it stands: keep the two in step."
        )
    if _has_unedited_costs(problem, measure):
        return apply_cost(problem, measure) if has_new_prices else problem
    if has_new_prices and _is_costed_at(problem, problem.price, measure):
        return apply_cost(problem, measure)

    if classify_residual(problem).has_cost:  # the short rate goes on costing what it did
        problem = problem.with_meta(edited_from=name)
    problem = problem.drop("costed_price").with_options(cost=USER_COSTS)
    is_not = "cannot be shown to be the mean" if problem.is_averaged else "is no longer the"
    return problem.with_warnings(
        f"unit_cost {is_not} {name} cost of these bonds, and was taken as it stands. "
        f"To work it out again, solve with cost={name!r}."
    )


def record_costed_sales(problem: Problem, sales: pd.DataFrame) -> Problem:
    """Record `sales` as the past, and cost them at their prices unless costs are a user's own."""
    sold = record_sales(problem, sales)
    if has_edited_prices(problem) or not has_built_in_costs(problem):
        return sold
    measure = require_measure(get_measure_name(problem))
    if not problem.is_averaged:
        return apply_cost(sold.drop("costed_price"), measure)
    # The costs of sales to come are means over a tree that is gone, so they must stay.
    costs = sold.unit_cost.where(sold.sold_count == 0, compute_unit_costs(sold, measure))
    sold = sold.assign(unit_cost=costs.variable, costed_price=sold.price.variable.copy())
    return record_digest(sold, "unit_cost")


def has_built_in_costs(problem: Problem) -> bool:
    """Whether `unit_cost` is a built-in measure's, at the prices from which it was worked out."""
    measure = find_stored_measure(problem)
    if measure is None or "unit_cost" not in problem:
        return False
    return _has_unedited_costs(problem, measure)


def _has_unedited_costs(problem: Problem, measure: Rule) -> bool:
    if "costed_price" not in problem:
        return False
    if problem.is_averaged:  # a mean of costs is not the cost at the mean price
        was_own = problem.meta.own_measure == measure.name
        is_own = get_measure_declaration(measure) is None
        if was_own == is_own and "unit_cost" in compare_digests(problem).intact:
            return True
    return _is_costed_at(problem, problem.costed_price, measure)


def _is_costed_at(problem: Problem, price: xr.DataArray, measure: Rule) -> bool:
    costs = compute_unit_costs(problem.assign(price=price), measure)
    return is_close_where_used(problem, problem.unit_cost, costs)
