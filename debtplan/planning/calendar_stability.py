"""Keep as much of an earlier calendar as the gap allows. This is what `--keep` does.

Many plans lie within the gap of the optimum, so a small move in rates can reshuffle a calendar
for no real gain. After the usual solve, a second one minimises the number of auctions whose bond
or size differs from the earlier plan's, subject to

    (objective − dual bound) / |objective| ≤ gap.

Auctions are counted in the central scenario. If both plans have the same tree, as much as
possible of the other scenarios is then kept too. `solving/fewest_changes.py` does that solve, and
this module translates auctions into the columns that it works on.
"""

from typing import NamedTuple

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

# A share of the objective, by which a plan stays inside the gap despite rounding.
_GAP_MARGIN = 1e-9
_INTEGRALITY_TOLERANCE = 1e-6  # in increments


class KeptCalendar(NamedTuple):
    """The solution that keeps most of an earlier calendar.

    Attributes
    ----------
    outcome
        The solution, with the dual bound of the first solve.
    attrs
        What the plan records: how many auctions `changed`, and in `keeping_costs` by how much its
        objective is above that of the first solve.
    note
        The same facts, in sentences for the user.
    """

    outcome: Outcome
    attrs: dict[str, object]
    note: str


def align_earlier_sizes(earlier: xr.Dataset, problem: Problem) -> xr.DataArray:
    """Return what an earlier plan sells at the auctions of `problem` that are still to come.

    The result is on (auction, scenario, bond):

    - `auction` has the auctions that both share, labelled by their positions in `problem`.
    - `scenario` has every scenario if both have the same tree. Otherwise scenarios cannot be
      matched, and it has the earlier plan's central one alone.
    - `bond` has the bonds of `problem` in order, and then any that only the earlier plan lists.
    """
    earlier_plan = read_plan_result(earlier)
    if earlier_plan.nominal_sizes != problem.nominal_sizes:
        raise InputError("The plan to keep has its sizes in other units: one is cash, one nominal.")

    # For each auction of `problem`: its position in the earlier plan, or −1 if it is not there.
    position = build_auction_keys(earlier_plan.data).get_indexer(build_auction_keys(problem.data))
    if (position < 0).all():
        raise InputError("The plan to keep has no auction in common with this one. Name another.")
    auctions = np.flatnonzero((position >= 0) & ~problem.past.values)
    earlier_auctions = position[auctions]

    central = find_central_scenario(earlier_plan)
    earlier_nodes = earlier_plan.node.values[earlier_auctions]
    has_same_nodes = np.array_equal(earlier_nodes, problem.node.values[auctions])
    if has_same_nodes and central == find_central_scenario(problem):
        scenarios = np.arange(problem.sizes["scenario"])
    else:
        scenarios = np.array([central])

    sizes = xr.DataArray(
        get_decided_sizes(earlier_plan).values[earlier_auctions][:, scenarios],
        coords={"auction": auctions, "bond": earlier_plan.bond.values},
        dims=GRID_DIMS,
    )
    bonds = problem.data.indexes["bond"].append(earlier_plan.data.indexes["bond"]).unique()
    return sizes.reindex(bond=bonds.to_numpy(), fill_value=0.0)


def keep_calendar(
    trace: Trace, problem: Problem, request: Request, best: Outcome, sizes: xr.DataArray
) -> KeptCalendar:
    """Find the solution within the gap that changes fewest auctions of an earlier calendar.

    Parameters
    ----------
    trace
        The model, traced on `problem`.
    request
        The solver, the gap that may be spent, and the time limit for this second solve.
    best
        The outcome of the first solve, which paid no heed to the earlier calendar.
    sizes
        The earlier calendar, from `align_earlier_sizes`.
    """
    assert best.x is not None
    milp = trace.enforced.milp
    central_choices, all_choices = _build_choices(trace, problem, sizes)
    best_objective = milp.objective_value(best.x)
    max_objective = _find_max_objective(best_objective, best.bound, request.relative_gap)
    x, is_proven = find_nearest_solution(
        milp, request, best.x, max_objective, central_choices, all_choices
    )

    auction_count = len(sizes)
    changed = auction_count - int(central_choices.are_kept_by(x).sum())
    changed_by_best = auction_count - int(central_choices.are_kept_by(best.x).sum())
    objective = milp.objective_value(x)
    extra_cost = max(objective - best_objective, 0.0)
    fewest = "the fewest that the gap allows" if is_proven else "the fewest found within the gap"
    note = (
        f"{changed} of the {format_count(auction_count, 'auction')} in the earlier calendar "
        f"changed, which is {fewest}. The cheapest plan found would change {changed_by_best}. "
        f"This plan costs {extra_cost:,.1f} more than that one, and at most "
        f"{objective - best.bound:,.1f} more than the best possible."
    )
    attrs: dict[str, object] = {"changed": changed, "keeping_costs": extra_cost}
    return KeptCalendar(Outcome(x, best.bound), attrs, note)


