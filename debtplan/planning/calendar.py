"""Reading a plan as a calendar of sales."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import regular_reviews
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day
from debtplan.models.stored_figures import as_plan
from debtplan.models.valuation import size_name
from debtplan.scenarios.optional import has, ours


def central_scenario(plan: xr.Dataset) -> int:
    """The position of the likeliest scenario; among equals, the one with the middle rates."""
    probability = plan.probability.values
    if "short_rate" not in plan:
        return int(probability.argmax())
    rates = plan.short_rate.transpose("auction", "scenario").values
    distance = ((rates - (rates @ probability)[:, None]) ** 2).sum(axis=0)
    if has(plan, "real_moves"):  # and the middle real rate and index, each on its own scale
        real = (ours(plan, "real_moves").values ** 2).sum(axis=0)
        each = np.column_stack([distance, real])
        distance = (each / (probability @ each + 1e-300)).sum(axis=1)
    return int(np.where(probability > 0.5 * probability.max(), distance, np.inf).argmin())


def calendar(plan: xr.Dataset) -> pd.DataFrame:
    """The year's sales in the central scenario, one a row.

    `state` is sold, firm (before the next review, and one decision in all scenarios) or open, and
    `chance` is the probability that the auction sells that bond.
    """
    plan = as_plan(plan)
    central, cash = central_scenario(plan), plan.cash.values
    auction, bond = np.nonzero(cash[:, central])
    nodes = plan.node.values
    firm = (nodes == nodes[:, :1]).all(axis=1) & _before_next_review(plan)
    state = np.where(plan.past.values, "sold", np.where(firm, "firm", "open"))
    return pd.DataFrame(
        {
            "date": plan.date.values[auction],
            "bucket": plan.bucket.values[auction],
            "bond": plan.bond.values[bond],
            "name": plan["name"].values[bond],
            "cash": cash[auction, central, bond],
            "nominal": plan.nominal.values[auction, central, bond],
            "price": plan.price.values[auction, central, bond],
            **{
                name: ours(plan, name).values[auction, central, bond]
                for name in ["index_ratio"]
                if has(plan, name)
            },
            "state": state[auction],
            "chance": ((cash[auction, :, bond] > 0) @ plan.probability.values).round(9),
        },
        index=pd.Index(auction, name="auction"),
    )


def _before_next_review(plan: xr.Dataset) -> np.ndarray:
    """An archive that names no next review has the regular ones, if it has a year."""
    attrs, days = plan.attrs, plan.date.values
    if "next_review" in attrs:
        return days < as_day(attrs["next_review"])
    if "review_date" not in attrs or "start" not in attrs:
        return np.ones(len(days), dtype=bool)
    today, review = as_day(attrs["review_date"]), Options.from_attrs(attrs).review
    if review == "auction":
        return days <= today
    later = [day for day in regular_reviews(as_day(attrs["start"]), review) if day > today]
    return (days[:, None] < np.array(later, dtype="datetime64[D]")).all(axis=1)


def alternatives(plan: xr.Dataset) -> pd.DataFrame:
    """Where a decision varies: each bond's chance, and its expected size by how rates stand.

    `low`, `middle` and `high` go by the short rate that the decision's node expects.
    """
    plan = as_plan(plan)
    size, probability = plan[size_name(plan)].values, plan.probability.values
    rates = plan.get("short_rate", -plan.price.mean("bond")).values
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
            (*where, plan["name"].values[b], chances[b], *means[:, b])
            for b in np.flatnonzero(chances)
        ]
    columns = ["date", "bucket", "name", "chance", "low", "middle", "high"]
    return pd.DataFrame(rows, columns=columns).round(dict.fromkeys(columns[3:], 6))
