"""A scenario set made ready for a model: built from a case or checked, and costed."""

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

    Parameters
    ----------
    case
        A case, from `load_case`.
    date
        The day of the review. By default it is the year's start.
    sold
        What was sold before then: a file, or a table with date, bond, nominal and price.
    earlier
        The plan of the review before. In the past, decisions of your own stay as it made them.
    **options
        Changes to the case's options. `cost` may be a name, or a cost measure of your own.

    Returns
    -------
    xarray.Dataset
        The scenario set, which holds all that a model needs.

    Examples
    --------
    >>> import debtplan as dp
    >>> dp.build_scenarios(dp.load_case("example"), steps=2).sizes["scenario"]
    9
    """
    problem = build_problem(case, date, sold, options)
    return encode(
        problem if earlier is None else carry_from_plan(read_plan_result(earlier), problem)
    )


def build_problem(
    case: Case, date: DateLike | None, sold: Sales | None, changes: Mapping[str, object]
) -> Problem:
    require_case(case)
    options, own_measures = apply_option_changes(case.options, changes)
    measure = require_measure(options.cost, own_measures)
    day = case.start if date is None else as_day(date)
    sales, notes = (None, []) if sold is None else read_sales_before(day, sold, case.sale_terms)
    problem = price_scenarios(case, day, options, sales).with_notes(*notes)
    return record_digests(select_bucket(apply_cost(problem, measure), options.bucket))


def decode_scenarios(scenarios: xr.Dataset) -> Problem:
    """Decode a scenario set, or any result that holds one."""
    if not isinstance(scenarios, xr.Dataset):
        raise InputError("Expected a scenario set. Make one with build_scenarios(case).")
    return decode(scenarios)


def validate_scenarios(given: Problem) -> Problem:
    """Return the scenario set of `given`, once it and each of its instruments is in order."""
    problem = validate_problem(strip_results(given))
    validate_bills(problem)
    for instrument in list_non_default_instruments(problem):
        instrument.denomination.validate(problem)
    return problem


def prepare_scenarios(
    given: Problem, changes: Mapping[str, object], rules: Iterable[Rule], is_fresh: bool = False
) -> Problem:
    """Return a checked scenario set, with `changes` made to its options and its costs current.

    A set `is_fresh` if no user has held it since it was built, so that it has no edit to find.
    """
    problem = validate_scenarios(given)
    stored = problem.options
    fixed = list(SCENARIO_OPTIONS)
    if "rate_surprise" in problem:
        fixed.append("horizon")
    if "rule" in given and stored.decisions != "multi-stage":  # such a plan has lost its tree
        fixed.append("decisions")
    options, own_measures = revise_stored_options(stored, changes, fixed, "These scenarios were")

    edits = Edits() if is_fresh else find_edits(problem)
    problem = problem.with_meta(edited_arrays=edits.arrays)
    problem = problem.with_warnings(*edits.warnings, *list_zero_weight_warnings(problem))
    if is_made_from_case(problem):
        problem = problem.with_notes(*diagnose_unrecorded_eligibility(problem))

    if measure := _choose_measure_to_apply(problem, options, changes, [*own_measures, *rules]):
        for instrument in list_non_default_instruments(problem):
            problem = instrument.denomination.change_assumptions(problem, options)
        was_averaged = problem.is_averaged
        problem = apply_cost(problem.with_meta(options=options.all_set()), measure)
        if was_averaged and "rule" in given:
            problem = problem.with_notes(_MEAN_PRICE_NOTE)
    else:
        problem = problem if is_fresh else update_costs(problem, rules)
        problem = problem.with_meta(options=options.but(cost=get_measure_name(problem)).all_set())
    return select_bucket(problem, options.bucket)


def _choose_measure_to_apply(
    problem: Problem, options: Options, changes: Mapping[str, object], own: list[Rule]
) -> Rule | None:
    """Return the measure on which `changes` call for new costs, or None if they do not."""
    stored = problem.options
    if any(getattr(options, key) != getattr(stored, key) for key in _COST_ASSUMPTIONS):
        return require_measure(options.cost, own)
    if changes.get("cost") is None:
        return None
    measure = require_measure(options.cost, own)
    # Mean costs cannot be worked out again from mean prices, so naming their measure keeps them,
    # provided that nothing has changed since they were averaged.
    is_as_averaged = problem.is_averaged and not problem.meta.edited_arrays
    if is_as_averaged and measure is find_stored_measure(problem) and has_built_in_costs(problem):
        return None
    return measure