def _find_max_objective(best_objective: float, bound: float, gap: float) -> float:
    """Return the largest objective that is within a relative `gap` of the dual `bound`.

    It is never below `best_objective`, which lies outside the gap if the solver ran out of time.
    """
    edge_of_gap = bound / (1 - gap) if bound > 0 else bound / (1 + gap)
    return max(edge_of_gap - _GAP_MARGIN * abs(best_objective), best_objective)


def _build_choices(trace: Trace, problem: Problem, sizes: xr.DataArray) -> tuple[Choices, Choices]:
    """Express each auction of an earlier calendar as the values that some columns must take.

    An auction is kept if, for every bond, the variables `selected` and `lots` have their earlier
    values. An auction is left out if its sale in the central scenario is no longer possible.

    The first result holds the columns of the central scenario, and the second those of every
    scenario. If `sizes` has only the central scenario, both are the same object.
    """
    auctions = sizes.auction.values
    bond_count = problem.sizes["bond"]
    central = find_central_scenario(problem)
    lots = sizes.values / problem.increment.values[auctions, None, None]
    has_every_scenario = lots.shape[1] > 1

    # Both are on (auction, scenario, variable): each bond's `selected`, and then each one's `lots`.
    columns = _locate_sale_columns(trace)[auctions]
    if not has_every_scenario:
        columns = columns[:, [central]]
        central = 0
    listed_lots = lots[..., :bond_count]
    targets = np.dstack([listed_lots > 0, listed_lots.round()])

    # The appended entry is for column −1: a sale with no variable is fixed at zero.
    lower = np.append(trace.full_milp.columns.lower, 0)
    upper = np.append(trace.full_milp.columns.upper, 0)
    is_free = np.append(trace.enforced.free, values=False)
    is_within_bounds = (lower[columns] <= targets) & (targets <= upper[columns])

    central_lots = lots[:, central]  # (auction, bond)
    is_whole = abs(central_lots - central_lots.round()) < _INTEGRALITY_TOLERANCE
    sells_unlisted_bond = (central_lots[:, bond_count:] != 0).any(axis=1)
    can_be_kept = (
        is_within_bounds[:, central].all(axis=1) & is_whole.all(axis=1) & ~sells_unlisted_bond
    )

    needs_fixing = (is_within_bounds & is_free[columns])[can_be_kept]
    columns = columns[can_be_kept]
    targets = targets[can_be_kept]
    choice_count = int(can_be_kept.sum())
    choice_numbers = np.broadcast_to(np.arange(choice_count)[:, None, None], columns.shape)
    # The solver's MILP has only the free columns, so they are numbered differently there.
    position_among_free = np.cumsum(trace.enforced.free) - 1

    def collect_choices(scenarios: slice) -> Choices:
        """Gather the columns of these scenarios. Those of one node are the same, and count once."""
        chosen = needs_fixing[:, scenarios]
        distinct_columns, first = np.unique(columns[:, scenarios][chosen], return_index=True)
        return Choices(
            position_among_free[distinct_columns],
            targets[:, scenarios][chosen][first],
            choice_numbers[:, scenarios][chosen][first],
            choice_count,
        )

    central_choices = collect_choices(slice(central, central + 1))
    if not has_every_scenario:
        return central_choices, central_choices
    return central_choices, collect_choices(slice(None))


def _locate_sale_columns(trace: Trace) -> np.ndarray:
    """Return the column of each sale's variables in the full MILP, or −1 where there is none.

    The result is on (auction, scenario, variable). Its last axis has each bond's `selected`, and
    then each bond's `lots`.
    """
    # At the point whose every column holds its own number plus one, a variable evaluates to that
    # number plus one, and a sale with no variable evaluates to zero.
    numbering = 1.0 + np.arange(len(trace.full_milp.columns))
    selected = trace.value_of("selected", numbering).transpose(*GRID_DIMS)
    lots = trace.value_of("lots", numbering).transpose(*GRID_DIMS)
    return np.dstack([selected, lots]).astype(int) - 1
