"""Shadow prices, for the terminal and for --json."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.phrases import format_count, format_figure, format_money_unit
from debtplan.problem.kinds import infer_kind
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import TEXT, Document, Section, Table
from debtplan.report.strategy_document import describe_strategy_assumptions
from debtplan.report.summaries import summarise_context
from debtplan.studies.shadow_prices import ShadowPrices

_LIMITS_SHOWN_PER_RULE = 8
_SIGNIFICANT = ".4g"
_PLAN_METHOD = (
    "The choice of bonds is fixed, with any other whole-number decision, and the increments are "
    "relaxed. These are the shadow prices of the linear programme that is left."
)
_STRATEGY_METHOD = (
    "These are the duals of the strategy's linear programme, with any whole-number variable of "
    "yours fixed. A key of [strategy] moves in every year at once."
)


def summarise_shadow_prices(prices: ShadowPrices) -> dict[str, object]:
    """Return the prices as plain data, with the solve that they come from."""
    attrs = prices.result.attrs
    return {
        "limits": prices.limits,
        "method": _STRATEGY_METHOD if _is_strategy(prices.result) else _PLAN_METHOD,
        "status": attrs["status"],
        "gap": attrs["proven_gap"],
        "objective": attrs["objective"],
        "relaxed_objective": prices.relaxed_objective,
    } | summarise_context(prices.result)


def build_shadow_prices_document(prices: ShadowPrices) -> Document:
    """Return the table of prices, how to read it, and what it assumes."""
    result = prices.result
    if _is_strategy(result):
        reading = _explain_strategy()
        closing = Section("Data and assumptions", describe_strategy_assumptions(result))
    else:
        reading = _explain_plan(prices)
        closing = build_assumptions_section(result, result.attrs["proven_gap"])
    sections = [
        Section("Binding limits", [*_tabulate(prices.limits)]),
        Section("How to read them", [*reading]),
        closing,
    ]
    simulated = bool(result.attrs.get("simulated"))
    return Document("What one more unit of each limit costs", sections, simulated=simulated)


def _is_strategy(result: xr.Dataset) -> bool:
    return infer_kind(result) == "strategy"


def _tabulate(limits: pd.DataFrame) -> list[str | Table]:
    """Return a table of each rule's largest prices, and a line for any that are left out."""
    if limits.empty:
        return ["No limit binds."]
    rank = limits.per_unit.abs().fillna(np.inf).groupby(limits.rule).rank("first", ascending=False)
    shown = limits[rank <= _LIMITS_SHOWN_PER_RULE]
    columns = {
        "Rule": (shown.rule, TEXT),
        "Where": (shown["where"], TEXT),
        "Limit": (map(_describe_limit, shown.key, shown.side, shown.limit), TEXT),
        "Per unit": (
            shown.per_unit.astype(object).mask(shown.note != "", shown.note),
            _SIGNIFICANT,
        ),
    }
    hidden = limits.rule[rank > _LIMITS_SHOWN_PER_RULE].value_counts(sort=False)
    lines = [
        f"{rule}: and {format_count(count, 'more limit')} with no larger price, which --json lists."
        for rule, count in hidden.items()
    ]
    if np.isinf(limits.per_unit).any():
        lines.append("Where a limit cannot rise alone, the other limits leave it no room.")
    return [Table.from_columns("limits", columns), *lines]


def _describe_limit(key: str, side: str, value: float) -> str:
    """Put a limit in words, such as `stock_cap <= 20,000`."""
    sign = {"least": ">=", "most": "<=", "exactly": "="}[side]
    if np.isnan(value):
        number = "its limit"
    else:
        number = format_figure(value) if abs(value) >= 1 else format(value, _SIGNIFICANT)
    return f"{key} {sign} {number}".strip()


def _explain_plan(prices: ShadowPrices) -> list[str]:
    attrs = prices.result.attrs
    unit = format_money_unit(attrs)
    return [
        f"Per unit is the change in the objective, by default expected cost in {unit}, when the "
        "limit rises by one: a million, a year of maturity, or a unit of your own rule. A "
        "negative price is a saving. Each holds for a small rise in that limit alone.",
        f"{_PLAN_METHOD} Its objective is {prices.relaxed_objective:,.1f}, and the plan's is "
        f"{attrs['objective']:,.1f}.",
        "A limit that is met by the choice of bonds, as one on how often each is sold, has no "
        "price once they are fixed. `--of rules` gives the cost of its rule.",
    ]


def _explain_strategy() -> list[str]:
    return [
        "Per unit is the change in the objective, by default expected interest as a share of GDP, "
        "when the limit rises by one. Maturities are in years. Shares are fractions, so a "
        "percentage point costs a hundredth of the price. A negative price is a saving. Each holds "
        "for a small rise in that limit alone.",
        _STRATEGY_METHOD,
    ]
