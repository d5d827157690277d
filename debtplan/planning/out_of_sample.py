"""Evaluate a plan's cost and risk out of sample, on paths that it was not optimised for.

A plan is fitted to its own scenarios, and a coarse tree understates how far rates can move. So
its figures are computed again, in three steps:

1. Draw new paths from the plan's rate model.
2. Lead each path down the plan's tree. Wherever the tree branches, the path goes to the child node
   whose rates are nearest to its own, and it sells what the plan sells there.
3. Price and cost those sales at the path's own rates.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.case.case import list_regular_reviews
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.pricing import price_on_paths
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.measures import compute_unit_costs, find_built_in_measure
from debtplan.models.auctions.valuation import get_decided_sizes, value_sales
from debtplan.models.reconciliation import EDITED, can_be_costed, read_plan_result
from debtplan.models.risk import RISK_RULE, measure_risk
from debtplan.problem.attributes import OUT_OF_SAMPLE_ATTRS
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import draw_later_surprises, later_quarter_times
from debtplan.rates.market import Market
from debtplan.rates.one_factor import STEP_TOLERANCE, restore_lattice
from debtplan.rates.sampling import sample_factors
from debtplan.rates.tree import Paths
from debtplan.scenarios.edits import find_edits, is_made_from_case

_PATH_COUNT = 1000  # even, since paths are extended in antithetic pairs
_RANDOM_STREAM = 1  # joined to the plan's seed, so that these draws differ from its own
_STORED_PREFIX = "fresh_"  # of the attributes in which a plan stores these figures
_BRANCHES_PER_STEP = 3  # the lattice is trinomial

# The thresholds for a remark. The first two are shares of the plan's own figure.
_NOTABLE_COST_CHANGE = 0.005
_NOTABLE_CVAR_CHANGE = 0.2
_NOTABLE_LIMIT_EXCESS = 0.05  # above the CVaR limit, as a share of the out-of-sample CVaR
_NEGLIGIBLE_AMOUNT = 1e-6  # in millions; no change is measured against a figure of about zero


def out_of_sample(plan: xr.Dataset) -> dict[str, float]:
    """Return a plan's cost and risk on 1,000 new paths of its rate model.

    A plan is optimised for its own scenarios, so its own figures can flatter it, above all on a
    coarse tree. Here each new path follows the nearest node of the plan's tree at each review, and
    makes that node's sales at its own prices. The paths depend only on the plan and its `seed`.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    dict
        The number of `paths`, and `expected_cost`, `sd`, `var`, `cvar` and `car`, which mean what
        the plan's own attributes do. It is empty if the plan has been edited, is on a cost of your
        own or has perfect foresight, since its rate model then cannot give comparable costs.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> plan = dp.STOCHASTIC.solve(scenarios)
    >>> figures = dp.out_of_sample(plan)
    >>> figures["paths"]
    1000

    A tree of only three scenarios understates the risk.

    >>> figures["cvar"] > plan.attrs["cvar"]
    True
    """
    problem = read_plan_result(plan)
    try:
        measure = find_built_in_measure(problem)
        if measure is None or not _can_be_resampled(problem):
            return {}
        resampled, sizes = _resample(problem, measure.rule)
        costs = value_sales(resampled, sizes)["cost"].values
    except (InputError, LookupError):  # the user has removed part of its rate model
        return {}
    figures = {"paths": _PATH_COUNT, **measure_risk(resampled, costs)}
    return {name: figures[name] for name in _list_figure_names()}


def read_or_compute_out_of_sample(plan: xr.Dataset) -> dict[str, float]:
    """Return the out-of-sample figures that a plan stores, or compute them if it stores none.

    The plan must have been reconciled, which removes the stored figures if it has been edited.
    """
    if OUT_OF_SAMPLE_ATTRS[0] in plan.attrs:
        return {name: plan.attrs[_STORED_PREFIX + name] for name in _list_figure_names()}
    return out_of_sample(plan)


def store_out_of_sample(plan: xr.Dataset) -> xr.Dataset:
    """Return the plan with its out-of-sample figures as attributes, for reports to reuse."""
    figures = out_of_sample(plan)
    return plan.assign_attrs({_STORED_PREFIX + name: value for name, value in figures.items()})


def diagnose_overfitting(plan: xr.Dataset, figures: dict[str, float]) -> list[str]:
    """Return a line if the out-of-sample `figures` differ enough from the plan's own to matter."""
    if not figures or plan.sizes["scenario"] == 1:
        return []
    attrs = plan.attrs
    findings = []
    for key, label, notable_share in (
        ("expected_cost", "expected cost", _NOTABLE_COST_CHANGE),
        ("cvar", "CVaR", _NOTABLE_CVAR_CHANGE),
    ):
        change = figures[key] - attrs[key]
        threshold = notable_share * abs(attrs[key])
        if threshold > _NEGLIGIBLE_AMOUNT and abs(change) > threshold:
            direction = "higher" if change > 0 else "lower"
            findings.append(f"{label} is {abs(change / attrs[key]):.1%} {direction}")

    limited_cvar = figures["cvar"]
    if attrs.get("cvar_of") == "total":
        limited_cvar += figures["expected_cost"]
    excess = limited_cvar - attrs.get("cvar_limit", np.inf)
    if RISK_RULE in plan.rule and excess > _NOTABLE_LIMIT_EXCESS * figures["cvar"]:
        findings.append(f"CVaR is over its limit, at {limited_cvar:,.1f}")

    if not findings:
        return []
    tree_size_flag = "--steps" if "lattice_rate" in plan else "--paths"
    return [
        f"Out of sample, {' and '.join(findings)}. The plan was not optimised for those paths, so "
        f"they are the fairer test. Trust their figures, or plan with more {tree_size_flag}."
    ]


