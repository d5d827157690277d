"""Rates and inflation for decades, year by year. On average they follow today's forward rates."""

import numpy as np
import xarray as xr

from debtplan.scenarios.inflation import Inflation
from debtplan.scenarios.rates import RateModel, loading
from debtplan.scenarios.sampling import sampled

_PREMIUM_SPEED = 0.25  # at which expected short rates fall to the term premium below forwards


def market_paths(
    model: RateModel,
    inflation: Inflation | None,
    terms: xr.Dataset,
    paths: int,
    random: np.random.Generator,
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """With no premia. `terms` has the years, and each bucket's `term` and `linked`."""
    edges = np.arange(terms.sizes["year"] + 1.0)
    factors, count = (inflation or model).later_factors, len(model.factors.speeds)
    states = sampled(factors, np.arange(1, 2 * edges[-1] + 1) / 2, paths, random, {})[0]
    middle, times, frequency = states[::2], edges[:-1, None] + 0.5, terms.attrs["coupon_frequency"]

    def par_yield(term: float, linked: bool) -> np.ndarray:
        due = np.linspace(0, term, max(round(term * frequency), 1) + 1)[1:]
        curve = inflation.real if inflation and linked else model
        logs = (curve.log_price(0, times + due) - curve.log_price(0, times))[:, None]
        logs = logs - middle[..., :count] @ model.factors.loadings(due)
        if linked:  # a real yield is the nominal one less break-even inflation
            logs += middle[..., count, None] * loading(factors.speeds[count], due)
        return -np.expm1(logs[..., -1]) / (due[0] * np.exp(logs).sum(axis=2))

    both = ("year", "scenario")
    forwards = -np.diff(model.log_price(0, edges))[:, None]
    yields = map(par_yield, terms.term.values, terms.linked.values)
    arrays = {
        "short_rate": (both, forwards + middle[..., :count].sum(axis=2)),
        "issue_yield": ((*both, "bucket"), np.stack([*yields], axis=2)),
    }
    if inflation:
        index = np.exp(middle[..., count].cumsum(axis=0) + states[1::2, :, -1])
        index *= np.exp(inflation.log_growth(edges[1:, None])) / index.mean(axis=1, keepdims=True)
        arrays["inflation"] = both, index / np.r_[np.ones((1, paths)), index[:-1]] - 1
    return arrays


def with_premia(s: xr.Dataset, term_bp: float, inflation_bp: float) -> xr.Dataset:
    """At these premia, in place of those that it has."""
    changes = {"term_premium_bp": term_bp, "inflation_premium_bp": inflation_bp}
    term, inflation = ((bp - s.attrs.get(key, 0)) / 1e4 for key, bp in changes.items())
    years = xr.Variable("year", np.arange(s.sizes["year"]) + 0.5)
    fall = term * -np.expm1(-_PREMIUM_SPEED * years)
    # A long yield holds the premium still when it is sold, so less of the fall reaches it.
    reach = loading(_PREMIUM_SPEED, s.term.values) / s.term.values
    s = s.assign(
        short_rate=s.short_rate - fall,
        issue_yield=s.issue_yield - fall * xr.Variable("bucket", reach),
    )
    if "inflation" in s and inflation:
        s["inflation"] = (1 + s.inflation) * np.exp(-inflation) - 1
    return s.assign_attrs(changes)
