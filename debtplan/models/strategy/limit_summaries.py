"""The limit of each of a strategy's rules in words, for the list of limits in its report.

Each rule names its function here in `@declare`. The function takes a solved strategy, and returns a
phrase that the report puts after the rule's name.

A strategy chooses the `cash` that each bucket, or class of bonds, raises in each year. A bucket's
*share* is its part of the cash that the year's bonds raise, and today's is its `usual_share`.
"""

import numpy as np

from debtplan.problem.problem import Problem


def summarise_shares(strategy: Problem) -> str:
    """List the range of each bucket whose share is limited, as in "long 10.0% to 40.0%"."""
    ranges = zip(
        strategy["bucket"].values,
        strategy["share_min"].values,
        strategy["share_max"].values,
        strict=True,
    )
    return ", ".join(
        f"{bucket} {_format_share_range(minimum, maximum)}"
        for bucket, minimum, maximum in ranges
        if minimum > 0 or maximum < 1
    )


def summarise_steady_mix(strategy: Problem) -> str:
    """State `max_change`, and the largest yearly change in any share over the years shown.

    `max_change` is the limit on that change. The rule enforces it only on a linear approximation,
    so the exact change is given beside it.
    """
    cash = strategy.cash[: strategy.attrs["years"]]  # a report shows only the first years modelled
    shares = np.vstack([strategy["usual_share"], cash / cash.sum("bucket")])  # today's mix first
    # A year that sells no bonds has no shares, and its NaNs count as no change.
    largest_change = np.nan_to_num(abs(np.diff(shares, axis=0))).max()
    return (
        f"{float(strategy.max_change):.1%} a year, to first order. The largest change is "
        f"{largest_change:.1%}"
    )


def summarise_bill_stock(strategy: Problem) -> str:
    """State the range of the share of the debt that may be in bills."""
    allowed = _format_share_range(float(strategy.bills_min), float(strategy.bills_max))
    return f"bills are {allowed} of the debt"


def summarise_maturity_bounds(strategy: Problem) -> str:
    """State the range of the debt's average maturity."""
    return f"{float(strategy.maturity_min):g} to {float(strategy.maturity_max):g} years"


def summarise_rollover(strategy: Problem) -> str:
    """State the maximum share of the debt that may fall due within a year."""
    return f"at most {float(strategy['max_due']):.1%} falls due within a year"


def summarise_refixing(strategy: Problem) -> str:
    """State the maximum share of the debt whose interest may be reset within a year."""
    return f"at most {float(strategy['max_refixing']):.1%} refixes within a year"


def summarise_cvar(strategy: Problem) -> str:
    """State the limit on CVaR, as a share of GDP."""
    limit = strategy.options.cvar_limit
    if limit is None:
        limit = np.inf
    return f"at most {limit:.3%} of GDP"


def _format_share_range(minimum: float, maximum: float) -> str:
    """Write a range of shares in percent, or as one figure if both ends round to the same.

    Examples
    --------
    >>> _format_share_range(0.04, 0.08), _format_share_range(-1e-9, 0.0)
    ('4.0% to 8.0%', '0.0%')
    """
    # Adding zero turns a negative zero into a plain one.
    lower, upper = (f"{round(share, 3) + 0.0:.1%}" for share in (minimum, maximum))
    return lower if lower == upper else f"{lower} to {upper}"
