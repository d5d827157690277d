"""Derive from a problem the variations that the models solve.

Each function returns a new problem: a result without its decisions, one bucket's part of the year,
or the same scenarios under a different assumption about what each decision may depend on.
"""

import numpy as np
import xarray as xr

from debtplan.errors import InputError, suggest_alternatives
from debtplan.problem.attributes import RESULT_ATTRS
from debtplan.problem.kinds import OPTIONAL_ARRAYS
from debtplan.problem.problem import USER_PREFIX, Problem


def strip_results(problem: Problem) -> Problem:
    """Return the scenario set from which a plan, a frontier or a strategy was made.

    Everything that a solve added is removed, so that the set can be solved again.
    """
    result_arrays = [name for name, array in problem.schema.items() if array.role == "result"]
    result_dims = ["rule", "point"]
    if problem.kind == "strategy":
        result_dims.append("variant")
    stripped = strip_user_arrays(problem).drop(*result_arrays).drop_dims(*result_dims)
    return stripped.drop_attrs(*RESULT_ATTRS).with_meta(plan_notes=(), breaches=())


def strip_user_arrays(plan: Problem) -> Problem:
    """Return a result without the solved values of the user's variables and expressions."""
    keys = [user_array_key(name) for name in plan.meta.own_arrays]
    return plan.drop(*keys).with_meta(own_arrays=(), own_decisions=())


def user_array_key(name: str) -> str:
    """Return the key under which a year's problem holds a user's array of this name.

    Examples
    --------
    >>> user_array_key("green"), user_array_key("rest_days")
    ('green', 'own/rest_days')
    """
    return USER_PREFIX + name if name in OPTIONAL_ARRAYS else name


def select_bucket(problem: Problem, bucket: str | None) -> Problem:
    """Return the part of a scenario set that concerns one bucket, so that it can be planned alone.

    The other buckets' auctions are removed, but what they have already sold still counts towards
    each bond's cap on stock, its number of uses and its rest, and towards each band of supply.
    Limits on the remit as a whole are dropped: its total and ranges, the change in bills, and the
    average maturity of all sales. With a `bucket` of None, the problem is returned as it is.

    Raises
    ------
    InputError
        If the bucket has no auction, or if its amount is a range in a free split.
    """
    if bucket is None or list(problem.remit.values) == [bucket]:
        return problem
    in_bucket = problem.bucket == bucket  # on auction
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

    nominal_sold_elsewhere = problem.sold_nominal.where(~in_bucket).sum("auction")
    uses_elsewhere = problem.sold_count.where(~in_bucket).sum("auction")
    whole_remit_arrays = [name for name, array in problem.schema.items() if array.whole_remit]

    part = problem.drop(*whole_remit_arrays)
    part = _exclude_resting_bonds(part, in_bucket)
    part = _apportion_supply(part, in_bucket)
    part = part.assign(
        stock_cap=(problem.stock_cap - nominal_sold_elsewhere).clip(min=0),
        max_uses=(problem.max_uses - uses_elsewhere).clip(min=0),
        maturity_min=0.0,
        maturity_max=np.inf,
    )
    data = part.data.isel(auction=in_bucket.values).sel(remit=[bucket])
    return part.with_data(data).with_options(bucket=bucket)


def _exclude_resting_bonds(problem: Problem, in_bucket: xr.DataArray) -> Problem:
    """Make a bond ineligible at coming auctions within `rest_days` of its sale by another bucket.

    The rule on rest will not see those sales, since their auctions are about to be removed.
    `in_bucket` marks the auctions that will stay.
    """
    # Each auction is compared with every other. The dimension "sale" is a second copy of "auction".
    sold_elsewhere = problem.sold_count.where(~in_bucket, 0).variable > 0
    was_sold = xr.Variable(("sale", "bond"), sold_elsewhere.transpose("auction", "bond").values)
    auction_dates = problem.date.variable
    sale_dates = xr.Variable("sale", auction_dates.values)
    days_apart = abs(auction_dates - sale_dates) / np.timedelta64(1, "D")

    is_resting = (was_sold & (days_apart < problem.rest_days.variable)).any("sale")
    is_excluded = is_resting & ~problem.past.variable
    return problem.assign(eligible=problem.eligible.variable & ~is_excluded)


def _apportion_supply(problem: Problem, in_bucket: xr.DataArray) -> Problem:
    """Reduce the limits on each band of supply to the part that falls to one bucket.

    What the other buckets have already sold in a band comes off its minimum and its maximum. If
    they can still sell in it, they might supply the rest, so this bucket has no minimum there.
    `in_bucket` marks this bucket's auctions.
    """
    if "supply_least" not in problem:
        return problem
    sale_dims = ["auction", "bond"]
    in_band = (problem.supply_shortest < problem.years) & (problem.years <= problem.supply_longest)
    in_band_elsewhere = in_band & ~in_bucket

    # Each of these is on supply_band.
    sold_elsewhere = (problem.sold_cash * in_band_elsewhere).sum(sale_dims)
    others_can_supply = (in_band_elsewhere & problem.eligible & ~problem.past).any(sale_dims)
    this_can_supply = (in_band & in_bucket & problem.eligible).any(sale_dims)

    if (others_can_supply & this_can_supply).any():
        problem = problem.with_notes(
            "Other buckets share a [[supply]] band: this plan alone cannot assure it."
        )
    remaining_minimum = (problem.supply_least - sold_elsewhere).clip(min=0)
    remaining_maximum = (problem.supply_most - sold_elsewhere).clip(min=0)
    return problem.assign(
        supply_least=remaining_minimum.where(~others_can_supply, 0), supply_most=remaining_maximum
    )


def average_scenarios(problem: Problem) -> Problem:
    """Return a problem with one scenario, in which every price and cost is its expected value.

    This is the data of the deterministic model, in section 3.3 of the paper. Each floating-point
    array on `scenario` becomes its probability-weighted mean. Any other, such as `node`, keeps its
    values from the first scenario.
    """
    single = problem.isel(scenario=[0])
    means = {}
    for key, array in problem.data.data_vars.items():
        if "scenario" in array.dims and array.dtype.kind == "f":
            name = str(key)
            mean = (array * problem.probability).sum("scenario", skipna=False)
            means[name] = mean.broadcast_like(single[name])
    return single.assign(means).assign(probability=xr.ones_like(single.probability))


def fix_calendar(problem: Problem) -> Problem:
    """Put every scenario in one node, so that all decisions are first-stage, with no recourse."""
    return problem.assign(node=xr.zeros_like(problem.node, dtype=np.int32))


def allow_foresight(problem: Problem) -> Problem:
    """Give every scenario a node of its own at each auction, which relaxes non-anticipativity."""
    scenario_numbers = np.arange(problem.sizes["scenario"])
    zeros = xr.zeros_like(problem.node, dtype=np.int32)  # on (auction, scenario)
    return problem.assign(node=zeros + scenario_numbers)
