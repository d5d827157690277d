"""The narrower views that models take of a scenario set."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.scenarios.arrays import noted
from debtplan.scenarios.optional import (
    OPTIONAL_RESULTS,
    has,
    has_free_split,
    ours,
    with_ours,
    without_ours,
)
from debtplan.scenarios.sales import sold_nominal

DECIDED = ("selected", "cash", "nominal", "cost", "rule")


FRESH = ("fresh_paths", "fresh_expected_cost", "fresh_sd", "fresh_var", "fresh_cvar", "fresh_car")
RESULTS = (
    "status", "objective", "bound", "proven_gap", "solver_version", "expected_cost", "sd", "var",
    "cvar", "car", "total_cvar", "breaches", "seconds", "own_arrays", "plan_notes", "fingerprint",
    "changed", "keeping_costs", *FRESH,
)  # fmt: skip


def undecided(plan: xr.Dataset) -> xr.Dataset:
    """The scenario set that a plan was made from."""
    added = [*DECIDED, *plan.attrs.get("own_arrays", "").split()]
    scenarios = plan.drop_dims(["rule", "point"], errors="ignore").drop_vars(added, errors="ignore")
    scenarios = without_ours(scenarios, OPTIONAL_RESULTS)
    scenarios.attrs = {k: v for k, v in scenarios.attrs.items() if k not in RESULTS}
    return scenarios.assign_attrs(kind="scenarios")


def for_bucket(scenarios: xr.Dataset, bucket: str | None) -> xr.Dataset:
    """One bucket's part. What the others have sold still counts towards each bond's limits."""
    if bucket is None or list(scenarios.remit.values) == [bucket]:
        return scenarios
    mine = scenarios.bucket == bucket
    if not mine.any():
        known = dict.fromkeys(scenarios.bucket.values)
        raise InputError(f"No auction is in a bucket {bucket!r}. {suggest(bucket, known)}")
    nominal = sold_nominal(scenarios).where(~mine)
    uses = scenarios.sold_count.where(~mine).sum("auction")
    part = _practice_within(_with_own_amount(scenarios, bucket), mine).assign(
        stock_cap=(scenarios.stock_cap - nominal.sum("auction")).clip(min=0),
        max_uses=(scenarios.max_uses - uses).clip(min=0),
        maturity_min=0.0,
        maturity_max=np.inf,
    )
    return part.isel(auction=mine.values).sel(remit=[bucket]).assign_attrs(bucket=bucket)


def _with_own_amount(scenarios: xr.Dataset, bucket: str) -> xr.Dataset:
    if has_free_split(scenarios) and (ours(scenarios, "amount_max") > scenarios.amount).loc[bucket]:
        raise InputError(
            f"The amount of the {bucket} bucket is decided with the others', so it cannot be "
            "planned alone. Leave out --bucket, or give it one amount."
        )
    return without_ours(scenarios, ["total_amount", "amount_max", "bills_min", "bills_max"])


def _practice_within(s: xr.Dataset, mine: xr.DataArray) -> xr.Dataset:
    """A bond rests after other buckets' past sales, and they may yet serve a band of supply."""
    if has(s, "rest_days"):
        sold = s.sold_count.where(~mine, 0).rename(auction="sale").drop_vars(["date", "bucket"])
        apart = abs(s.date - xr.DataArray(s.date.values, dims="sale")) / np.timedelta64(1, "D")
        resting = ((sold > 0) & (apart < ours(s, "rest_days"))).any("sale")
        s = s.assign(eligible=s.eligible & ~(resting & ~s.past))
    if has(s, "supply_least"):
        band = (ours(s, "supply_shortest") < s.years) & (s.years <= ours(s, "supply_longest"))
        others, grid = band & ~mine, ["auction", "bond"]
        sold, served = (s.sold_cash * others).sum(grid), (others & s.eligible & ~s.past).any(grid)
        least, most = ((ours(s, f"supply_{end}") - sold).clip(min=0) for end in ("least", "most"))
        s = with_ours(s, {"supply_least": least.where(~served, 0), "supply_most": most})
        if (served & (band & mine & s.eligible).any(grid)).any():
            s = noted(s, "Other buckets share a [[supply]] band: this plan alone cannot assure it.")
    return s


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


def with_foresight(scenarios: xr.Dataset) -> xr.Dataset:
    own_node = xr.zeros_like(scenarios.node, dtype=np.int32) + np.arange(
        scenarios.sizes["scenario"]
    )
    return scenarios.assign(node=own_node)
