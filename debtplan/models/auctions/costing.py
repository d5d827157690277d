"""Giving a scenario set its unit costs, and keeping them consistent with its prices.

`unit_cost` is computed from `price` by a cost measure. A user may later edit either array, so the
prices that were used are kept beside them as `costed_price`. Two comparisons then show any edit:

- the prices were edited if `price` differs from `costed_price`;
- the costs were edited if `unit_cost` differs from what the measure gives at `costed_price`.

An averaged problem, which `--decisions mean-price` makes, has one scenario with the mean prices and
the mean costs of a whole tree. A mean of costs is not the cost at the mean price, so there the
second comparison relies on a digest of `unit_cost`: a hash of it, stored when it was computed.

A `measure` is a function from a scenario set to its unit costs, which are the cost of each unit of
cash raised, on (auction, scenario, bond). A built-in one has a *declaration*, which holds facts
about it, and a user's has none. The *horizon cost* is the built-in measure that counts refinancing
up to a horizon beyond the year's end. The *residual* is the part of the year's total that bonds do
not raise, which is borrowed at the short rate. It is a decision if the plan may vary its bills.
"""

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
    """Return whether costs on this measure depend on rates or inflation after the year's end.

    They do on the horizon cost, and on any measure if the problem has bonds with uncertain
    payments, such as index-linked bonds.
    """
    declaration = get_measure_declaration(measure)
    if declaration and declaration.runs_to_horizon:
        return True
    instruments = list_non_default_instruments(problem)
    return any(instrument.has_uncertain_payments for instrument in instruments)


def apply_cost(problem: Problem, measure: Rule) -> Problem:
    """Return the problem with `unit_cost` computed by `measure` from its current prices.

    Any earlier unit costs are replaced. The prices are recorded as `costed_price`, and the
    measure's name as the option `cost`. If the costs need paths beyond the year's end, the paths
    are extended first, which can increase the number of scenarios.
    """
    problem = _prepare_for_measure(problem, measure)
    problem = _replace_caveats(problem, measure)

    # Record where the costs come from: which arrays a user has edited, and any measure of the
    # user's own. An edit of `unit_cost` no longer counts, since that array is being replaced.
    edited_arrays = set(problem.meta.edited_arrays) - {"unit_cost"}
    if has_edited_prices(problem):
        edited_arrays.add("price")
        problem = problem.with_notes(
            f"Prices were edited, so the {measure.name} cost was worked out again from them."
        )
    is_built_in = get_measure_declaration(measure) is not None
    problem = problem.with_meta(
        edited_arrays=tuple(sorted(edited_arrays)),
        own_measure=None if is_built_in else measure.name,
    )

    costs = compute_unit_costs(problem, measure)
    problem = problem.assign(unit_cost=costs.variable, costed_price=problem.price.variable.copy())
    return problem.with_options(cost=measure.name)


def _prepare_for_measure(problem: Problem, measure: Rule) -> Problem:
    """Add the arrays that the measure reads besides prices. There are two, with different scopes.

    - *Later paths* are rates after the year's end. The horizon cost needs them. So does any
      measure if some bond's payments are uncertain, as an index-linked bond's or a floater's are.
    - `convexity`, on (auction, bond), is what uncertain prices alone add to the mean unit cost.
      Only the horizon cost subtracts it, and only under a rate model that reprices the curve.

    With several scenarios, the horizon cost also gets a note if later rates are implausibly
    dispersed.
    """
    # Both arrays are the short rate less its mean: `rate_surprise` after the year's end, and
    # `final_deviation` at the year's end, from which the later paths start.
    if needs_later_paths(problem, measure) and "rate_surprise" not in problem:
        if "final_deviation" not in problem:
            raise InputError("The horizon cost needs debtplan's own scenarios. Start from a case.")
        problem = extend_to_horizon(problem)

    declaration = get_measure_declaration(measure)
    if declaration and declaration.runs_to_horizon and problem.sizes["scenario"] > 1:
        rate_model = restore_market(problem).nominal
        notes = diagnose_rate_dispersion(rate_model, later_quarter_times(problem))
        problem = problem.with_notes(*notes)
        # Cost is convex in price, so uncertainty alone raises its mean. That is corrected only
        # where it would bias a choice between fixed-coupon bonds and another kind of debt.
        has_bills = classify_residual(problem).is_decision
        if list_non_default_instruments(problem) or has_bills:
            problem = add_convexity(problem)
    # An averaged problem may have inherited the correction from its tree, but has only one price.
    if problem.is_averaged:
        problem = problem.drop("convexity")
    return problem


def _replace_caveats(problem: Problem, measure: Rule) -> Problem:
    """Replace the notes on any earlier cost measure by the caveats that apply to this one.

    A caveat warns that the measure compares some kind of debt in the problem only roughly.
    """
    declaration = get_measure_declaration(measure)
    caveats = []
    if declaration is None and classify_residual(problem).is_decision:
        caveats.append(
            f"On the cost measure {measure.name}, bills are given the mean unit cost of the "
            "eligible bonds."
        )
    if declaration and declaration.is_undiscounted:
        for instrument in list_non_default_instruments(problem):
            if instrument.undiscounted_caveat:
                caveats.append(instrument.undiscounted_caveat)
    notes = [Diagnostic(caveat, DiagnosticCode.COST_MEASURE) for caveat in caveats]
    return problem.without_notes(DiagnosticCode.COST_MEASURE).with_notes(*notes)


