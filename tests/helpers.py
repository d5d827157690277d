"""Small simulated problems, and an enumeration of them that shares no code with debtplan."""

import importlib.util
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

ROOT = Path(__file__).parent.parent
GRID = ("auction", "scenario", "bond")


def need(present, reason):
    """Skip where something is absent, except in CI, which must have everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def script(path):
    spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def append(path, text):
    path.write_text(path.read_text(encoding="utf-8") + text, encoding="utf-8")


def tiny(seed):
    """Three auctions, three bonds and four scenarios, with limits that often bind."""
    random = np.random.default_rng(seed)
    buckets = ["a", "a", "a"] if seed % 3 else ["a", "b", "a"]
    names = sorted(set(buckets))
    price = random.uniform(80, 120, (3, 4, 3))
    eligible = random.random((3, 3)) < 0.85
    return xr.Dataset(
        {
            "probability": ("scenario", random.dirichlet([3] * 4)),
            "node": (GRID[:2], [[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]),
            "eligible": (("auction", "bond"), eligible),
            "price": (GRID, price),
            "unit_cost": (GRID, random.uniform(130, 150, 3) / price),
            "amount": ("remit", [buckets.count(n) * random.uniform(250, 350) for n in names]),
            "increment": 100.0,
            "auction_min": 200.0,
            "auction_max": 400.0,
            "max_uses": ("bond", random.integers(1, 4, 3)),
            "outstanding": ("bond", random.uniform(0, 700, 3)),
            "stock_cap": ("bond", random.uniform(650, 1400, 3)),
        },
        coords={
            "bond": ["x", "y", "z"],
            "remit": names,
            "date": ("auction", np.array(["2030-04-01", "2030-08-01", "2030-12-01"], "M8[ns]")),
            "bucket": ("auction", buckets),
        },
    )


def tail_mean(costs, probability, confidence):
    """The mean of the worst 1 − confidence of outcomes, for each row of costs."""
    order = np.argsort(-costs, axis=-1)
    reached = np.minimum(probability[order].cumsum(axis=-1), 1 - confidence)
    weights = np.diff(reached, prepend=0, axis=-1)
    return (np.take_along_axis(costs, order, -1) * weights).sum(axis=-1) / (1 - confidence)


def every_plan(s, confidence=0.8, sales=False, raising=None):
    """The expected cost and the CVaR above the mean of every plan that keeps the remit.

    With `sales`, the cash of each instead. `raising` is a range in place of each bucket's amount.
    """
    choices = np.array([np.eye(3)[bond] * size for bond in range(3) for size in (200, 300, 400)])
    picks = np.array(list(itertools.product(range(9), repeat=5)))
    cash = choices[picks[:, [[0, 0, 0, 0], [1, 1, 2, 2], [3, 3, 4, 4]]]]
    sold = cash > 0
    room = np.maximum(s.stock_cap - s.outstanding, 0).values
    keeps = ~(sold & ~s.eligible.values[:, None]).any(axis=(1, 2, 3))
    keeps &= (sold.sum(axis=1) <= s.max_uses.values).all(axis=(1, 2))
    keeps &= ((100 * cash / s.price.values).sum(axis=1) <= room).all(axis=(1, 2))
    for name, amount in zip(s.remit.values, s.amount.values, strict=True):
        raised = cash[:, s.bucket.values == name].sum(axis=(1, 3))
        least, most = raising or [100 * np.ceil(amount / 100)] * 2
        keeps &= ((least <= raised) & (raised <= most)).all(axis=1)
    if sales:
        return cash[keeps]
    costs = (cash[keeps] * s.unit_cost.values).sum(axis=(1, 3))
    means = costs @ s.probability.values
    return means, tail_mean(costs, s.probability.values, confidence) - means
