"""The paper's model written straight into linopy, as the yardstick for speed and a second opinion.

It has a variable for each auction, scenario and bond, tied by equalities, and takes one bucket at a
time. It shares no modelling code with debtplan.
"""

import time

import linopy
import numpy as np
import xarray as xr


def build(scenarios: xr.Dataset, bucket: str) -> linopy.Model:
    s = scenarios.isel(auction=(scenarios.bucket == bucket).values).sel(remit=bucket)
    s = s.isel(bond=s.eligible.any("auction").values).reset_coords(drop=True)
    grid = [s.indexes[dim] for dim in ("auction", "scenario", "bond")]
    model = linopy.Model()
    selected = model.add_variables(0, s.eligible * 1, grid, "selected", integer=True)
    lots = model.add_variables(0, s.auction_max / s.increment, grid, "lots", integer=True)
    cash = lots * s.increment
    cost = (cash * s.unit_cost).sum(["auction", "bond"])
    mean = (cost * s.probability).sum()
    step = float(s.increment[0])
    model.add_objective(mean)
    model.add_constraints(cash.sum(["auction", "bond"]) == np.ceil(float(s.amount) / step) * step)
    model.add_constraints(cash >= selected * s.auction_min)
    model.add_constraints(cash <= selected * s.auction_max)
    model.add_constraints(selected.sum("bond") == 1)
    model.add_constraints(selected.sum("auction") <= s.max_uses)
    room = (s.stock_cap - s.outstanding).clip(min=0)
    model.add_constraints((cash * (100 / s.price)).sum("auction") <= room)
    if s.sizes["scenario"] > 1:
        together = s.node == s.node.roll(scenario=1)
        for decision in (selected, lots):
            model.add_constraints(decision - decision.roll(scenario=1) == 0, mask=together)
    if np.isfinite(limit := float(s.bucket_cvar_limit)):
        threshold = model.add_variables(name="threshold")
        tail = model.add_variables(0, coords=[grid[1]], name="tail")
        model.add_constraints(tail >= cost - threshold)
        beyond = (tail * s.probability).sum() / (1 - s.attrs["confidence"])
        model.add_constraints(threshold + beyond - mean <= limit)
    return model


def solve(scenarios: xr.Dataset, gap: float, time_limit: float) -> dict[str, float]:
    """Build and solve times, objective and bound, each summed over the buckets."""
    totals = dict.fromkeys(("build", "solve", "objective", "bound"), 0.0)
    for bucket in scenarios.remit.values:
        began = time.perf_counter()
        with linopy.options as options:
            options(semantics="v1")
            model = build(scenarios, bucket)
        built = time.perf_counter()
        model.solve("highs", "direct", mip_rel_gap=gap, time_limit=time_limit, output_flag=False)
        infeasible = model.termination_condition == "infeasible"
        totals["build"] += built - began
        totals["solve"] += time.perf_counter() - built
        totals["objective"] += np.inf if infeasible else model.objective.value
        totals["bound"] += np.inf if infeasible else model.solver.report.dual_bound
    return totals
