"""A plan's cost and risk out of sample: on paths that it was not tuned on."""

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
from debtplan.rates.one_factor import restore_lattice
from debtplan.rates.sampling import sample_factors
from debtplan.rates.tree import Paths
from debtplan.scenarios.edits import find_edits, is_made_from_case

_PATH_COUNT = 1000
_STORED_PREFIX = "fresh_"
# Shares by which a figure must differ from the plan's own to be worth a remark.
_NOTABLE_CVAR_CHANGE = 0.2
_NOTABLE_COST_CHANGE = 0.005
_NOTABLE_LIMIT_EXCESS = 0.05


def out_of_sample(plan: xr.Dataset) -> dict[str, float]:
    """Return a plan's cost and risk on new paths of its rate model.

    At each review, a path follows the nearest node of the plan's tree.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    dict
        `paths`, `expected_cost`, `sd`, `var`, `cvar` and `car`. It is empty where the plan has no
        model to draw from: once its arrays are edited, on a cost of your own, or with foresight.

    Examples
    --------
    >>> import debtplan as dp
    >>> plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case("example"), steps=1))
    >>> dp.out_of_sample(plan)["paths"]
    1000
    """
    problem = read_plan_result(plan)
    try:
        measure = find_built_in_measure(problem)
        if measure is None or not _can_be_resampled(problem):
            return {}
        redrawn, sizes = _resample(problem, measure.rule)
        costs = value_sales(redrawn, sizes)["cost"].values
    except (InputError, LookupError):  # part of its rate model has been taken out
        return {}
    found = {"paths": _PATH_COUNT, **measure_risk(redrawn, costs)}
    return {name: found[name] for name in _list_figure_names()}


def read_or_compute_out_of_sample(plan: xr.Dataset) -> dict[str, float]:
    """Return a reconciled plan's stored out-of-sample figures, or draw them if it has none.

    Reconciling keeps the stored figures only if the plan is still as it was solved.
    """
    if OUT_OF_SAMPLE_ATTRS[0] in plan.attrs:
        return {name: plan.attrs[_STORED_PREFIX + name] for name in _list_figure_names()}
    return out_of_sample(plan)


def store_out_of_sample(plan: xr.Dataset) -> xr.Dataset:
    figures = out_of_sample(plan)
    return plan.assign_attrs({_STORED_PREFIX + name: value for name, value in figures.items()})


def diagnose_overfitting(plan: xr.Dataset, figures: dict[str, float]) -> list[str]:
    """Return a line if the figures out of sample differ enough from the plan's own to matter."""
    if not figures or plan.sizes["scenario"] == 1:
        return []
    attrs, found = plan.attrs, []
    for key, name, matters in (
        ("expected_cost", "expected cost", _NOTABLE_COST_CHANGE),
        ("cvar", "CVaR", _NOTABLE_CVAR_CHANGE),
    ):
        change = figures[key] - attrs[key]
        if abs(change) > matters * abs(attrs[key]) > 1e-6:
            direction = "higher" if change > 0 else "lower"
            found.append(f"{name} is {abs(change / attrs[key]):.1%} {direction}")
    limited = figures["cvar"]
    if attrs.get("cvar_of") == "total":
        limited += figures["expected_cost"]
    excess = limited - attrs.get("cvar_limit", np.inf)
    if RISK_RULE in plan.rule and excess > _NOTABLE_LIMIT_EXCESS * figures["cvar"]:
        found.append(f"CVaR is over its limit, at {limited:,.1f}")
    if not found:
        return []
    more = "--steps" if "lattice_rate" in plan else "--paths"
    return [f"On fresh paths {' and '.join(found)}. Trust those figures, or plan with more {more}."]


def _list_figure_names() -> list[str]:
    return [key.removeprefix(_STORED_PREFIX) for key in OUT_OF_SAMPLE_ATTRS]


def _can_be_resampled(plan: Problem) -> bool:
    """Whether its prices are just what its rate model gives, and its costs follow from them."""
    return (
        plan.attrs.get("status") != EDITED
        and is_made_from_case(plan)
        and plan.options.decisions != "perfect-foresight"
        and can_be_costed(plan)
        and not find_edits(plan)
    )


