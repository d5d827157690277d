"""Reading a plan as a calendar of sales."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.scenarios.arrays import GRID


def central_scenario(plan: xr.Dataset) -> int:
    """The position of the likeliest scenario; among equals, the one with the middle rates."""
    probability = plan.probability.values
    if "short_rate" not in plan:
        return int(probability.argmax())
    rates = plan.short_rate.transpose("auction", "scenario").values
    distance = ((rates - (rates @ probability)[:, None]) ** 2).sum(axis=0)
    return int(np.where(probability > 0.5 * probability.max(), distance, np.inf).argmin())


def calendar(plan: xr.Dataset) -> pd.DataFrame:
    """The year's sales in the central scenario, one a row.

    `state` is sold, firm (one decision in all scenarios) or open (decided at a later review), and
    `chance` is the probability that the auction sells that bond.
    """
    plan = plan.transpose(*GRID.split(), ...)
    central, cash = central_scenario(plan), plan.cash.values
    auction, bond = np.nonzero(cash[:, central])
    nodes = plan.node.values
    shared = (nodes == nodes[:, :1]).all(axis=1)
    state = np.where(plan.past.values, "sold", np.where(shared, "firm", "open"))
    return pd.DataFrame(
        {
            "date": plan.date.values[auction],
            "bucket": plan.bucket.values[auction],
            "bond": plan.bond.values[bond],
            "name": plan["name"].values[bond],
            "cash": cash[auction, central, bond],
            "nominal": plan.nominal.values[auction, central, bond],
            "price": plan.price.values[auction, central, bond],
            "state": state[auction],
            "chance": ((cash[auction, :, bond] > 0) @ plan.probability.values).round(9),
        },
        index=pd.Index(auction, name="auction"),
    )


def alternatives(plan: xr.Dataset) -> pd.DataFrame:
    """Where a decision varies: each bond's chance, and its expected cash by how rates stand.

    `low`, `middle` and `high` go by the short rate that the decision's node expects.
    """
    plan = plan.transpose(*GRID.split(), ...)
    cash, probability = plan.cash.values, plan.probability.values
    rates = plan.get("short_rate", -plan.price.mean("bond")).values
    rows = []
    for auction in np.flatnonzero((cash != cash[:, :1]).any(axis=(1, 2))):
        node = pd.factorize(plan.node.values[auction])[0]
        surprise = rates[auction] - rates[auction] @ probability
        known = (
            np.bincount(node, surprise * probability) / (np.bincount(node, probability) + 1e-300)
        )[node]
        edge = np.sqrt(known**2 @ probability) / 2
        groups = np.array([known < -edge, abs(known) <= edge, known > edge]) * probability
        weights = groups.sum(axis=1, keepdims=True)
        means = groups @ cash[auction] / np.where(weights > 0, weights, np.nan)
        chances = probability @ (cash[auction] > 0)
        where = plan.date.values[auction], plan.bucket.values[auction]
        rows += [
            (*where, plan["name"].values[b], chances[b], *means[:, b])
            for b in np.flatnonzero(chances)
        ]
    columns = ["date", "bucket", "name", "chance", "low", "middle", "high"]
    return pd.DataFrame(rows, columns=columns).round(dict.fromkeys(columns[3:], 6))
