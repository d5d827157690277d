"""Reading a plan as a calendar of sales."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import list_regular_reviews
from debtplan.models.auctions.valuation import get_decided_sizes
from debtplan.models.reconciliation import read_plan_result
from debtplan.problem.problem import Problem


def find_central_scenario(plan: Problem) -> int:
    """Return the position of the likeliest scenario; among equals, the one with middle rates."""
    probability = plan.probability.values
    if "short_rate" not in plan:
        return int(probability.argmax())
    rates = plan.short_rate.transpose("auction", "scenario").values
    nominal = ((rates - (rates @ probability)[:, None]) ** 2).sum(axis=0)
    real = (plan.real_moves.values**2).sum(axis=0)
    distances = np.column_stack([nominal, real])  # (scenario, factor), each on its own scale
    distance = (distances / (probability @ distances + 1e-300)).sum(axis=1)
    return int(np.where(probability > 0.5 * probability.max(), distance, np.inf).argmin())


def build_auction_keys(data: xr.Dataset | xr.DataArray) -> pd.MultiIndex:
    """Return what tells an auction in any plan: its date, its bucket, and its turn on that day."""
    table = pd.DataFrame({"date": data["date"].values, "bucket": data["bucket"].values})
    turn = table.groupby(["date", "bucket"]).cumcount()
    return pd.MultiIndex.from_frame(table.assign(turn=turn))


def calendar(plan: xr.Dataset) -> pd.DataFrame:
    """Return the year's sales in the central scenario, one a row.

    Parameters
    ----------
    plan
        A plan, from a model's `solve`.

    Returns
    -------
    pandas.DataFrame
        Each sale's date, bucket, bond, amounts and price. `state` is sold, firm (before the next
        review, and one decision in all scenarios) or open, and `chance` is the probability that
        the auction sells that bond.

    Examples
    --------
    >>> import debtplan as dp
    >>> plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case("example"), steps=1))
    >>> float(dp.calendar(plan).cash.sum())
    43500.0
    """
    return list_sales(read_plan_result(plan))


def list_sales(plan: Problem) -> pd.DataFrame:
    """Return the central scenario's sales, with the state and the probability of each."""
    central, cash = find_central_scenario(plan), plan.cash.values
    auction, bond = np.nonzero(cash[:, central])
    nodes = plan.node.values
    firm = (nodes == nodes[:, :1]).all(axis=1) & _is_before_next_review(plan)
    state = np.where(plan.past.values, "sold", np.where(firm, "firm", "open"))
    on_grid = [name for name in ("cash", "nominal", "price", "index_ratio") if name in plan]
    return pd.DataFrame(
        {
            "date": plan.date.values[auction],
            "bucket": plan.bucket.values[auction],
            "bond": plan.bond.values[bond],
            "name": plan.name.values[bond],
            **{name: plan[name].values[auction, central, bond] for name in on_grid},
            "state": state[auction],
            "chance": ((cash[auction, :, bond] > 0) @ plan.probability.values).round(9),
        },
        index=pd.Index(auction, name="auction"),
    )


def _is_before_next_review(plan: Problem) -> np.ndarray:
    """An archive that names no next review has the regular ones, if it has a year."""
    meta, days = plan.meta, plan.date.values
    if meta.next_review is not None:
        return days < meta.next_review
    if meta.review_date is None or meta.start is None:
        return np.ones(len(days), dtype=bool)
    if plan.options.review == "auction":
        return days <= plan.today
    later = [
        day for day in list_regular_reviews(plan.start, plan.options.review) if day > plan.today
    ]
    return days < later[0] if later else np.ones(len(days), dtype=bool)


def tabulate_alternatives(plan: Problem) -> pd.DataFrame:
    """Where a decision varies: each bond's chance, and its expected size by how rates stand.

    `low`, `middle` and `high` go by the short rate that the decision's node expects.
    """
    size, probability = get_decided_sizes(plan).values, plan.probability.values
    rates = (plan.short_rate if "short_rate" in plan else -plan.price.mean("bond")).values
    rows = []
    for auction in np.flatnonzero((size != size[:, :1]).any(axis=(1, 2))):
        node = pd.factorize(plan.node.values[auction])[0]
        surprise = rates[auction] - rates[auction] @ probability
        known = (
            np.bincount(node, surprise * probability) / (np.bincount(node, probability) + 1e-300)
        )[node]
        edge = np.sqrt(known**2 @ probability) / 2
        groups = np.array([known < -edge, abs(known) <= edge, known > edge]) * probability
        weights = groups.sum(axis=1, keepdims=True)
        means = groups @ size[auction] / np.where(weights > 0, weights, np.nan)
        chances = probability @ (size[auction] > 0)
        where = plan.date.values[auction], plan.bucket.values[auction]
        rows += [
            (*where, plan.name.values[b], chances[b], *means[:, b]) for b in np.flatnonzero(chances)
        ]
    columns = ["date", "bucket", "name", "chance", "low", "middle", "high"]
    return pd.DataFrame(rows, columns=columns).round(dict.fromkeys(columns[3:], 6))
