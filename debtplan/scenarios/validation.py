"""Checking a scenario set that a user has built or edited, and filling in what it may omit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.inputs.tables.dates import iso, without_zones, years_between
from debtplan.phrases import listed
from debtplan.scenarios.arrays import ARRAYS
from debtplan.scenarios.build import refuse_vast
from debtplan.scenarios.optional import has, has_bills, ours
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.shapes import in_shape

REQUIRED = (
    "date", "bucket", "probability", "node", "eligible", "price",
    "amount", "increment", "auction_min", "auction_max",
)  # fmt: skip
_TOGETHER = (
    ("bills_min", "bills_max"),
    (
        "linked",
        "index_ratio",
        "real_curve",
        "real_moves",
        "index_surprise",
        "closing_ratio",
        "least_ratio",
    ),
)
_DEFAULTS: dict[str, object] = {
    "outstanding": 0.0,
    "max_uses": np.inf,
    "stock_cap": np.inf,
    "overshoot": 0.0,
    "bucket_cvar_limit": np.inf,
    "bucket_maturity_min": 0.0,
    "bucket_maturity_max": np.inf,
    "maturity_min": 0.0,
    "maturity_max": np.inf,
    "past": False,
    "scheduled": True,
    "sold_cash": 0.0,
    "sold_count": 0.0,
}


def validated(scenarios: xr.Dataset) -> xr.Dataset:
    """The scenario set with every array on its usual dimensions, or an error that says where."""
    if not isinstance(scenarios, xr.Dataset):
        raise InputError("Expected a scenario set. Make one with build_scenarios(case).")
    if absent := [name for name in REQUIRED if name not in scenarios.variables]:
        raise InputError(
            f"The scenario set lacks {', '.join(absent)}. It needs {', '.join(REQUIRED)}: "
            "start from one that `debtplan scenarios` wrote."
        )
    scenarios = _labelled(without_zones(scenarios))
    refuse_vast(scenarios, scenarios.sizes["scenario"])
    defaults = _DEFAULTS | {"name": scenarios.bond.variable.to_base_variable()}
    if missing := {name: value for name, value in defaults.items() if name not in scenarios}:
        scenarios = scenarios.assign(missing)
    present = [name for name in (*REQUIRED, *defaults, "unit_cost") if name in scenarios.variables]
    shaped = {name: _shaped(scenarios, name) for name in present}
    scenarios = scenarios.assign(
        {name: array for name, array in shaped.items() if array is not scenarios.variables[name]}
    )
    scenarios = scenarios.set_coords(["date", "bucket"])
    if "years" not in scenarios and "maturity" in scenarios:
        scenarios["years"] = years_between(scenarios.date, scenarios.maturity)
    scenarios = in_shape(scenarios)
    if "next_flow" in scenarios and "payments" in scenarios:
        scenarios["eligible"] = scenarios.variables["eligible"] & (
            scenarios.variables["payments"] != 0
        )
    _check_calendar(scenarios)
    _check_tree(scenarios)
    return _checked_numbers(scenarios)


def _labelled(scenarios: xr.Dataset) -> xr.Dataset:
    for dim in ("auction", "scenario", "bond", "remit"):
        if not scenarios.sizes.get(dim):
            raise InputError(
                f"The scenario set has no {dim} dimension, or an empty one. To keep a single "
                f"{dim}, select it in a list: isel({dim}=[0])."
            )
        if dim not in scenarios.indexes:
            scenarios = scenarios.assign_coords({dim: np.arange(scenarios.sizes[dim])})
        labels = scenarios.indexes[dim]
        for twice in labels[labels.duplicated()]:
            raise InputError(f"The scenario set has {dim} {twice!r} twice. Relabel or remove one.")
    return scenarios


def _shaped(scenarios: xr.Dataset, name: str) -> xr.Variable:
    dims, variable = ARRAYS[name].dims.split(), scenarios.variables[name]
    if extra := set(variable.dims) - set(dims):
        raise InputError(
            f"The scenario set's {name} must be on ({', '.join(dims)}), but also has "
            f"{', '.join(map(str, extra))}. Select or average over that."
        )
    kinds = {"date": "M", "bucket": "OUT", "name": "OUTi", "node": "iufOUT"}.get(name, "biuf")
    if variable.dtype.kind not in kinds:
        raise InputError(f"The scenario set's {name} cannot be {variable.dtype}. Convert it.")
    if list(variable.dims) != dims:
        variable = variable.set_dims({dim: scenarios.sizes[dim] for dim in dims})
    if name in ("eligible", "past", "scheduled") and variable.dtype != bool:
        _refuse(scenarios, ~xr.DataArray(variable).isin([0, 1]), f"{name} must be true or false")
        return variable.astype(bool)
    return variable


def _refuse(scenarios: xr.Dataset, wrong: xr.DataArray | xr.Variable, problem: str) -> None:
    if wrong.values.any():
        position = dict(zip(map(str, wrong.dims), np.argwhere(wrong.values)[0], strict=True))
        place = place_of(scenarios, position)
        raise InputError(f"The scenario set{', at ' if place else ''}{place}: {problem}.")


def place_of(scenarios: xr.Dataset, position: Mapping[str, int | np.integer]) -> str:
    """A position in the user's words: `the long auction of 2007-04-03, 5% Gilt 2018`."""
    words = []
    for dim, index in position.items():
        if dim == "auction":
            day, bucket = scenarios.date.values[index], scenarios.bucket.values[index]
            words.append(f"the {bucket} auction of {iso(day)}")
        elif dim == "bond":
            words.append(str(scenarios["name" if "name" in scenarios else "bond"].values[index]))
        else:
            words.append(f"{'bucket' if dim == 'remit' else dim} {scenarios[dim].values[index]}")
    return ", ".join(words)