def _resample(plan: Problem, measure: Rule) -> tuple[Problem, xr.DataArray]:
    """Return the plan's sales on new paths: a costed scenario set, and the size of each sale."""
    market = restore_market(plan)
    days = np.r_[plan.date.values, plan.end + 1]
    held = years_between(plan.today, days).clip(min=0)  # each auction, and then the year's end
    decided = _find_decision_times(plan, market, held[:-1])
    times = np.unique(np.r_[held, decided])
    random = np.random.default_rng([plan.options.seed, 1])
    states, _ = sample_factors(market.factors, times, _PATH_COUNT, random, {})
    paths = market.build_paths(times, states)
    known = paths.select_times(np.searchsorted(times, decided)).nominal
    followed = _follow_tree(plan, market, known, wait=held[:-1] - decided)

    sales = _restrict_to_sales(plan)
    redrawn = _reprice_on_paths(sales, market, paths.select_times(np.searchsorted(times, held)))
    if "rate_surprise" in plan:
        pairs = np.full(_PATH_COUNT // 2, 2 / _PATH_COUNT)
        moves = draw_later_surprises(market.nominal, later_quarter_times(plan), pairs, random)
        redrawn = market.extend_paths(
            redrawn, np.r_[moves, -moves], np.zeros(_PATH_COUNT, int), random
        )
    costs = compute_unit_costs(redrawn, measure)
    sizes = np.take_along_axis(get_decided_sizes(sales).values, followed[..., None], axis=1)
    return redrawn.assign(unit_cost=costs), xr.DataArray(sizes, dims=GRID_DIMS)


def _restrict_to_sales(plan: Problem) -> Problem:
    """Only the bonds that it sells need prices, and only where it may sell them."""
    sales = plan.isel(bond=(plan.cash != 0).any(["auction", "scenario"]).values)
    is_sold = (sales.cash != 0).any("scenario")
    return sales.assign(
        payments=sales.payments.where(is_sold, 0),
        next_flow=sales.next_flow.where(is_sold, sales.sizes["flow"]),
    )


def _reprice_on_paths(plan: Problem, market: Market, paths: Paths) -> Problem:
    ahead = np.flatnonzero(~plan.past.values)
    price = plan.price.values[:, :1].repeat(_PATH_COUNT, axis=1)
    price[ahead] = price_on_paths(plan, market, paths, ahead)
    redrawn = plan.drop_dims("scenario").assign(
        probability=("scenario", np.full(_PATH_COUNT, 1 / _PATH_COUNT)), price=(GRID_DIMS, price)
    )
    redrawn = market.store_paths(redrawn, paths)
    for instrument in list_non_default_instruments(plan):
        redrawn = instrument.denomination.redraw_index_ratios(plan, redrawn)
    return redrawn


def _find_decision_times(plan: Problem, market: Market, held: np.ndarray) -> np.ndarray:
    """Return the last moment that each auction's decision knows of, in years from the review."""
    if market.on_lattice:
        lattice = restore_lattice(plan, market.nominal)
        if 3**lattice.steps <= plan.options.paths:
            return lattice.step_years * np.floor(held / lattice.step_years + 1e-9)
    if plan.options.review == "auction":
        return held
    days = np.array(list_regular_reviews(plan.start, plan.options.review))
    reviews = np.maximum(years_between(plan.today, days), 0)
    return reviews[np.searchsorted(reviews, held, side="right") - 1]


def _follow_tree(plan: Problem, market: Market, known: np.ndarray, wait: np.ndarray) -> np.ndarray:
    """Return on (auction, path) a scenario of the node that the path is at. It never turns back.

    `known` is each path's state when the auction is decided, `wait` years before it is held.
    """
    model = market.nominal
    own_states, probability = model.restore_states(plan), plan.probability.values
    followed = np.zeros(known.shape[:2], dtype=int)
    current = followed[0].copy()
    parent = np.zeros(len(probability), dtype=int)
    for auction, labels in enumerate(plan.node.values):
        node = pd.factorize(labels)[0]
        if node.max() > parent.max():  # the tree branches here
            first = np.unique(node, return_index=True)[1]  # a scenario of each node
            weights = (node == np.arange(len(first))[:, None]) * probability
            centres = weights @ own_states[auction] / weights.sum(axis=1, keepdims=True)
            expected = known[auction] * np.exp(-model.factors.speeds * wait[auction])
            distance = (((expected[:, None] - centres) @ model.shapes.T) ** 2).sum(axis=2)
            is_child = parent[current, None] == parent[first]
            current = first[np.where(is_child, distance, np.inf).argmin(axis=1)]
        followed[auction], parent = current, node
    return followed
