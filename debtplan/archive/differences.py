"""What a diff found: as tables, and in sentences that a debt manager could read out."""

import textwrap
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from debtplan.models.auctions.valuation import PROGRAMME_FIGURES
from debtplan.phrases import format_html_paragraphs, format_list, format_money_unit
from debtplan.problem.kinds import SCHEMAS
from debtplan.rates.registry import RATE_MODELS

_MAX_AUCTIONS_SHOWN = 12
_KEY_TENORS = (2, 5, 10, 20, 30)
_DIMENSION_NOUNS = {
    "bond": "Bonds", "auction": "Auctions", "remit": "Buckets", "rule": "Rules", "array": "Arrays",
    "sale": "Sales", "run": "Runs", "point": "Points", "review": "Reviews", "tenor": "Tenors",
    "bucket": "Buckets", "year": "Years", "variant": "Comparisons",
}  # fmt: skip
_FIGURE_NAMES = {"sd": "sd", "var": "VaR", "cvar": "CVaR", "car": "CaR"}
# The limits and inputs are told first: a change of review date leaves them alone, so any is news.
_HEADINGS = {
    name: {"remit": "Remit", "input": "Inputs"}[array.role]
    for name, array in SCHEMAS["plan"].items()
    if array.role in ("remit", "input")
}


@dataclass(frozen=True, repr=False)
class Diff:
    """How B differs from A. It is true if they differ at all; printing it tells the sentences."""

    settings: pd.DataFrame  # by setting: old, new
    labels: pd.DataFrame  # dimension, label, change (added or gone)
    arrays: pd.DataFrame  # by array: count, and the place, old and new value of its largest change
    rules: pd.DataFrame  # rule, name, old, new: the constants and helpers that a rule reads
    consequences: list[str]  # the arrays that another change accounts for
    edited: list[str]  # arrays that were set by hand in only one of the two
    parameters: pd.DataFrame  # by parameter: old, new
    curve: pd.Series  # by tenor: the shift in basis points
    prices: pd.DataFrame  # by auction and bond: old and new expected price, largest change first
    auctions: pd.DataFrame  # by auction: old and new bond and cash, and what a switch is worth
    figures: pd.DataFrame  # cost and risk: old, new
    cost_change: pd.Series  # parts that add up to the change in expected cost
    names: dict[str, str]  # of bonds, by id
    about: dict[Hashable, object]  # B's attributes

    def __bool__(self) -> bool:
        return not all(t.empty for t in (self.settings, self.labels, self.arrays, self.rules))

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(line, 80, subsequent_indent="    ") for line in describe_diff(self)
        )

    def _repr_html_(self) -> str:
        return format_html_paragraphs(describe_diff(self))


def describe_diff(diff: Diff) -> Iterator[str]:
    """One paragraph a line. Those that begin with spaces are items of the one before."""
    if not diff:
        yield "No differences."
        return
    if len(diff.settings):
        changes = (
            f"{key} {_format_setting(old)} → {_format_setting(new)}"
            for key, old, new in diff.settings.itertuples()
        )
        yield f"Settings: {'; '.join(changes)}."
    told = [name for name in diff.arrays.index if name in _HEADINGS]
    for name in told:
        yield f"{_HEADINGS[name]}: {_describe_largest_change(diff, name)}"
    for rule, name, old, new in diff.rules.itertuples(index=False):
        change = f"{_quote_lines_only_in(old, new)} → {_quote_lines_only_in(new, old)}"
        yield f"The rule {rule} changed: {name} {change}."
    if len(diff.parameters):
        moves = (f"{key} {old:.4g} → {new:.4g}" for key, old, new in diff.parameters.itertuples())
        yield f"Rate model: {', '.join(moves)}."
    if len(diff.curve):
        shown = diff.curve[diff.curve.index.isin(_KEY_TENORS)]
        shifts = (
            f"{t:.3g}Y {bp:+.1f}" for t, bp in (shown if len(shown) else diff.curve[:6]).items()
        )
        yield f"Curve, in basis points: {', '.join(shifts)}."
        for name, model in RATE_MODELS.items():
            if name == diff.about.get("rates"):
                yield from model.describe_shift(diff.curve)
    for (dim, change), rows in diff.labels.groupby(["dimension", "change"]):
        if dim in _DIMENSION_NOUNS:
            labels = [
                diff.names.get(label, label) if dim == "bond" else label for label in rows.label
            ]
            yield f"{_DIMENSION_NOUNS[dim]} {change}: {format_list(labels)}."
    yield from _describe_prices(diff)
    yield from _describe_auctions(diff)
    yield from _describe_figures(diff)
    told += [*diff.consequences, "price", *(["parameters"] if len(diff.parameters) else [])]
    yield from (
        f"Also: {_describe_largest_change(diff, name)}"
        for name in diff.arrays.index
        if name not in told
    )
    if diff.edited:
        yield f"Set by hand in only one of the two: {', '.join(diff.edited)}."
    if diff.consequences:
        yield f"Changed with the above: {', '.join(diff.consequences)}."
    window = {"yield_date"} if "review_date" in diff.settings.index else set()
    if others := sorted(set(diff.labels.dimension) - set(_DIMENSION_NOUNS) - window):
        yield f"The labels of {', '.join(others)} differ."