def _check_calendar(scenarios: xr.Dataset) -> None:
    dates = scenarios.date.values
    if np.isnat(dates).any() or (np.diff(dates) < np.timedelta64(0, "D")).any():
        raise InputError("The scenario set's auctions need dates, in order. Use sortby('date').")
    for bucket in set(scenarios.bucket.values) - set(scenarios.remit.values):
        raise InputError(
            f"The scenario set has auctions in the bucket {bucket!r}, which its remit lacks. "
            + suggest(str(bucket), scenarios.remit.values)
        )
    increments = scenarios.increment.to_series().groupby(scenarios.bucket.values).nunique()
    for bucket in increments.index[increments > 1]:
        raise InputError(
            f"The scenario set's {bucket} auctions differ in increment. Give them one."
        )


def require_probabilities(scenarios: xr.Dataset, whose: str = "The scenario set") -> None:
    probability = scenarios.probability
    _refuse(scenarios, ~(probability >= 0), "probability must be zero or more")
    if abs((total := float(probability.sum())) - 1) > 1e-6:
        raise InputError(
            f"{whose}'s probabilities add up to {total:.6g}. Divide them by their sum."
        )


def weightless(scenarios: xr.Dataset) -> list[str]:
    labels = [str(each) for each in scenarios.scenario.values[scenarios.probability.values == 0]]
    caution = (
        f"Every rule must hold in scenario {listed(labels)} too, though its probability is 0. "
        "To leave it out: isel(scenario=scenarios.probability > 0)."
    )
    return [caution] if labels else []


def _check_tree(scenarios: xr.Dataset) -> None:
    require_probabilities(scenarios)
    _refuse(scenarios, scenarios.node.isnull(), "node is missing")
    nodes = np.array([pd.factorize(row)[0] for row in scenarios.node.values])
    for auction in range(1, len(nodes)):
        pairs = np.unique(nodes[auction] * nodes.shape[1] + nodes[auction - 1])
        if len(pairs) > nodes[auction].max() + 1 and not scenarios.past.values[auction - 1]:
            place = place_of(scenarios, {"auction": auction})
            raise InputError(
                f"The scenario set's node is not a tree: at {place}, "
                "scenarios that had parted share a decision again. Give them different nodes."
            )


def _checked_numbers(scenarios: xr.Dataset) -> xr.Dataset:
    for name in ("amount", "auction_min", "auction_max", "overshoot", "outstanding", "sold_cash"):
        value = scenarios.variables[name]
        _refuse(scenarios, ~((value >= 0) & (value < np.inf)), f"{name} must be a number from 0 up")
    for name in ("max_uses", "stock_cap"):
        _refuse(scenarios, ~(scenarios[name] >= 0), f"{name} must be from 0 up; inf is no limit")
    _refuse(scenarios, ~(scenarios.increment > 0), "increment must be above zero")
    for group in _TOGETHER:
        if 0 < len(absent := [name for name in group if not has(scenarios, name)]) < len(group):
            raise InputError(f"The scenario set lacks {absent[0]}, which others need. Restore it.")
    if has_bills(scenarios) and ours(scenarios, "bills_min") > ours(scenarios, "bills_max"):
        raise InputError("The scenario set's bills_min is above its bills_max. Swap them.")
    if has(scenarios, "index_ratio"):
        ratio = ours(scenarios, "index_ratio").variable
        _refuse(scenarios, ~((ratio > 0) & (ratio < np.inf)), "index_ratio must be above zero")
        fixed = ours(scenarios, "linked").variable == 0
        _refuse(
            scenarios, fixed & (abs(ratio - 1) > 1e-6), "a fixed-coupon bond's index_ratio is 1"
        )
    # Entries that no plan can use may be left as NaN.
    used = (scenarios.eligible & ~scenarios.past) | (scenarios.sold_count > 0)
    for name, filler in (("price", PAR), ("unit_cost", 0.0)):
        if name in scenarios:
            value = scenarios.variables[name]
            bad = ~np.isfinite(value) | (value <= 0 if name == "price" else False)
            if bad.any():
                what = "a clean price above zero" if name == "price" else "a finite number"
                _refuse(scenarios, bad & used.variable, f"{name} must be {what}")
                scenarios[name] = value.where(~bad, filler)
    return scenarios
