"""A calendar that holds still: of the plans within the gap, the nearest to an earlier one."""

import numpy as np
import xarray as xr

from debtplan.dsl.trace import Trace
from debtplan.errors import InputError
from debtplan.models.auctions.valuation import get_decided_sizes
from debtplan.models.reconciliation import read_plan_result
from debtplan.phrases import format_count
from debtplan.planning.calendar import build_auction_keys, find_central_scenario
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.solving.fewest_changes import Choices, find_nearest_solution
from debtplan.solving.outcome import Outcome, Request


def align_earlier_sizes(earlier: xr.Dataset, problem: Problem) -> xr.DataArray:
    """What the old plan sells at each auction that is still to come, labelled by its position.

    It has every scenario if the tree is the same, and otherwise the central one alone. Bonds that
    are gone come last.
    """
    old = read_plan_result(earlier)
    if old.nominal_sizes != problem.nominal_sizes:
        raise InputError("The plan to keep has its sizes in other units: one is cash, one nominal.")

    found = build_auction_keys(old.data).get_indexer(build_auction_keys(problem.data))
    if (found < 0).all():
        raise InputError("The plan to keep has no auction in common with this one. Name another.")
    shared = np.flatnonzero((found >= 0) & ~problem.past.values)
    count, central = problem.sizes["scenario"], find_central_scenario(old)
    alike = np.array_equal(old.node.values[found[shared]], problem.node.values[shared])
    paths = np.arange(count) if alike and central == find_central_scenario(problem) else [central]
    sizes = xr.DataArray(
        get_decided_sizes(old).values[found[shared]][:, paths],
        {"auction": shared, "bond": old.bond.values},
        GRID_DIMS,
    )
    bonds = problem.data.indexes["bond"].append(old.data.indexes["bond"]).unique()
    return sizes.reindex(bond=bonds.to_numpy(), fill_value=0.0)


def keep_calendar(
    trace: Trace, problem: Problem, request: Request, best: Outcome, sizes: xr.DataArray
) -> tuple[Outcome, dict[str, object], str]:
    """The outcome that keeps most of `sizes`, the attributes that record it, and a remark."""
    assert best.x is not None
    milp, (choices, wider) = trace.enforced.milp, _build_choices(trace, problem, sizes)
    least, gap = milp.objective_value(best.x), request.relative_gap
    allowed = best.bound / (1 - gap if best.bound > 0 else 1 + gap) - 1e-9 * abs(least)
    x, proven = find_nearest_solution(milp, request, best.x, max(allowed, least), choices, wider)
    changed = len(sizes) - int(choices.are_kept_by(x).sum())
    dearer = max(milp.objective_value(x) - least, 0.0)
    remark = (
        f"{changed} of the {format_count(len(sizes), 'auction')} in the earlier calendar changed, the "
        f"fewest {'that the gap allows' if proven else 'found within the gap'}; the cheapest plan "
        f"found changes {len(sizes) - int(choices.are_kept_by(best.x).sum())}. Keeping the rest costs "
        f"{dearer:,.1f} more than that plan, and at most {milp.objective_value(x) - best.bound:,.1f} "
        "more than any."
    )
    return Outcome(x, best.bound), {"changed": changed, "keeping_costs": dearer}, remark


def _build_choices(trace: Trace, problem: Problem, sizes: xr.DataArray) -> tuple[Choices, Choices]:
    """In the central scenario, and in all. Left out is any auction that cannot be as it was."""
    enforced, columns = trace.enforced, trace.full_milp.columns
    auctions, count, central = (
        sizes.auction.values,
        problem.sizes["bond"],
        find_central_scenario(problem),
    )
    lots = sizes.values / problem.increment.values[auctions, None, None]
    # Columns are counted from one, so that a sale with no column comes out as −1: fixed at zero.
    numbers = 1.0 + np.arange(len(columns))
    lower, upper = np.r_[columns.lower, 0], np.r_[columns.upper, 0]
    free = np.r_[enforced.free, False]
    labels = [trace.value_of(n, numbers).transpose(*GRID_DIMS) for n in ("selected", "lots")]
    label = np.dstack(labels)[auctions].astype(int) - 1
    if lots.shape[1] == 1:
        label, central = label[:, [central]], 0
    value = np.dstack([lots[..., :count] > 0, lots[..., :count].round()])
    allowed = (lower[label] <= value) & (value <= upper[label])
    whole = (abs(lots - lots.round()) < 1e-6) & ((np.arange(lots.shape[2]) < count) | (lots == 0))
    possible = np.dstack([allowed, whole])[:, central].all(axis=1)
    label, value, usable = (
        label[possible],
        value[possible],
        (allowed & free[label])[possible],
    )
    place, choice = (
        np.cumsum(enforced.free) - 1,
        np.indices(label.shape, sparse=True)[0] + 0 * label,
    )

    def within(paths: slice) -> Choices:
        used = usable[:, paths]
        column, first = np.unique(label[:, paths][used], return_index=True)
        values, choices = (each[:, paths][used][first] for each in (value, choice))
        return Choices(place[column], values, choices, int(possible.sum()))

    narrow = within(slice(central, central + 1))
    return narrow, within(slice(None)) if lots.shape[1] > 1 else narrow
