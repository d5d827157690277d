"""Present the shadow prices of `worth --of limits`, as a document and as plain data.

A limit's shadow price is the change in the objective for each unit by which the limit rises.
`studies/shadow_prices.py` computes them, for a plan or for a strategy.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.phrases import format_count, format_figure, format_money_unit
from debtplan.problem.kinds import infer_kind
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import TEXT, Block, Document, Section, Table
from debtplan.report.strategy_document import describe_strategy_assumptions
from debtplan.report.summaries import summarise_context
from debtplan.studies.shadow_prices import ShadowPrices

_LIMITS_SHOWN_PER_RULE = 8  # those with the largest prices; the others are only counted
_FOUR_SIGNIFICANT = ".4g"  # prices differ by many orders of magnitude
_SIGNS = {"least": ">=", "most": "<=", "exactly": "="}  # by the side of a limit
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
    summary = {
        "limits": prices.limits,
        "method": _STRATEGY_METHOD if _is_strategy(prices.result) else _PLAN_METHOD,
        "status": attrs["status"],
        "gap": attrs["proven_gap"],
        "objective": attrs["objective"],
        "relaxed_objective": prices.relaxed_objective,
    }
    return summary | summarise_context(prices.result)


def build_shadow_prices_document(prices: ShadowPrices) -> Document:
    """Return the document of the prices: their table, how to read it, and what it assumes."""
    result = prices.result
    if _is_strategy(result):
        explanation = _explain_strategy()
        assumptions = Section("Data and assumptions", describe_strategy_assumptions(result))
    else:
        explanation = _explain_plan(prices)
        assumptions = build_assumptions_section(result, result.attrs["proven_gap"])
    sections = [
        Section("Binding limits", _tabulate(prices.limits)),
        Section("How to read them", explanation),
        assumptions,
    ]
    simulated = bool(result.attrs.get("simulated"))
    return Document("What one more unit of each limit costs", sections, simulated=simulated)


def _is_strategy(result: xr.Dataset) -> bool:
    return infer_kind(result) == "strategy"


def _tabulate(limits: pd.DataFrame) -> list[Block]:
    """Return a table of each rule's largest prices, and a line for each rule that has more."""
    if limits.empty:
        return ["No limit binds."]

    # A limit that has no price ranks first, so that the note which says why is shown.
    magnitude = limits.per_unit.abs().fillna(np.inf)
    rank_in_rule = magnitude.groupby(limits.rule).rank(method="first", ascending=False)
    shown = limits[rank_in_rule <= _LIMITS_SHOWN_PER_RULE]
    price_or_note = shown.per_unit.astype(object).mask(shown.note != "", shown.note)
    columns = {
        "Rule": (shown.rule, TEXT),
        "Where": (shown["where"], TEXT),
        "Limit": (map(_describe_limit, shown.key, shown.side, shown.limit), TEXT),
        "Per unit": (price_or_note, _FOUR_SIGNIFICANT),
    }
    blocks: list[Block] = [Table.from_columns("limits", columns)]

    hidden_counts = limits.rule[rank_in_rule > _LIMITS_SHOWN_PER_RULE].value_counts(sort=False)
    for rule, count in hidden_counts.items():
        hidden = format_count(count, "more limit")
        blocks.append(f"{rule}: and {hidden} with no larger price, which --json lists.")
    if np.isinf(limits.per_unit).any():
        blocks.append(
            "A limit that cannot rise alone has no finite price, because the other limits leave "
            "it no room to rise."
        )
    return blocks


def _describe_limit(key: str, side: str, value: float) -> str:
    """Write a limit as a comparison. Its `value` is NaN where it is not one number.

    Examples
    --------
    >>> _describe_limit("stock_cap", "most", 20000.0)
    'stock_cap <= 20,000'
    """
    if np.isnan(value):
        number = "its limit"
    elif abs(value) >= 1:
        number = format_figure(value)
    else:
        number = format(value, _FOUR_SIGNIFICANT)
    return f"{key} {_SIGNS[side]} {number}".strip()


def _explain_plan(prices: ShadowPrices) -> list[str]:
    """Return paragraphs on what a plan's prices mean, how they are found, and which are missing."""
    attrs = prices.result.attrs
    return [
        '"Per unit" is the change in the objective when the limit rises by one unit. By default '
        f"the objective is expected cost, in {format_money_unit(attrs)}. The unit of a limit is a "
        "million, a year of maturity, or whatever your own rule counts in. A negative price is a "
        "saving. Each price holds only for a small rise in that one limit.",
        f"{_PLAN_METHOD} Its objective is {prices.relaxed_objective:,.1f}, and the plan's is "
        f"{attrs['objective']:,.1f}.",
        "Some limits are met by the choice of bonds, such as a limit on how often each is sold. "
        "They have no price once that choice is fixed. Use `--of rules` to see what their rules "
        "cost.",
    ]


def _explain_strategy() -> list[str]:
    """Return paragraphs on what a strategy's prices mean, and how they are found."""
    return [
        '"Per unit" is the change in the objective when the limit rises by one unit. By default '
        "the objective is expected interest, as a share of GDP. Maturities are in years. Shares "
        "are fractions, so one percentage point costs a hundredth of the price shown. A negative "
        "price is a saving. Each price holds only for a small rise in that one limit.",
        _STRATEGY_METHOD,
    ]
