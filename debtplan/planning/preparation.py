"""A scenario set made ready for a model: built from a case or checked, and costed."""

from collections.abc import Iterable

import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case, require_case
from debtplan.inputs.case.options import SCENARIO_OPTIONS, Options
from debtplan.inputs.tables.dates import DateLike, as_day
from debtplan.models.costs import cautioned, require_measure, with_cost, with_current_costs
from debtplan.scenarios.arrays import described, noted
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.edits import ignored_edits, unrecorded_doubts
from debtplan.scenarios.linked import with_premium
from debtplan.scenarios.optional import has
from debtplan.scenarios.sales import Sales, sales_before
from debtplan.scenarios.validation import validated, weightless
from debtplan.scenarios.views import for_bucket, undecided


def build_scenarios(
    case: Case, date: DateLike | None = None, sold: Sales | None = None, **options: object
) -> xr.Dataset:
    """The scenario set for a review on `date`, by default the year's start.

    `sold` is what was sold before then: a file, or a table with date, bond, nominal and price.
    Keywords are options, such as `steps=3`; `cost` may be a name or a cost measure of your own.
    """
    require_case(case)
    own, settings = split_measure(case.options, options)
    measure = require_measure(settings.cost, own)
    day = case.start if date is None else as_day(date)
    sales, notes = None, list[str]()
    if sold is not None:
        sales, notes = sales_before(day, sold, case.sale_terms)
    scenarios = noted(price_scenarios(case, day, settings, sales), *notes)
    return described(for_bucket(with_cost(scenarios, measure), settings.bucket))


def split_measure(base: Options, changes: dict[str, object]) -> tuple[list[Rule], Options]:
    """Options with `changes` made, and the user's own cost measure if that is one of them."""
    if isinstance(measure := changes.get("cost"), Rule):
        return [measure], base.but(**changes | {"cost": measure.name})
    return [], base.but(**changes)


def prepared(
    given: xr.Dataset, changes: dict[str, object], rules: Iterable[Rule]
) -> tuple[xr.Dataset, Options]:
    """A checked scenario set, with its own options and `changes` to them applied."""
    scenarios = validated(undecided(given) if isinstance(given, xr.Dataset) else given)
    stored = Options.from_attrs(scenarios.attrs)
    own, options = split_measure(stored, changes)
    changed = {key for key in Options.model_fields if getattr(options, key) != getattr(stored, key)}
    shaping = {*SCENARIO_OPTIONS, *(["horizon"] if "rate_surprise" in scenarios else [])}
    if "rule" in given.coords and stored.decisions != "multi-stage":
        shaping.add("decisions")  # such a plan has lost its tree
    if "solver" in changed and changes.get("solver_options") is None:
        options = options.but(solver_options={})
    for key in changed & shaping:
        raise InputError(
            f"These scenarios were made with {key} = {getattr(stored, key)}, which cannot change "
            f"now. Start from the case to have {key} = {getattr(options, key)}."
        )
    scenarios = cautioned(scenarios, *ignored_edits(scenarios), *weightless(scenarios))
    if doubts := unrecorded_doubts(scenarios):
        scenarios = noted(scenarios, *doubts)
    if "inflation_premium_bp" in changed and has(scenarios, "index_unknown"):
        scenarios = with_premium(
            scenarios, (options.inflation_premium_bp or 0) - (stored.inflation_premium_bp or 0)
        )
    recost = changes.get("cost") is not None or changed & {
        "horizon",
        "term_premium_bp",
        "inflation_premium_bp",
    }
    if not recost:
        scenarios = with_current_costs(scenarios, rules)
        options = options.but(cost=scenarios.attrs["cost"])
    scenarios = scenarios.assign_attrs(options.as_attrs())
    if recost:
        scenarios = with_cost(scenarios, require_measure(options.cost, [*own, *rules]))
    return for_bucket(scenarios, options.bucket), options
