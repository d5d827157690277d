"""A plan's cost and risk on paths that it was not tuned on."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import regular_reviews
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.models.costs import find_measure, require_measure, unit_costs
from debtplan.models.risk import risk_figures
from debtplan.models.stored_figures import EDITED, as_plan, can_be_costed
from debtplan.models.valuation import size_name, valued
from debtplan.scenarios.arrays import GRID
from debtplan.scenarios.continuation import later_moves, quarter_ends, with_later
from debtplan.scenarios.edits import IGNORED, made_from_case, own_prices, weights_follow
from debtplan.scenarios.linked import with_real_moves
from debtplan.scenarios.optional import has, ours
from debtplan.scenarios.pricing import Payments
from debtplan.scenarios.rates import TO_SHAPES, RateModel
from debtplan.scenarios.sampling import sampled
from debtplan.scenarios.trees import inflation_model, lattice_of, rate_model, states_of
from debtplan.scenarios.views import FRESH

_PATHS = 1000
_RISK_MATTERS, _COST_MATTERS = 0.2, 0.005


def out_of_sample(plan: xr.Dataset) -> dict[str, float]:
    """`expected_cost`, `sd`, `var`, `cvar` and `car` on fresh `paths` of the plan's rate model.

    At each review, a path follows the nearest node. The result is empty where the plan has no
    model to draw from: once its arrays are edited, on a cost of your own, or with foresight.
    """
    plan = as_plan(plan)
    if plan.attrs.get("status") == EDITED:
        return {}
    try:
        if not _has_model(plan):
            return {}
        costs, chance = _costs(plan), np.full(_PATHS, 1 / _PATHS)
    except (InputError, LookupError):  # part of its rate model has been taken out
        return {}
    risk = risk_figures(costs, chance, Options.from_attrs(plan.attrs).confidence)
    found = {"paths": _PATHS, "expected_cost": float(costs.mean())} | risk
    return {name: found[name] for name in (key.removeprefix("fresh_") for key in FRESH)}


def stored_or_fresh(plan: xr.Dataset) -> dict[str, float]:
    """For a reconciled plan, which keeps stored figures only if it is as it was solved."""
    if FRESH[0] in plan.attrs:
        return {key.removeprefix("fresh_"): plan.attrs[key] for key in FRESH}
    return out_of_sample(plan)


def with_fresh_figures(plan: xr.Dataset) -> xr.Dataset:
    return plan.assign_attrs({f"fresh_{key}": value for key, value in out_of_sample(plan).items()})


def fresh_doubts(plan: xr.Dataset, fresh: dict[str, float]) -> list[str]:
    """A line where the fresh figures differ enough to matter."""
    if not fresh or plan.sizes["scenario"] == 1:
        return []
    attrs, found = plan.attrs, []
    for key, name, matters in (
        ("expected_cost", "expected cost", _COST_MATTERS),
        ("cvar", "CVaR", _RISK_MATTERS),
    ):
        if abs(change := fresh[key] - attrs[key]) > matters * abs(attrs[key]) > 1e-6:
            found.append(
                f"{name} is {abs(change / attrs[key]):.1%} {'higher' if change > 0 else 'lower'}"
            )
    limited = fresh["cvar"] + fresh["expected_cost"] * (attrs.get("cvar_of") == "total")
    if "cvar" in plan.rule and limited - attrs.get("cvar_limit", np.inf) > 0.05 * fresh["cvar"]:
        found.append(f"CVaR is over its limit, at {limited:,.1f}")
    more = "--steps" if "lattice_rate" in plan else "--paths"
    line = f"On fresh paths {' and '.join(found)}. Trust those figures, or plan with more {more}."
    return [line] if found else []


def _has_model(plan: xr.Dataset) -> bool:
    return (
        made_from_case(plan)
        and all(name in plan for name in ("parameters", "yields", "short_rate"))
        and plan.attrs.get("decisions") != "perfect-foresight"
        and can_be_costed(plan)
        and not own_prices(plan)
        and weights_follow(plan)
        and find_measure(plan.attrs["cost"]) is not None
        and IGNORED not in plan.attrs.get("notes", "")
    )


def _costs(plan: xr.Dataset) -> np.ndarray:
    model, options = rate_model(plan), Options.from_attrs(plan.attrs)
    today, end = as_day(plan.attrs["review_date"]), as_day(plan.attrs["end"]) + 1
    held = np.maximum(years_between(today, np.r_[plan.date.values, end]), 0)
    decided = _decision_times(plan, held[:-1])
    times, random = np.unique(np.r_[held, decided]), np.random.default_rng([options.seed, 1])
    inflation = inflation_model(plan) if has(plan, "real_moves") else None
    states = sampled((inflation or model).factors, times, _PATHS, random, {})[0]
    if inflation:
        states, real = inflation.split(times, states)
    at_sale, at_decision = (states[np.searchsorted(times, each)] for each in (held, decided))
    followed = _followed(plan, model, at_decision, held[:-1] - decided)

    # Only the bonds that it sells need prices, and only where it may sell them.
    sold = (plan.cash != 0).any("scenario")
    used = plan.isel(bond=sold.any("auction").values)
    sold = sold.sel(bond=used.bond)
    used = used.assign(
        payments=used.payments.where(sold, 0),
        next_flow=used.next_flow.where(sold, used.sizes["flow"]),
    )
    payments, price = Payments(used), used.price.values[:, :1].repeat(_PATHS, axis=1)
    for auction in np.flatnonzero(~plan.past.values).tolist():
        price[auction] = payments.on_model(auction, model, today, at_sale[auction])
    size = np.take_along_axis(used[size_name(plan)].values, followed[..., None], axis=1)
    fresh = used.drop_dims("scenario").assign(
        probability=("scenario", np.full(_PATHS, 1 / _PATHS)),
        price=(GRID.split(), price),
        short_rate=(
            ("auction", "scenario"),
            model.mean_rate(held[:-1])[:, None] + at_sale[:-1].sum(axis=2),
        ),
    )
    if inflation:
        expected = plan.probability.values @ ours(used, "index_ratio").values
        fresh = with_real_moves(fresh, inflation, real[np.searchsorted(times, held)], expected)
    if "rate_surprise" in plan:
        moves = later_moves(model, quarter_ends(plan), np.full(_PATHS // 2, 2 / _PATHS), random)
        fresh = with_later(fresh, at_sale[-1], np.r_[moves, -moves], np.zeros(_PATHS, int), random)
    fresh["unit_cost"] = unit_costs(fresh, require_measure(options.cost))
    return valued(fresh, xr.DataArray(size, dims=GRID.split()))["cost"].values


def _decision_times(plan: xr.Dataset, held: np.ndarray) -> np.ndarray:
    """In years from the review, the last moment that each auction's decision knows of."""
    lattice, options = lattice_of(plan), Options.from_attrs(plan.attrs)
    if lattice and 3**lattice.steps <= options.paths:
        return lattice.step_years * np.floor(held / lattice.step_years + 1e-9)
    if options.review == "auction":
        return held
    days = np.array(regular_reviews(as_day(plan.attrs["start"]), options.review))
    reviews = np.maximum(years_between(as_day(plan.attrs["review_date"]), days), 0)
    return reviews[np.searchsorted(reviews, held, side="right") - 1]


def _followed(
    plan: xr.Dataset, model: RateModel, known: np.ndarray, wait: np.ndarray
) -> np.ndarray:
    """On (auction, path): a scenario of the node that the path is at. It never turns back."""
    own, chance = states_of(plan, model), plan.probability.values
    seen = TO_SHAPES if own.shape[2] == len(TO_SHAPES) else np.eye(own.shape[2])
    followed = np.zeros(known.shape[:2], dtype=int)
    at, before = followed[0].copy(), np.zeros(len(chance), dtype=int)
    for auction, labels in enumerate(plan.node.values):
        node = pd.factorize(labels)[0]
        if node.max() > before.max():
            first = np.unique(node, return_index=True)[1]
            weights = (node == np.arange(len(first))[:, None]) * chance
            centres = weights @ own[auction] / weights.sum(axis=1, keepdims=True)
            expected = known[auction] * np.exp(-model.factors.speeds * wait[auction])
            distance = (((expected[:, None] - centres) @ seen.T) ** 2).sum(axis=2)
            at = first[np.where(before[at, None] == before[first], distance, np.inf).argmin(axis=1)]
        followed[auction], before = at, node
    return followed