def _list_figure_names() -> list[str]:
    """Return the keys of the result of `out_of_sample`."""
    return [attribute.removeprefix(_STORED_PREFIX) for attribute in OUT_OF_SAMPLE_ATTRS]


def _can_be_resampled(plan: Problem) -> bool:
    """Return whether new paths of the plan's rate model would be a fair test of it.

    Its prices must be just what that model gives, and its costs must follow from those prices. A
    plan with perfect foresight has no decisions that a new path could follow.
    """
    return (
        plan.attrs.get("status") != EDITED
        and is_made_from_case(plan)
        and plan.options.decisions != "perfect-foresight"
        and can_be_costed(plan)
        and not find_edits(plan)
    )


def _resample(plan: Problem, measure: Rule) -> tuple[Problem, xr.DataArray]:
    """Return a scenario set of new paths, costed by `measure`, and what the plan sells on them.

    The sizes are on (auction, scenario, bond). Both results have only the bonds that are sold.
    """
    market = restore_market(plan)
    # Times are in years from the review. Prices are needed at each auction and at the year's end.
    days = np.append(plan.date.values, plan.end + 1)
    pricing_times = years_between(plan.today, days).clip(min=0)
    auction_times = pricing_times[:-1]
    decision_times = _find_decision_times(plan, market, auction_times)
    times = np.unique(np.concatenate([pricing_times, decision_times]))

    random = np.random.default_rng([plan.options.seed, _RANDOM_STREAM])
    no_branching: dict[float, np.ndarray] = {}
    states, _ = sample_factors(market.factors, times, _PATH_COUNT, random, no_branching)
    paths = market.build_paths(times, states)
    known_states = paths.select_times(np.searchsorted(times, decision_times)).nominal
    followed = _follow_tree(plan, market, known_states, waits=auction_times - decision_times)

    plan_of_sales = _restrict_to_sales(plan)
    pricing_paths = paths.select_times(np.searchsorted(times, pricing_times))
    resampled = _reprice_on_paths(plan_of_sales, market, pricing_paths)
    if "rate_surprise" in plan:  # the horizon cost needs rates beyond the plan's year
        resampled = _extend_to_horizon(resampled, market, later_quarter_times(plan), random)
    unit_costs = compute_unit_costs(resampled, measure)

    planned_sizes = get_decided_sizes(plan_of_sales).values  # (auction, scenario, bond)
    sizes = np.take_along_axis(planned_sizes, followed[..., None], axis=1)
    return resampled.assign(unit_cost=unit_costs), xr.DataArray(sizes, dims=GRID_DIMS)


def _restrict_to_sales(plan: Problem) -> Problem:
    """Return the plan without what need not be priced, which saves time on so many paths.

    A bond that is never sold is dropped. At an auction that sells it in no scenario, any other
    bond is left with no payments.
    """
    is_ever_sold = (plan.cash != 0).any(["auction", "scenario"])
    plan = plan.isel(bond=is_ever_sold.values)
    is_sold = (plan.cash != 0).any("scenario")  # (auction, bond)
    return plan.assign(
        payments=plan.payments.where(is_sold, 0),
        next_flow=plan.next_flow.where(is_sold, plan.sizes["flow"]),
    )