def _quote_lines_only_in(text: str, other: str) -> str:
    """A constant's value, or the part of a helper's source that changed."""
    if "\n" not in text:
        return text
    lines = [line.strip() for line in text.splitlines() if line not in other.splitlines()]
    return f"`{'; '.join(lines)}`" if any(lines) else "its other lines"


def _format_setting(value: object) -> str:
    return "none" if value is None else f"{value:,g}" if isinstance(value, float) else str(value)


def _describe_largest_change(diff: Diff, name: str) -> str:
    count, place, old, new = diff.arrays.loc[name]
    if name == "rule_source":
        return f"the text of the rule {place} changed" + (
            f", and of {count - 1} more." if count > 1 else "."
        )
    where = f" at {place}" if place else ""
    return f"{name} {old} → {new}{where}" + (
        f" (the largest of {count:,} changes)." if count > 1 else "."
    )


def _describe_prices(diff: Diff) -> Iterator[str]:
    if len(diff.prices) > 3:
        (auction, bond), old, new = next(diff.prices.itertuples())
        mean = (diff.prices.new - diff.prices.old).mean()
        yield (
            f"Prices: {len(diff.prices):,} expected prices moved, by {mean:+.2f} on average; most "
            f"{diff.names.get(bond, bond)} at {auction}, {old:.2f} → {new:.2f}."
        )
    elif "price" in diff.arrays.index:
        yield f"Prices: {_describe_largest_change(diff, 'price')}"


def _describe_auctions(diff: Diff) -> Iterator[str]:
    table = diff.auctions
    if table.empty:
        return
    yield "Auctions that change (likeliest bond, expected cash):"
    for row in table[:_MAX_AUCTIONS_SHOWN].itertuples():
        old, new = (
            diff.names.get(bond, bond or "nothing") for bond in (row.old_bond, row.new_bond)
        )
        bonds = new if row.old_bond == row.new_bond else f"{old} → {new}"
        cash = " → ".join(dict.fromkeys(f"{x:,.0f}" for x in (row.old_cash, row.new_cash)))
        mark = " (sold)" if row.sold else " *" if row.within_gap else ""
        yield f"  {row.Index}: {bonds}, {cash}{mark}"
    if len(table) > _MAX_AUCTIONS_SHOWN:
        yield f"  and {len(table) - _MAX_AUCTIONS_SHOWN} more, which --json lists"
    if table.within_gap[:_MAX_AUCTIONS_SHOWN].any():
        yield "  * This switch of bond is worth less than the solver's gap."


def _describe_strategy_figures(figures: pd.DataFrame) -> Iterator[str]:
    names = {"expected_cost": "Expected interest to GDP", "cvar": "CVaR"}
    for name, old, new in figures.itertuples():
        if name in _FIGURE_NAMES and name not in names:  # the other figures of risk are not told
            continue
        spec = ".3%" if name in names else ".1%"  # the rest are the buckets' shares
        if format(old, spec) != format(new, spec):
            yield f"{names.get(name, f'The {name}')}: {old:{spec}} → {new:{spec}}."


def _describe_figures(diff: Diff) -> Iterator[str]:
    figures = diff.figures
    if diff.about.get("kind") == "strategy":
        yield from _describe_strategy_figures(figures)
        return
    for name, (label, spec) in PROGRAMME_FIGURES.items():
        if (
            name in figures.index
            and len(ends := dict.fromkeys(format(x, spec) for x in figures.loc[name])) > 1
        ):
            yield f"{label}: {' → '.join(ends)}."
    if figures.empty or (figures.old - figures.new).abs().max() < 0.05:
        return
    if "cost" in diff.settings.index:
        yield "The two use different cost measures, so their costs cannot be compared."
        return
    name, old, new = next(figures.itertuples())
    unit = format_money_unit(diff.about)
    label = name.replace("_", " ").capitalize()
    yield f"{label}: {old:,.1f} → {new:,.1f}, {new - old:+,.1f} {unit}."
    parts: pd.Series = diff.cost_change[diff.cost_change.abs() >= 0.05]
    yield from (f"  {amount:+10,.1f}  {part}" for part, amount in parts.items())
    risks = [
        f"{_FIGURE_NAMES[k]} {old:,.0f} → {new:,.0f}"
        for k, old, new in figures[1:].itertuples()
        if k in _FIGURE_NAMES
    ]
    if risks:
        yield f"Risk: {', '.join(risks)}."
