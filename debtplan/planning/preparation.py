"""Make a scenario set ready for a model.

`build_scenarios` makes a set from a case. A user may then save it, edit it or change its options,
so before each solve `prepare_scenarios` validates it again and brings its costs up to date.
"""

from collections.abc import Iterable, Mapping
from typing import Unpack

import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case, require_case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import SCENARIO_OPTIONS, Options
from debtplan.inputs.tables.dates import DateLike, as_day
from debtplan.instruments.bills import validate_bills
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.costing import apply_cost, has_built_in_costs, update_costs
from debtplan.models.auctions.measures import find_stored_measure, get_measure_name, require_measure
from debtplan.models.reconciliation import read_plan_result
from debtplan.planning.options import apply_option_changes, revise_stored_options
from debtplan.planning.user_decisions import carry_from_plan
from debtplan.problem.codec import decode, encode
from debtplan.problem.digests import record_digests
from debtplan.problem.problem import Problem
from debtplan.problem.validation import list_zero_weight_warnings, validate_problem
from debtplan.problem.views import select_bucket, strip_results
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.edits import Edits, find_edits, is_made_from_case
from debtplan.scenarios.eligibility import diagnose_unrecorded_eligibility
from debtplan.scenarios.sales import Sales, read_sales_before

# A change in any of these options means that every sale must be costed again.
_COST_ASSUMPTIONS = ("horizon", "term_premium_bp", "inflation_premium_bp")
_MEAN_PRICE_NOTE = (
    "A mean-price plan holds only mean prices, so its costs were worked out again at those. They "
    "differ a little from the mean costs, which a solve from the whole scenario set gives."
)


def build_scenarios(
    case: Case,
    date: DateLike | None = None,
    sold: Sales | None = None,
    *,
    earlier: xr.Dataset | None = None,
    **options: Unpack[PlanOptions],
) -> xr.Dataset:
    """Fit the rate model to a case's yields, grow its scenarios, and price and cost every sale.

    Only yields dated before the review are used. The result also holds the remit and the options,
    so it can be saved, edited and solved without the case.

    Parameters
    ----------
    case
        A case, from `load_case`.
    date
        The day of the review. By default it is the year's start.
    sold
        What was sold before then: a file, or a table with date, bond, nominal and price. A plan
        needs it once any auction has been held.
    earlier
        The plan of the review before. Any decision variables of your own keep the values that it
        gave them for the days before `date`.
    **options
        Changes to the case's options. `cost` may be a name, or a cost measure of your own.

    Returns
    -------
    xarray.Dataset
        The scenario set. Its main arrays are `price` and `unit_cost` on (auction, scenario, bond),
        each scenario's `probability`, and the `node` of the tree at each auction.

    Raises
    ------
    InputError
        If an option, the date or the sales are at fault, or the yields do not allow a fit.

    Examples
    --------
    A lattice of two steps has three branches at each, and so nine scenarios.

    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=2, bucket="medium")
    >>> scenarios.sizes["auction"], scenarios.sizes["scenario"]
    (4, 9)
    """
    problem = build_problem(case, date, sold, options)
    if earlier is not None:
        problem = carry_from_plan(read_plan_result(earlier), problem)
    return encode(problem)


def build_problem(
    case: Case, date: DateLike | None, sold: Sales | None, changes: Mapping[str, object]
) -> Problem:
    """Return the scenario set that `build_scenarios` describes, as a decoded `Problem`."""
    require_case(case)
    options, user_measures = apply_option_changes(case.options, changes)
    measure = require_measure(options.cost, user_measures)
    review_date = case.start if date is None else as_day(date)
    past_sales = None
    notes: list[str] = []
    if sold is not None:
        past_sales, notes = read_sales_before(review_date, sold, case.sale_terms)

    problem = price_scenarios(case, review_date, options, past_sales).with_notes(*notes)
    problem = apply_cost(problem, measure)
    # The digests let a later solve tell which arrays the user has edited.
    return record_digests(select_bucket(problem, options.bucket))