def update_costs(problem: Problem, user_rules: Iterable[Rule] = ()) -> Problem:
    """Return the problem with the unit costs to solve on, after any edit of its prices or costs.

    Costs that a measure produced follow the prices, and are computed again if those were edited.
    Costs that a user wrote or edited are kept, and the option `cost` becomes `USER_COSTS`. A
    warning is given when costs are first found to be edited, or cannot follow edited prices.

    Parameters
    ----------
    problem
        A scenario set, or a result that holds one.
    user_rules
        The user's rules, which are searched for the problem's cost measure.
    """
    name = get_measure_name(problem)
    measure = find_stored_measure(problem, user_rules)
    if "unit_cost" not in problem:
        if measure is None:
            raise InputError("The scenario set has no unit_cost. Add it, or name a cost measure.")
        return apply_cost(problem, measure)
    if "costed_price" not in problem and not problem.is_averaged:  # a user supplied the costs
        return problem.with_options(cost=USER_COSTS)

    has_new_prices = has_edited_prices(problem)
    if measure is None:  # its code is not at hand, so the costs can be neither checked nor updated
        problem = problem.with_options(cost=name)
        if not has_new_prices:
            return problem
        return problem.with_warnings(
            "Prices were edited, and unit_cost was taken as it stands: keep the two in step."
        )
    if _has_unedited_costs(problem, measure):
        return apply_cost(problem, measure) if has_new_prices else problem
    if has_new_prices and _is_costed_at(problem, problem.price, measure):
        # The user edited both arrays consistently, so the costs are still this measure's.
        return apply_cost(problem, measure)

    # The costs were edited, and are the user's from here on.
    if classify_residual(problem).has_cost:
        # Remember the old measure, on which the residual is still to be costed.
        problem = problem.with_meta(edited_from=name)
    problem = problem.drop("costed_price").with_options(cost=USER_COSTS)
    finding = "cannot be shown to be the mean" if problem.is_averaged else "is no longer the"
    return problem.with_warnings(
        f"unit_cost {finding} {name} cost of these bonds, and was taken as it stands. "
        f"To work it out again, solve with cost={name!r}."
    )


def record_costed_sales(problem: Problem, sales: pd.DataFrame) -> Problem:
    """Record past sales in a costed problem, and cost them at the prices that they fetched.

    `sales` is a table of date, bond, nominal and price. The unit costs are updated only if they are
    on a built-in measure, and neither they nor the prices have been edited.
    """
    recorded = record_sales(problem, sales)
    if has_edited_prices(problem) or not has_built_in_costs(problem):
        return recorded
    measure = require_measure(get_measure_name(problem))
    if not problem.is_averaged:
        # With `costed_price` still there, the prices of the sales would be taken for an edit.
        return apply_cost(recorded.drop("costed_price"), measure)

    # An averaged problem's costs are means over a tree that is gone. So they are kept, except for
    # the sales that have been made.
    is_unsold = recorded.sold_count == 0
    costs = recorded.unit_cost.where(is_unsold, compute_unit_costs(recorded, measure))
    recorded = recorded.assign(
        unit_cost=costs.variable, costed_price=recorded.price.variable.copy()
    )
    return record_digest(recorded, "unit_cost")


def has_built_in_costs(problem: Problem) -> bool:
    """Return whether `unit_cost` came from a built-in measure, and has not been edited since."""
    measure = find_stored_measure(problem)
    if measure is None or "unit_cost" not in problem:
        return False
    return _has_unedited_costs(problem, measure)


def _has_unedited_costs(problem: Problem, measure: Rule) -> bool:
    """Return whether `unit_cost` is still what `measure` gave, whatever has become of `price`."""
    if "costed_price" not in problem:
        return False
    if problem.is_averaged:
        # Mean costs cannot be recomputed, but are unedited if they still match their digest. They
        # must also be this measure's, and not those of a namesake: a user's measure may have a
        # built-in one's name. `own_measure` names the user's measure that gave them, if one did.
        was_user_measure = problem.meta.own_measure == measure.name
        is_user_measure = get_measure_declaration(measure) is None
        if was_user_measure == is_user_measure and "unit_cost" in compare_digests(problem).intact:
            return True
    return _is_costed_at(problem, problem.costed_price, measure)


def _is_costed_at(problem: Problem, price: xr.DataArray, measure: Rule) -> bool:
    """Return whether `measure`, run at these prices, reproduces the problem's `unit_cost`.

    Only past and eligible sales are compared.
    """
    costs = compute_unit_costs(problem.assign(price=price), measure)
    return is_close_where_used(problem, problem.unit_cost, costs)
