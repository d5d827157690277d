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
    """Where a decision varies: each bond that may be sold, how likely and at what rates."""
    plan = plan.transpose(*GRID.split(), ...)
    cash, probability = plan.cash.values, plan.probability.values
    varies = (cash != cash[:, :1]).any(axis=(1, 2))
    auction, bond = np.nonzero((cash > 0).any(axis=1) & varies[:, None])
    amounts = cash[auction, :, bond]
    weights = (amounts > 0) * probability
    rates = plan.short_rate.values[auction] if "short_rate" in plan else np.nan
    chance = weights.sum(axis=1)
    return pd.DataFrame(
        {
            "date": plan.date.values[auction],
            "bucket": plan.bucket.values[auction],
            "name": plan["name"].values[bond],
            "chance": chance,
            "least": np.where(amounts > 0, amounts, np.inf).min(axis=1, initial=np.inf),
            "most": amounts.max(axis=1, initial=0),
            "short_rate": (weights * rates).sum(axis=1) / np.maximum(chance, 1e-300),
        }
    )