def decode_scenarios(scenarios: xr.Dataset) -> Problem:
    """Decode what a user has passed as a scenario set, which may be any result that holds one."""
    if not isinstance(scenarios, xr.Dataset):
        raise InputError("Expected a scenario set. Make one with build_scenarios(case).")
    return decode(scenarios)


def validate_scenarios(given: Problem) -> Problem:
    """Return the scenario set within `given`, without any results, once it is seen to be valid."""
    problem = validate_problem(strip_results(given))
    validate_bills(problem)
    for instrument in list_non_default_instruments(problem):
        instrument.denomination.validate(problem)
    return problem


def prepare_scenarios(
    given: Problem,
    changes: Mapping[str, object],
    rules: Iterable[Rule],
    is_newly_built: bool = False,
) -> Problem:
    """Return a validated scenario set, with its options changed and its costs up to date.

    Parameters
    ----------
    given
        A scenario set, or any result that holds one.
    changes
        Changes to its options.
    rules
        The model's rules, among which any user-defined cost measure is looked for.
    is_newly_built
        Whether no user has held the set since it was built, so that it has no edits to look for.
    """
    problem = validate_scenarios(given)
    is_result = "rule" in given
    fixed = _list_fixed_options(problem, is_result)
    options, user_measures = revise_stored_options(
        problem.options, changes, fixed, subject="These scenarios were"
    )

    edits = Edits() if is_newly_built else find_edits(problem)
    problem = problem.with_meta(edited_arrays=edits.arrays)
    problem = problem.with_warnings(*edits.warnings, *list_zero_weight_warnings(problem))
    if is_made_from_case(problem):
        problem = problem.with_notes(*diagnose_unrecorded_eligibility(problem))

    if measure := _choose_measure_to_apply(problem, options, changes, [*user_measures, *rules]):
        for instrument in list_non_default_instruments(problem):
            problem = instrument.denomination.change_assumptions(problem, options)
        was_averaged = problem.is_averaged
        problem = apply_cost(problem.with_meta(options=options.all_set()), measure)
        if was_averaged and is_result:
            problem = problem.with_notes(_MEAN_PRICE_NOTE)
    else:
        # The measure stays, but its costs must follow any edits to prices.
        if not is_newly_built:
            problem = update_costs(problem, rules)
        options_in_force = options.but(cost=get_measure_name(problem))
        problem = problem.with_meta(options=options_in_force.all_set())
    return select_bucket(problem, options.bucket)


def _list_fixed_options(problem: Problem, is_result: bool) -> list[str]:
    """Return the options that cannot change, because the set's arrays were made with them.

    `is_result` says that the set was taken from a plan or a frontier.
    """
    fixed = list(SCENARIO_OPTIONS)
    if "rate_surprise" in problem:  # its paths have been extended to this horizon
        fixed.append("horizon")
    if is_result and problem.options.decisions != "multi-stage":  # its tree has been replaced
        fixed.append("decisions")
    return fixed


def _choose_measure_to_apply(
    problem: Problem, options: Options, changes: Mapping[str, object], rules: list[Rule]
) -> Rule | None:
    """Return the measure by which to cost every sale again, or None if `changes` need no new costs.

    New costs are needed if an assumption behind them changes, or if the caller names a measure.
    `options` are those of `problem` with the `changes` made, and `rules` holds any user-defined
    cost measure.
    """
    stored = problem.options
    if any(getattr(options, key) != getattr(stored, key) for key in _COST_ASSUMPTIONS):
        return require_measure(options.cost, rules)
    if changes.get("cost") is None:
        return None

    measure = require_measure(options.cost, rules)
    # A mean-price plan holds mean costs, which cannot be worked out again from its mean prices.
    # So naming the measure that it already has keeps them, provided that nothing has been edited.
    has_mean_costs = problem.is_averaged and not problem.meta.edited_arrays
    if has_mean_costs and measure is find_stored_measure(problem) and has_built_in_costs(problem):
        return None
    return measure
