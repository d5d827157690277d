"""Short rates from the year's end to the horizon."""

from statistics import NormalDist

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.scenarios.build import refuse_vast
from debtplan.scenarios.optional import has, linked_bonds, ours, with_ours
from debtplan.scenarios.rates import RateModel, ThreeFactor
from debtplan.scenarios.sampling import centred
from debtplan.scenarios.trees import final_state, inflation_model, rate_model

_CONTINUATIONS = 400
_WIDEST = 0.035  # the deviation of the short rate that is believable, however far out


def quarter_ends(scenarios: xr.Dataset) -> np.ndarray:
    """In years from the review: from the year's end to the horizon, which runs from its start."""
    today, start, end = (as_day(scenarios.attrs[key]) for key in ("review_date", "start", "end"))
    first = years_between(today, end + 1)
    last = years_between(today, start) + Options.from_attrs(scenarios.attrs).horizon
    if last <= first:
        raise InputError("The horizon must reach past the year's end. Give a longer --horizon.")
    return np.linspace(first, last, max(round(4 * (last - first)), 1) + 1)


def continued(scenarios: xr.Dataset) -> xr.Dataset:
    """Each path continued to the horizon, so that no decision can learn its future.

    A lattice's paths go on in mirrored pairs, more for the likelier. Sampled paths that are many
    already go on singly, and average to no surprise within each node.
    """
    model, times = rate_model(scenarios), quarter_ends(scenarios)
    probability = scenarios.probability.values
    random = np.random.default_rng(Options.from_attrs(scenarios.attrs).seed)
    sampled = isinstance(model, ThreeFactor) or has(scenarios, "real_moves")
    if sampled and len(probability) >= _CONTINUATIONS:
        node = np.unique(scenarios.node.values[-1], return_inverse=True)[1]
        moves = later_moves(model, times, probability, random) * np.resize(
            [[1], [-1]], (len(node), 1)
        )
        moves = centred(moves, node)
    else:
        pairs = np.maximum(np.ceil(probability * _CONTINUATIONS / 2 - 1e-9), 1).astype(int)
        refuse_vast(scenarios, 2 * int(pairs.sum()))
        parent = np.repeat(np.arange(len(pairs)), 2 * pairs)
        moves = later_moves(model, times, np.repeat(probability / pairs, pairs), random)
        moves = np.stack([moves, -moves], axis=1).reshape(len(parent), -1)
        scenarios = scenarios.isel(scenario=parent).assign_coords(scenario=np.arange(len(parent)))
        scenarios["probability"] = "scenario", (probability / (2 * pairs))[parent]
    node = np.unique(scenarios.node.values[-1], return_inverse=True)[1]
    return with_later(scenarios, final_state(scenarios, model), moves, node, random)


def with_later(
    s: xr.Dataset,
    final: np.ndarray,
    moves: np.ndarray,
    node: np.ndarray,
    random: np.random.Generator,
) -> xr.Dataset:
    """With the short rate from x at the year's end and these `moves`, and any index to match."""
    model, times = rate_model(s), quarter_ends(s)
    s = s.assign(
        rate_surprise=(("scenario", "later_quarter"), carried_on(model, times, final) + moves)
    )
    if not has(s, "final_real_move"):
        return s
    inflation, step = inflation_model(s), times[1] - times[0]
    last = years_between(as_day(s.attrs["end"]), s.maturity.values[linked_bonds(s)]).max(initial=1)
    years = np.arange(np.ceil(last) + 1)
    shocks = random.standard_normal((3, len(moves), len(times) - 1))
    if moves.any():  # the first are those that moved the short rate
        shocks[0] = moves[:, 1:] @ np.linalg.inv(_response(model, times)[:, 1:])
    response = inflation.response(years - (times[1:, None] - times[0] - step / 2)) * np.sqrt(step)
    later = np.exp((shocks @ response).sum(axis=0))
    foreseen = np.exp(inflation.foreseen(final, ours(s, "final_real_move").values, years))
    # Chance must not tell a node anything of its future.
    index = foreseen * later / (later - centred(later, node))
    return with_ours(
        s, {"index_surprise": (("scenario", "later_year"), index / index.mean(axis=0) - 1)}
    )


def carried_on(model: RateModel, times: np.ndarray, final: np.ndarray) -> np.ndarray:
    """What is left at each time of x at the year's end. The curve then foresees just this."""
    return final @ np.exp(-model.factors.speeds[:, None] * (times - times[0]))


def later_moves(
    model: RateModel, times: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """For each weight, a path of surprises after the year's end, that stands for its mirror too."""
    if not model.later_factors.covariance.any():
        return np.zeros((len(weights), len(times)))
    response = _response(model, times)
    shocks = random.standard_normal((len(weights), len(response)))
    # Most of the risk lies in the discounted sum of rates, so that direction is stratified.
    main = response @ np.exp(model.log_price(0, times))
    main /= np.linalg.norm(main)
    order = random.permutation(len(shocks))
    shares = np.clip(0.5 + (weights[order].cumsum() - weights[order] / 2) / 2, 0.5, 1 - 1e-4)
    along = np.vectorize(NormalDist().inv_cdf)(shares)[np.argsort(order)]
    return (shocks + (along - shocks @ main)[:, None] * main) @ response


def _response(model: RateModel, times: np.ndarray) -> np.ndarray:
    """On (shock, time): what each quarter's unit shock does to the short rate."""
    factors, since = model.later_factors, times[1:] - times[0]
    gained, lag = factors.gained(since).sum(axis=1), np.maximum(since - since[:, None], 0)
    covariance = np.triu(np.einsum("si,sti->st", gained, np.exp(-factors.speeds * lag[..., None])))
    return np.pad(np.linalg.cholesky(covariance + np.triu(covariance, 1).T).T, ((0, 0), (1, 0)))


def doubts_of(model: RateModel, times: np.ndarray) -> list[str]:
    """If the short rate is too uncertain to believe, at the last of these times."""
    span = times[-1] - times[0]
    left = np.exp(-model.factors.speeds * span)
    deviation = np.sqrt(
        left @ model.factors.gained(times[0]) @ left + model.later_factors.gained(span).sum()
    )
    if deviation <= _WIDEST:
        return []
    below = NormalDist(
        float(-np.diff(model.log_price(0, times[-2:]))[0] / (times[-1] - times[-2])), deviation
    ).cdf(-0.01)
    remedy = "a shorter --horizon" if isinstance(model, ThreeFactor) else "--rates three-factor"
    return [
        f"At the horizon the short rate has a deviation of {deviation:.1%}, and is under −1% on "
        f"{below:.0%} of paths. That is not believable, and overstates refinancing risk: "
        f"use {remedy}."
    ]
