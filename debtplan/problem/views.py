"""The narrower views that models take of a scenario set."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError, suggest_alternatives
from debtplan.problem.attributes import RESULT_ATTRS
from debtplan.problem.kinds import OPTIONAL_ARRAYS
from debtplan.problem.problem import USER_PREFIX, Problem


def strip_results(problem: Problem) -> Problem:
    """Return the scenario set from which a plan, a frontier or a strategy was made."""
    results = [name for name, array in problem.schema.items() if array.role == "result"]
    dims = ("rule", "point", "variant") if problem.kind == "strategy" else ("rule", "point")
    stripped = strip_user_arrays(problem).drop(*results).drop_dims(*dims)
    return stripped.drop_attrs(*RESULT_ATTRS).with_meta(plan_notes=(), breaches=())


def strip_user_arrays(plan: Problem) -> Problem:
    """Leave out the values of the user's variables and expressions."""
    stripped = plan.drop(*map(user_array_key, plan.meta.own_arrays))
    return stripped.with_meta(own_arrays=(), own_decisions=())


def user_array_key(name: str) -> str:
    """Return the key under which a year's problem holds a user's array of this name."""
    return USER_PREFIX + name if name in OPTIONAL_ARRAYS else name


def select_bucket(problem: Problem, bucket: str | None) -> Problem:
    """Return one bucket's part. What the others have sold still counts towards bonds' limits."""
    if bucket is None or list(problem.remit.values) == [bucket]:
        return problem
    in_bucket = problem.bucket == bucket
    if not in_bucket.any():
        known = dict.fromkeys(problem.bucket.values)
        raise InputError(
            f"No auction is in a bucket {bucket!r}. {suggest_alternatives(bucket, known)}"
        )
    if problem.free_split and (problem.amount_max > problem.amount).loc[bucket]:
        raise InputError(
            f"The amount of the {bucket} bucket is decided with the others', so it cannot be "
            "planned alone. Leave out --bucket, or give it one amount."
        )

    nominal_elsewhere = problem.sold_nominal.where(~in_bucket).sum("auction")
    sales_elsewhere = problem.sold_count.where(~in_bucket).sum("auction")
    part = problem.drop(*(name for name, array in problem.schema.items() if array.whole_remit))
    part = _apportion_supply(_exclude_resting_bonds(part, in_bucket), in_bucket).assign(
        stock_cap=(problem.stock_cap - nominal_elsewhere).clip(min=0),
        max_uses=(problem.max_uses - sales_elsewhere).clip(min=0),
        maturity_min=0.0,
        maturity_max=np.inf,
    )
    data = part.data.isel(auction=in_bucket.values).sel(remit=[bucket])
    return part.with_data(data).with_options(bucket=bucket)


def _exclude_resting_bonds(problem: Problem, in_bucket: xr.DataArray) -> Problem:
    """A bond that another bucket has just sold is not eligible until it has rested."""
    sold = problem.sold_count.where(~in_bucket, 0).variable > 0
    sold_at = xr.Variable(("sale", "bond"), sold.transpose("auction", "bond").values)
    dates = problem.date.variable
    days_apart = abs(dates - xr.Variable("sale", dates.values)) / np.timedelta64(1, "D")
    resting = (sold_at & (days_apart < problem.rest_days.variable)).any("sale")
    eligible = problem.eligible.variable & ~(resting & ~problem.past.variable)
    return problem.assign(eligible=eligible)


def _apportion_supply(problem: Problem, in_bucket: xr.DataArray) -> Problem:
    """Other buckets have supplied part of each band of maturity, and may yet supply the rest."""
    if "supply_least" not in problem:
        return problem
    sales = ["auction", "bond"]
    in_band = (problem.supply_shortest < problem.years) & (problem.years <= problem.supply_longest)
    elsewhere = in_band & ~in_bucket
    sold_elsewhere = (problem.sold_cash * elsewhere).sum(sales)
    open_elsewhere = (elsewhere & problem.eligible & ~problem.past).any(sales)
    open_here = (in_band & in_bucket & problem.eligible).any(sales)
    if (open_elsewhere & open_here).any():
        problem = problem.with_notes(
            "Other buckets share a [[supply]] band: this plan alone cannot assure it."
        )
    return problem.assign(
        supply_least=(problem.supply_least - sold_elsewhere).clip(min=0).where(~open_elsewhere, 0),
        supply_most=(problem.supply_most - sold_elsewhere).clip(min=0),
    )


def average_scenarios(problem: Problem) -> Problem:
    """Return one scenario, in which every price and cost is its expected value (section 3.3)."""
    single = problem.isel(scenario=[0])
    means = {
        str(name): (array * problem.probability)
        .sum("scenario", skipna=False)
        .broadcast_like(single[str(name)])
        for name, array in problem.data.data_vars.items()
        if "scenario" in array.dims and array.dtype.kind == "f"
    }
    return single.assign(means).assign(probability=xr.ones_like(single.probability))


def fix_calendar(problem: Problem) -> Problem:
    """Put every scenario in one node, so that each decision is made at the outset."""
    return problem.assign(node=xr.zeros_like(problem.node, dtype=np.int32))


def allow_foresight(problem: Problem) -> Problem:
    """Give every scenario a node of its own, which lifts non-anticipativity."""
    own_node = np.arange(problem.sizes["scenario"])
    return problem.assign(node=xr.zeros_like(problem.node, dtype=np.int32) + own_node)
