"""A diff in sentences that a debt manager could read out."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from debtplan.archive.diff import REMIT, Diff

_MOST_AUCTIONS = 12
_KEY_TENORS = (2, 5, 10, 20, 30)
_NOUNS = {
    "bond": "Bonds", "auction": "Auctions", "remit": "Buckets", "rule": "Rules", "array": "Arrays",
    "sale": "Sales", "run": "Runs", "point": "Points", "review": "Reviews", "tenor": "Tenors",
}  # fmt: skip
_FIGURE_NAMES = {"sd": "sd", "var": "VaR", "cvar": "CVaR", "car": "CaR"}
# Inputs that a change of review date leaves alone, so a change in them is news.
_TERMS = ("coupon", "maturity", "outstanding", "name", "first_issue", "eligible", "yields")


def story(diff: Diff) -> Iterator[str]:
    """One paragraph a line. Those that begin with spaces are items of the one before."""
    if not diff:
        yield "No differences."
        return
    if len(diff.settings):
        changes = (
            f"{key} {_said(old)} → {_said(new)}" for key, old, new in diff.settings.itertuples()
        )
        yield f"Settings: {'; '.join(changes)}."
    told = [name for name in diff.arrays.index if name in (*REMIT, *_TERMS)]
    for name in told:
        yield f"{'Remit' if name in REMIT else 'Inputs'}: {_largest(diff, name)}"
    if len(diff.parameters):
        moves = (f"{key} {old:.4g} → {new:.4g}" for key, old, new in diff.parameters.itertuples())
        yield f"Rate model: {', '.join(moves)}."
    if len(diff.curve):
        shown = diff.curve[diff.curve.index.isin(_KEY_TENORS)]
        shifts = (
            f"{t:.3g}Y {bp:+.1f}" for t, bp in (shown if len(shown) else diff.curve[:6]).items()
        )
        yield f"Curve, in basis points: {', '.join(shifts)}."
    for (dim, change), rows in diff.labels.groupby(["dimension", "change"]):
        if dim in _NOUNS:
            labels = [
                diff.names.get(label, label) if dim == "bond" else label for label in rows.label
            ]
            yield f"{_NOUNS[dim]} {change}: {_listed(labels)}."
    yield from _prices(diff)
    yield from _auctions(diff)
    yield from _cost(diff)
    # After a recalibration nearly every array moves; the lines above have said why.
    if "review_date" not in diff.settings.index and diff.curve.empty and diff.settings.empty:
        told += ["price", *(["parameters"] if len(diff.parameters) else [])]
        rest = [name for name in diff.arrays.index if name not in told]
        yield from (f"Also: {_largest(diff, name)}" for name in rest[:4])
        if rest[4:]:
            yield f"Also changed: {_listed(rest[4:])}."
        if others := sorted(set(diff.labels.dimension) - set(_NOUNS)):
            yield f"The labels of {', '.join(others)} differ."


def _said(value: Any) -> str:
    return "none" if value is None else f"{value:,g}" if isinstance(value, float) else str(value)


def _listed(labels: list[str], most: int = 6) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if labels[most:] else "")


def _largest(diff: Diff, name: str) -> str:
    count, place, old, new = diff.arrays.loc[name]
    if name == "rule_source":
        return f"the text of the rule {place} changed" + (
            f", and of {count - 1} more." if count > 1 else "."
        )
    where = f" at {place}" if place else ""
    return f"{name} {old} → {new}{where}" + (
        f" (the largest of {count:,} changes)." if count > 1 else "."
    )


def _prices(diff: Diff) -> Iterator[str]:
    if len(diff.prices) > 3:
        (auction, bond), old, new = next(diff.prices.itertuples())
        mean = (diff.prices.new - diff.prices.old).mean()
        yield (
            f"Prices: {len(diff.prices):,} expected prices moved, by {mean:+.2f} on average; most "
            f"{diff.names.get(bond, bond)} at {auction}, {old:.2f} → {new:.2f}."
        )
    elif "price" in diff.arrays.index:
        yield f"Prices: {_largest(diff, 'price')}"


def _auctions(diff: Diff) -> Iterator[str]:
    table = diff.auctions
    if table.empty:
        return
    yield "Auctions that change (likeliest bond, expected cash):"
    for row in table[:_MOST_AUCTIONS].itertuples():
        old, new = (
            diff.names.get(bond, bond or "nothing") for bond in (row.old_bond, row.new_bond)
        )
        bonds = new if row.old_bond == row.new_bond else f"{old} → {new}"
        cash = " → ".join(dict.fromkeys(f"{x:,.0f}" for x in (row.old_cash, row.new_cash)))
        mark = " (sold)" if row.sold else " *" if row.within_gap else ""
        yield f"  {row.Index}: {bonds}, {cash}{mark}"
    if len(table) > _MOST_AUCTIONS:
        yield f"  and {len(table) - _MOST_AUCTIONS} more, which --json lists"
    if table.within_gap[:_MOST_AUCTIONS].any():
        yield "  * This switch of bond is worth less than the solver's gap."


def _cost(diff: Diff) -> Iterator[str]:
    figures = diff.figures
    if figures.empty or (figures.old - figures.new).abs().max() < 0.05:
        return
    if "cost" in diff.settings.index:
        yield "The two use different cost measures, so their costs cannot be compared."
        return
    name, old, new = next(figures.itertuples())
    unit = f"{diff.about.get('currency', '')} million".strip()
    label = name.replace("_", " ").capitalize()
    yield f"{label}: {old:,.1f} → {new:,.1f}, {new - old:+,.1f} {unit}."
    parts: pd.Series = diff.cost_change[diff.cost_change.abs() >= 0.05]
    yield from (f"  {amount:+10,.1f}  {part}" for part, amount in parts.items())
    risks = [
        f"{_FIGURE_NAMES[k]} {old:,.0f} → {new:,.0f}" for k, old, new in figures[1:].itertuples()
    ]
    if risks:
        yield f"Risk: {', '.join(risks)}."
