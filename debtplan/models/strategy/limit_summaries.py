"""The limit of each of a strategy's rules, in words. The rules declare which is theirs."""

import numpy as np

from debtplan.problem.problem import Problem


def summarise_shares(strategy: Problem) -> str:
    ranges = zip(
        strategy["bucket"].values,
        strategy["share_min"].values,
        strategy["share_max"].values,
        strict=True,
    )
    return ", ".join(
        f"{name} {_format_share_range(least, most)}"
        for name, least, most in ranges
        if least > 0 or most < 1
    )


def summarise_steady_mix(strategy: Problem) -> str:
    cash = strategy.cash[: strategy.attrs["years"]]
    by_year = np.vstack([strategy["usual_share"], cash / cash.sum("bucket")])
    largest = np.nan_to_num(abs(np.diff(by_year, axis=0))).max()
    return f"{float(strategy.max_change):.1%} a year, to first order. The most is {largest:.1%}"


def summarise_bill_stock(strategy: Problem) -> str:
    return f"bills are {_format_share_range(float(strategy.bills_min), float(strategy.bills_max))} of the debt"


def summarise_maturity_bounds(strategy: Problem) -> str:
    return f"{float(strategy.maturity_min):g} to {float(strategy.maturity_max):g} years"


def summarise_rollover(strategy: Problem) -> str:
    return f"at most {float(strategy['max_due']):.1%} falls due within a year"


def summarise_refixing(strategy: Problem) -> str:
    return f"at most {float(strategy['max_refixing']):.1%} refixes within a year"


def summarise_cvar(strategy: Problem) -> str:
    limit = strategy.options.cvar_limit
    return f"at most {np.inf if limit is None else limit:.3%} of GDP"


def _format_share_range(least: float, most: float) -> str:
    # Adding zero turns a negative zero into a plain one.
    return " to ".join(dict.fromkeys(f"{round(end, 3) + 0.0:.1%}" for end in (least, most)))
