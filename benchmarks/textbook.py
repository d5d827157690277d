"""The paper's model written straight into linopy, as a baseline for speed and a check on results.

This is the extensive form with split variables. Each auction i, scenario s and bond j has a binary
z and an integer number of lots n, which raise the cash x = increment · n. With pₛ the scenario's
probability, and Cₛ = Σᵢⱼ unit_cost · x its cost, one bucket's problem is

    minimise    Σₛ pₛ Cₛ
    subject to  Σᵢⱼ x = the bucket's amount, rounded up to a whole increment
                auction_min · z ≤ x ≤ auction_max · z
                Σⱼ z = 1,  and  Σᵢ z ≤ max_uses
                Σᵢ 100 x / price ≤ the room that the bond has under its stock cap
                z and n are equal in scenarios that share a node (non-anticipativity)
                CVaR(C) − Σₛ pₛ Cₛ ≤ the bucket's limit, if it has one.

It takes one bucket at a time, and shares no modelling code with debtplan.
"""

import time

import linopy
import numpy as np
import xarray as xr

# Prices are quoted for this much face value.
_PAR = 100


def build(scenarios: xr.Dataset, bucket: str) -> linopy.Model:
    """Return the module's model for one bucket of a scenario set."""
    dataset = _select_bucket(scenarios, bucket)
    grid = [dataset.indexes[dim] for dim in ("auction", "scenario", "bond")]
    model = linopy.Model()
    selected = model.add_variables(
        lower=0, upper=dataset.eligible.astype(int), coords=grid, name="selected", integer=True
    )
    max_lots = dataset.auction_max / dataset.increment
    lots = model.add_variables(lower=0, upper=max_lots, coords=grid, name="lots", integer=True)

    cash = lots * dataset.increment
    cost = (cash * dataset.unit_cost).sum(["auction", "bond"])
    expected_cost = (cost * dataset.probability).sum()
    model.add_objective(expected_cost)

    increment = float(dataset.increment[0])
    amount = np.ceil(float(dataset.amount) / increment) * increment
    model.add_constraints(cash.sum(["auction", "bond"]) == amount)
    model.add_constraints(cash >= selected * dataset.auction_min)
    model.add_constraints(cash <= selected * dataset.auction_max)
    model.add_constraints(selected.sum("bond") == 1)
    model.add_constraints(selected.sum("auction") <= dataset.max_uses)
    room_under_cap = (dataset.stock_cap - dataset.outstanding).clip(min=0)
    face_value = cash * (_PAR / dataset.price)
    model.add_constraints(face_value.sum("auction") <= room_under_cap)

    if dataset.sizes["scenario"] > 1:
        _add_non_anticipativity(model, dataset, [selected, lots])
    if np.isfinite(float(dataset.bucket_cvar_limit)):
        _add_cvar_limit(model, dataset, cost, expected_cost)
    return model


def _select_bucket(scenarios: xr.Dataset, bucket: str) -> xr.Dataset:
    """Return one bucket's auctions and remit, with only the bonds that it may ever sell."""
    dataset = scenarios.isel(auction=(scenarios.bucket == bucket).values).sel(remit=bucket)
    is_ever_eligible = dataset.eligible.any("auction").values
    return dataset.isel(bond=is_ever_eligible).reset_coords(drop=True)


def _add_non_anticipativity(
    model: linopy.Model, dataset: xr.Dataset, decisions: list[linopy.Variable]
) -> None:
    """Make each decision equal in all the scenarios that share a node at its auction.

    Each scenario is equated with the one before it, which assumes that a node's are adjacent.
    """
    shares_node_with_previous = dataset.node == dataset.node.roll(scenario=1)
    for decision in decisions:
        difference = decision - decision.roll(scenario=1)
        model.add_constraints(difference == 0, mask=shares_node_with_previous)


def _add_cvar_limit(
    model: linopy.Model,
    dataset: xr.Dataset,
    cost: linopy.LinearExpression,
    expected_cost: linopy.LinearExpression,
) -> None:
    """Limit how far the CVaR of the scenarios' `cost` may lie above the expected cost.

    This is Rockafellar and Uryasev's formulation: at confidence β, the CVaR is the minimum over a
    threshold ζ of  ζ + E[max(cost − ζ, 0)] / (1 − β).
    """
    threshold = model.add_variables(name="threshold")
    excess = model.add_variables(lower=0, coords=[dataset.indexes["scenario"]], name="tail")
    model.add_constraints(excess >= cost - threshold)
    mean_tail_excess = (excess * dataset.probability).sum() / (1 - dataset.attrs["confidence"])
    limit = float(dataset.bucket_cvar_limit)
    model.add_constraints(threshold + mean_tail_excess - expected_cost <= limit)


def solve(scenarios: xr.Dataset, gap: float, time_limit: float) -> dict[str, float]:
    """Build each bucket's model, solve it with HiGHS, and return totals over the buckets.

    Parameters
    ----------
    scenarios
        The scenario set.
    gap, time_limit
        The relative gap and the seconds allowed for each bucket.

    Returns
    -------
    dict
        The seconds spent to `build` and to `solve`, the `objective` value, and the dual `bound`.
        The last two are infinite if any bucket is infeasible.
    """
    totals = dict.fromkeys(("build", "solve", "objective", "bound"), 0.0)
    for bucket in scenarios.remit.values:
        started_at = time.perf_counter()
        with linopy.options as set_options:
            set_options(semantics="v1")
            model = build(scenarios, bucket)
        built_at = time.perf_counter()
        model.solve(
            "highs", io_api="direct", mip_rel_gap=gap, time_limit=time_limit, output_flag=False
        )
        is_infeasible = model.termination_condition == "infeasible"
        totals["build"] += built_at - started_at
        totals["solve"] += time.perf_counter() - built_at
        totals["objective"] += np.inf if is_infeasible else model.objective.value
        totals["bound"] += np.inf if is_infeasible else model.solver.report.dual_bound
    return totals