def _reprice_on_paths(plan: Problem, market: Market, paths: Paths) -> Problem:
    """Return the plan's scenario set with equally likely new `paths` in place of its scenarios."""
    future_auctions = np.flatnonzero(~plan.past.values)
    # A past auction has the same prices in every scenario, so the first one's are kept.
    prices = plan.price.values[:, :1].repeat(_PATH_COUNT, axis=1)  # (auction, path, bond)
    prices[future_auctions] = price_on_paths(plan, market, paths, future_auctions)
    resampled = plan.drop_dims("scenario").assign(
        probability=("scenario", np.full(_PATH_COUNT, 1 / _PATH_COUNT)),
        price=(GRID_DIMS, prices),
    )
    resampled = market.store_paths(resampled, paths)
    for instrument in list_non_default_instruments(plan):
        resampled = instrument.denomination.redraw_index_ratios(plan, resampled)
    return resampled


def _extend_to_horizon(
    resampled: Problem, market: Market, quarter_times: np.ndarray, random: np.random.Generator
) -> Problem:
    """Extend each new path over the quarters after the plan's year, in antithetic pairs."""
    pair_probability = np.full(_PATH_COUNT // 2, 2 / _PATH_COUNT)
    surprises = draw_later_surprises(market.nominal, quarter_times, pair_probability, random)
    antithetic_surprises = np.concatenate([surprises, -surprises])  # (path, quarter)
    single_node = np.zeros(_PATH_COUNT, dtype=int)
    return market.extend_paths(resampled, antithetic_surprises, single_node, random)


def _find_decision_times(plan: Problem, market: Market, auction_times: np.ndarray) -> np.ndarray:
    """Return on (auction) the last moment whose rates its decision knows, in years from the review.

    On a lattice that has all of its paths, that is the start of the auction's step. A sampled tree
    branches only at reviews, so there it is the last review up to the auction.
    """
    if market.on_lattice:
        lattice = restore_lattice(plan, market.nominal)
        has_all_paths = _BRANCHES_PER_STEP**lattice.steps <= plan.options.paths
        if has_all_paths:
            steps_before = np.floor(auction_times / lattice.step_years + STEP_TOLERANCE)
            return lattice.step_years * steps_before
    if plan.options.review == "auction":
        return auction_times
    review_days = np.array(list_regular_reviews(plan.start, plan.options.review))
    review_times = np.maximum(years_between(plan.today, review_days), 0)
    last_review = np.searchsorted(review_times, auction_times, side="right") - 1
    return review_times[last_review]


def _follow_tree(
    plan: Problem, market: Market, known_states: np.ndarray, waits: np.ndarray
) -> np.ndarray:
    """Lead each new path down the plan's tree, and return whose decisions it takes.

    Where the tree branches, a path goes to the nearest child of the node that it is at. It never
    crosses to another branch, since the later decisions there suit other earlier sales.

    Parameters
    ----------
    known_states
        On (auction, path, factor): each path's factors at the time when the auction is decided.
    waits
        On (auction): the years from that time until the auction is held.

    Returns
    -------
    numpy.ndarray
        On (auction, path): the position of a scenario of the plan in the node that the path is at.
    """
    model = market.nominal
    plan_states = model.restore_states(plan)  # (time, scenario, factor)
    probability = plan.probability.values
    auction_count, path_count = known_states.shape[:2]
    followed = np.zeros((auction_count, path_count), dtype=int)
    current = np.zeros(path_count, dtype=int)  # the scenario that each path follows so far
    previous_node = np.zeros(len(probability), dtype=int)  # of each scenario; at first the root

    for auction, labels in enumerate(plan.node.values):
        node = pd.factorize(labels)[0]  # of each scenario, numbered from zero
        tree_branches = node.max() > previous_node.max()
        if tree_branches:
            _, first_scenario = np.unique(node, return_index=True)  # of each node
            is_in_node = node == np.arange(len(first_scenario))[:, None]  # (node, scenario)
            weights = is_in_node * probability
            # Nodes and paths are compared by their conditional means for the auction's day.
            node_means = weights @ plan_states[auction] / weights.sum(axis=1, keepdims=True)
            path_means = known_states[auction] * np.exp(-model.factors.speeds * waits[auction])
            # Distance is in the moves of the curve that a decision observes, such as its level.
            differences = (path_means[:, None] - node_means) @ model.shapes.T  # (path, node, shape)
            distance = (differences**2).sum(axis=2)
            is_child = previous_node[current, None] == previous_node[first_scenario]  # (path, node)
            nearest_child = np.where(is_child, distance, np.inf).argmin(axis=1)
            current = first_scenario[nearest_child]
        followed[auction] = current
        previous_node = node
    return followed
