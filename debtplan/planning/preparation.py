"""Making a costed scenario set from a case, and the narrower views that models take of one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError, suggest
from debtplan.files import PathLike
from debtplan.inputs.case.loading import Case
from debtplan.inputs.case.records import read_sales
from debtplan.inputs.settings import SCENARIO_OPTIONS, Options, Reading
from debtplan.inputs.tables.dates import DateLike, as_day
from debtplan.inputs.tables.table import refuse
from debtplan.models.costs import require_measure, with_cost, with_current_costs
from debtplan.scenarios.arrays import described, noted
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.validation import validated

Sales: TypeAlias = pd.DataFrame | PathLike
DECIDED = ("selected", "cash", "nominal", "cost", "rule")
RESULTS = (
    "status", "objective", "bound", "proven_gap", "solver_version", "expected_cost", "sd", "var",
    "cvar", "car", "total_cvar", "breaches", "seconds", "own_arrays", "plan_notes", "fingerprint",
)  # fmt: skip


def build_scenarios(
    case: Case, date: DateLike | None = None, sold: Sales | None = None, **options: Any
) -> xr.Dataset:
    """The scenario set for a review on `date`, by default the year's start.

    `sold` is what was sold before then: a file, or a table with date, bond, nominal and price.
    Keywords are options, such as `steps=3`; `cost` may be a name or a cost measure of your own.
    """
    if not isinstance(case, Case):
        raise InputError("build_scenarios takes a case. Load one with load_case(path).")
    own, settings = split_measure(case.options, options)
    measure = require_measure(settings.cost, own)
    day = case.start if date is None else as_day(date)
    sales, notes = None, list[str]()
    if sold is not None:
        sales, notes = sales_before(
            day, sold, case.start, case.bonds.index, case.buckets, case.reading
        )
    scenarios = noted(price_scenarios(case, day, settings, sales), *notes)
    return described(for_bucket(with_cost(scenarios, measure), settings.bucket))


def split_measure(base: Options, changes: dict[str, Any]) -> tuple[list[Rule], Options]:
    """Options with `changes` made, and the user's own cost measure if that is one of them."""
    if isinstance(measure := changes.get("cost"), Rule):
        return [measure], base.but(**changes | {"cost": measure.name})
    return [], base.but(**changes)


def sales_before(
    day: np.datetime64,
    sold: Sales,
    start: np.datetime64,
    bonds: Iterable[str],
    buckets: Iterable[str],
    reading: Reading,
) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    if isinstance(sold, pd.DataFrame):
        if absent := {"date", "bond", "nominal", "price"} - set(sold):
            raise InputError(f"The table of sales lacks {', '.join(sorted(absent))}. Add them.")
        sales = sold.assign(date=pd.to_datetime(sold.date))
        sound = (sales.nominal > 0) & (sales.price > 0) & sales.date.notna()
        refuse(sales[~sound], "a sale needs a date, and a nominal and a price above zero.")
    else:
        sales = read_sales(Path(sold), bonds, list(buckets), reading, notes)
    refuse(
        sales[sales.date < start],
        f"the sale of {{date}} is before the year began on {start}. Remove it.",
    )
    if later := int((sales.date >= day).sum()):
        notes.append(f"Left out {later} of the sales given, which are dated {day} or later.")
    return sales[sales.date < day], notes


def for_bucket(scenarios: xr.Dataset, bucket: str | None) -> xr.Dataset:
    """One bucket's part. What the others have sold still counts towards each bond's limits."""
    if bucket is None or list(scenarios.remit.values) == [bucket]:
        return scenarios
    mine = scenarios.bucket == bucket
    if not mine.any():
        known = dict.fromkeys(scenarios.bucket.values)
        raise InputError(f"No auction is in a bucket {bucket!r}. {suggest(bucket, known)}")
    nominal = (PAR * scenarios.sold_cash / scenarios.price.isel(scenario=0, drop=True)).where(~mine)
    uses = scenarios.sold_count.where(~mine).sum("auction")
    part = scenarios.assign(
        stock_cap=(scenarios.stock_cap - nominal.sum("auction")).clip(min=0),
        max_uses=(scenarios.max_uses - uses).clip(min=0),
        maturity_min=0.0,
        maturity_max=np.inf,
    )
    return part.isel(auction=mine.values).sel(remit=[bucket]).assign_attrs(bucket=bucket)


def undecided(plan: xr.Dataset) -> xr.Dataset:
    """The scenario set that a plan was made from."""
    added = [*DECIDED, *plan.attrs.get("own_arrays", "").split()]
    scenarios = plan.drop_dims(["rule", "point"], errors="ignore").drop_vars(added, errors="ignore")
    scenarios.attrs = {k: v for k, v in plan.attrs.items() if k not in RESULTS}
    return scenarios.assign_attrs(kind="scenarios")


def prepared(
    given: xr.Dataset, changes: dict[str, Any], rules: Iterable[Rule]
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
    recost = changes.get("cost") is not None or changed & {"horizon", "term_premium_bp"}
    if not recost:
        scenarios = with_current_costs(scenarios, rules)
        options = options.but(cost=scenarios.attrs["cost"])
    scenarios = scenarios.assign_attrs(options.as_attrs())
    if recost:
        scenarios = with_cost(scenarios, require_measure(options.cost, [*own, *rules]))
    return for_bucket(scenarios, options.bucket), options


def at_mean_prices(scenarios: xr.Dataset) -> xr.Dataset:
    """One scenario, in which every price and cost is its expected value (section 3.3)."""
    varying = [name for name, array in scenarios.data_vars.items() if "scenario" in array.dims]
    means = {
        name: (scenarios[name] * scenarios.probability).sum("scenario", skipna=False)
        for name in varying
        if scenarios[name].dtype.kind == "f" and name not in ("probability", "costed_price")
    }
    single = scenarios.isel(scenario=[0]).drop_vars("costed_price", errors="ignore")
    single = single.assign(
        {name: mean.broadcast_like(single[name]) for name, mean in means.items()}
    )
    return single.assign(probability=xr.ones_like(single.probability))
