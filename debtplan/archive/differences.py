"""The result of `diff`: a `Diff` holds the differences as tables, and prints them as sentences.

The sentences run from causes to effects. Settings, the remit and rules come first, then the market,
then the auctions and their cost, and last any array that has not yet been mentioned.
"""

import textwrap
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from debtplan.models.auctions.valuation import PROGRAMME_FIGURES
from debtplan.phrases import format_html_paragraphs, format_list, format_money_unit
from debtplan.problem.kinds import SCHEMAS
from debtplan.rates.registry import RATE_MODELS

_LINE_WIDTH = 80  # of a printed Diff
_MAX_AUCTIONS_SHOWN = 12
# A shift of the curve is quoted at these tenors, in years, or at its first few if it has none.
_KEY_TENORS = (2, 5, 10, 20, 30)
_MAX_OTHER_TENORS_SHOWN = 6
# If no more expected prices than this have moved, the largest change is shown instead of a summary.
_MAX_PRICES_WITHOUT_SUMMARY = 3
# In millions. Costs are printed to one decimal place, so a smaller change would be shown as zero.
_MIN_COST_CHANGE_SHOWN = 0.05

# The dimensions whose added and removed labels are listed, each with its plural noun.
_DIMENSION_NOUNS = {
    "bond": "Bonds",
    "auction": "Auctions",
    "remit": "Buckets",
    "rule": "Rules",
    "array": "Arrays",
    "sale": "Sales",
    "run": "Runs",
    "point": "Points",
    "review": "Reviews",
    "tenor": "Tenors",
    "bucket": "Buckets",
    "year": "Years",
    "variant": "Comparisons",
}
_RISK_LABELS = {"sd": "sd", "var": "VaR", "cvar": "CVaR", "car": "CaR"}
_STRATEGY_LABELS = {"expected_cost": "Expected interest to GDP", "cvar": "CVaR"}

# The heading of each array that states the remit or another input. These are reported first:
# moving to a later review leaves them alone, so any change in them is one that somebody made.
_ROLE_HEADINGS = {"remit": "Remit", "input": "Inputs"}
_INPUT_HEADINGS = {
    name: _ROLE_HEADINGS[array.role]
    for name, array in SCHEMAS["plan"].items()
    if array.role in _ROLE_HEADINGS
}


@dataclass(frozen=True, repr=False)
class Diff:
    """How a new archive differs from an old one, as `diff` returns it.

    It is true if the archives differ at all. Printing it describes the differences in sentences.
    The attributes with columns are DataFrames, and `curve` and `cost_change` are Series. A table
    that does not apply to the archives is empty.

    Attributes
    ----------
    settings
        The `old` and `new` value of each option or other attribute that differs.
    labels
        The arrays, and the labels such as bonds, auctions and rules, that only one archive has. The
        columns are `dimension`, `label` and `change`, which is "added" or "gone".
    arrays
        For each array that differs, the `count` of changed entries, and as text the `place`, `old`
        value and `new` value of its largest change.
    rules
        The constants and helper functions that a rule reads and that differ. The columns are
        `rule`, `name`, `old` and `new`.
    consequences
        The names of the changed arrays that another change accounts for, as a new curve does for
        the lattice.
    edited
        Which of `price`, `unit_cost` and `probability` were set by hand in only one archive.
    parameters
        The `old` and `new` value of each parameter of the rate model that differs.
    curve
        The shift of the latest yield curve in basis points, by tenor.
    prices
        The `old` and `new` expected prices that differ, by auction and bond, with the largest
        change first.
    auctions
        For two plans, the auctions whose main bond or expected size differs. The columns are
        `old_bond`, `new_bond`, `old_cash`, `new_cash`, whether the auction is already `sold`, the
        `worth` of a switch of bond at the new prices, and whether that is `within_gap`. `worth` is
        in millions, and is positive if the switch saves money.
    figures
        The `old` and `new` cost, risk and other headline figures, whether or not they differ.
    cost_change
        For two plans on the same cost measure, the attribution of the change in expected cost:
        parts that add up to it, such as "sales carried out", "market moves" and "re-optimising".
    names
        The name of each bond, by id.
    about
        The attributes of the new archive.

    Examples
    --------
    >>> import debtplan as dp
    >>> old = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> changes = dp.diff(old, old.drop_sel(bond="SIM2048"))
    >>> bool(changes)
    True
    >>> changes.labels
      dimension    label change
    0      bond  SIM2048   gone
    """

    settings: pd.DataFrame
    labels: pd.DataFrame
    arrays: pd.DataFrame
    rules: pd.DataFrame
    consequences: list[str]
    edited: list[str]
    parameters: pd.DataFrame
    curve: pd.Series
    prices: pd.DataFrame
    auctions: pd.DataFrame
    figures: pd.DataFrame
    cost_change: pd.Series
    names: dict[str, str]
    about: dict[Hashable, object]

    def __bool__(self) -> bool:
        # The other tables only explain these four.
        tables = (self.settings, self.labels, self.arrays, self.rules)
        return not all(table.empty for table in tables)

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(paragraph, _LINE_WIDTH, subsequent_indent="    ")
            for paragraph in describe_diff(self)
        )

    def _repr_html_(self) -> str:
        return format_html_paragraphs(describe_diff(self))


def describe_diff(diff: Diff) -> Iterator[str]:
    """Yield the differences in words, one paragraph at a time.

    A paragraph that begins with spaces is an item in a list under the paragraph before it. The
    terminal, the HTML report and `repr` each lay the paragraphs out in their own way.
    """
    if not diff:
        yield "No differences."
        return
    yield from _describe_settings(diff)
    yield from _describe_inputs(diff)
    yield from _describe_rules(diff)
    yield from _describe_parameters(diff)
    yield from _describe_curve(diff)
    yield from _describe_labels(diff)
    yield from _describe_prices(diff)
    yield from _describe_auctions(diff)
    yield from _describe_figures(diff)
    yield from _describe_other_arrays(diff)
    yield from _describe_other_labels(diff)


# Settings, inputs and rules


def _describe_settings(diff: Diff) -> Iterator[str]:
    if len(diff.settings):
        changes = (
            f"{key} {_format_setting(old)} → {_format_setting(new)}"
            for key, old, new in diff.settings.itertuples()
        )
        yield f"Settings: {'; '.join(changes)}."


def _format_setting(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:,g}" if isinstance(value, float) else str(value)


def _describe_inputs(diff: Diff) -> Iterator[str]:
    """Yield the largest change in each array that states the remit or another input."""
    for name in diff.arrays.index:
        if name in _INPUT_HEADINGS:
            yield f"{_INPUT_HEADINGS[name]}: {_describe_largest_change(diff, name)}"


def _describe_largest_change(diff: Diff, name: str) -> str:
    """Describe the largest change in the array `name`: "amount 100 → 120 at short.", say."""
    count, place, old, new = diff.arrays.loc[name]
    if name == "rule_source":  # whose values are whole functions, too long to quote
        others = f", and so did that of {count - 1} more" if count > 1 else ""
        return f"the text of the rule {place} changed{others}."
    where = f" at {place}" if place else ""
    others = f" (the largest of {count:,} changes)" if count > 1 else ""
    return f"{name} {old} → {new}{where}{others}."


def _describe_rules(diff: Diff) -> Iterator[str]:
    """Yield a sentence for each changed constant or helper function that a rule reads."""
    for rule, name, old, new in diff.rules.itertuples(index=False):
        removed = _quote_lines_only_in(old, new)
        added = _quote_lines_only_in(new, old)
        if removed is None and added is None:
            change = "has the same lines, arranged differently"
        elif removed is None:
            change = f"gained {added}"
        elif added is None:
            change = f"lost {removed}"
        else:
            change = f"{removed} → {added}"
        yield f"The rule {rule} changed: {name} {change}."


def _quote_lines_only_in(text: str, other: str) -> str | None:
    """Quote any lines of a function's source `text` that its `other` version lacks, or return None.

    Text of one line, such as the value of a constant, is returned as it is.
    """
    if "\n" not in text:
        return text
    other_lines = other.splitlines()
    unshared_lines = [line.strip() for line in text.splitlines() if line not in other_lines]
    if not any(unshared_lines):
        return None
    return f"`{'; '.join(unshared_lines)}`"


# The market


def _describe_parameters(diff: Diff) -> Iterator[str]:
    if len(diff.parameters):
        moves = (f"{key} {old:.4g} → {new:.4g}" for key, old, new in diff.parameters.itertuples())
        yield f"Rate model: {', '.join(moves)}."


def _describe_curve(diff: Diff) -> Iterator[str]:
    """Yield the curve's shift at a few tenors, and whatever the rate model has to say about it."""
    if not len(diff.curve):
        return
    shown = diff.curve[diff.curve.index.isin(_KEY_TENORS)]
    if not len(shown):
        shown = diff.curve[:_MAX_OTHER_TENORS_SHOWN]
    shifts = (f"{tenor:.3g}Y {shift_bp:+.1f}" for tenor, shift_bp in shown.items())
    yield f"Curve, in basis points: {', '.join(shifts)}."
    for name, rate_model in RATE_MODELS.items():
        if name == diff.about.get("rates"):
            yield from rate_model.describe_shift(diff.curve)


def _describe_labels(diff: Diff) -> Iterator[str]:
    """Yield a list of what was added to each dimension, and of what is gone from it."""
    for (dim, change), rows in diff.labels.groupby(["dimension", "change"]):
        if dim not in _DIMENSION_NOUNS:
            continue
        labels = list(rows.label)
        if dim == "bond":
            labels = [diff.names.get(bond, bond) for bond in labels]
        yield f"{_DIMENSION_NOUNS[dim]} {change}: {format_list(labels)}."


def _describe_prices(diff: Diff) -> Iterator[str]:
    """Yield a summary if many expected prices moved, and otherwise the largest single change."""
    prices = diff.prices
    if len(prices) > _MAX_PRICES_WITHOUT_SUMMARY:
        (auction, bond), old, new = next(prices.itertuples())  # the largest change is first
        mean_change = (prices.new - prices.old).mean()
        yield (
            f"Prices: {len(prices):,} expected prices moved, by {mean_change:+.2f} on average. The "
            f"largest move is in {diff.names.get(bond, bond)} at {auction}, {old:.2f} → {new:.2f}."
        )
    elif "price" in diff.arrays.index:
        yield f"Prices: {_describe_largest_change(diff, 'price')}"


# The plan and its cost


def _describe_auctions(diff: Diff) -> Iterator[str]:
    """Yield a list of the first few auctions whose bond or size changes."""
    if diff.auctions.empty:
        return
    shown = diff.auctions[:_MAX_AUCTIONS_SHOWN]
    yield "Auctions that change (likeliest bond, expected cash):"
    for row in shown.itertuples():
        bonds = _name_bond(diff, row.new_bond)
        if row.old_bond != row.new_bond:
            bonds = f"{_name_bond(diff, row.old_bond)} → {bonds}"
        cash = _format_change(f"{row.old_cash:,.0f}", f"{row.new_cash:,.0f}")
        if row.sold:
            mark = " (sold)"
        elif row.within_gap:
            mark = " *"
        else:
            mark = ""
        yield f"  {row.Index}: {bonds}, {cash}{mark}"
    if len(diff.auctions) > len(shown):
        yield f"  and {len(diff.auctions) - len(shown)} more, which --json lists"
    if shown.within_gap.any():
        yield "  * This switch of bond is worth less than the solver's gap."


def _name_bond(diff: Diff, bond: str) -> str:
    """Return a bond's name, or else its id. An auction that sells nothing has the id ""."""
    return diff.names.get(bond, bond or "nothing")


def _format_change(old: str, new: str) -> str:
    """Return "old → new", or the one value if both read the same."""
    return old if old == new else f"{old} → {new}"


def _describe_figures(diff: Diff) -> Iterator[str]:
    """Yield the changes in the headline figures, in the terms that suit the kind of archive."""
    if diff.about.get("kind") == "strategy":
        yield from _describe_strategy_figures(diff.figures)
    else:
        yield from _describe_programme_figures(diff.figures)
        yield from _describe_cost_and_risk(diff)


def _describe_strategy_figures(figures: pd.DataFrame) -> Iterator[str]:
    """Yield a strategy's cost, CVaR and bucket shares, where they differ as printed."""
    for name, old, new in figures.itertuples():
        if name in _STRATEGY_LABELS:
            label = _STRATEGY_LABELS[name]
            spec = ".3%"
        elif name in _RISK_LABELS:
            continue  # CVaR is the only measure of risk that is reported for a strategy
        else:
            label = f"The {name}"  # such as "The long share"
            spec = ".1%"
        if format(old, spec) != format(new, spec):
            yield f"{label}: {old:{spec}} → {new:{spec}}."


def _describe_programme_figures(figures: pd.DataFrame) -> Iterator[str]:
    """Yield the instruments' shares and the change in bills, where they differ as printed."""
    for name, (label, spec) in PROGRAMME_FIGURES.items():
        if name not in figures.index:
            continue
        old, new = figures.loc[name]
        if format(old, spec) != format(new, spec):
            yield f"{label}: {old:{spec}} → {new:{spec}}."


def _describe_cost_and_risk(diff: Diff) -> Iterator[str]:
    """Yield the change in cost, its attribution and the change in risk, if any figure moved."""
    figures = diff.figures
    if figures.empty or (figures.old - figures.new).abs().max() < _MIN_COST_CHANGE_SHOWN:
        return
    if "cost" in diff.settings.index:
        yield "The two use different cost measures, so their costs cannot be compared."
        return

    cost_name, old_cost, new_cost = next(figures.itertuples())  # the first figure is the cost
    label = cost_name.replace("_", " ").capitalize()
    unit = format_money_unit(diff.about)
    yield f"{label}: {old_cost:,.1f} → {new_cost:,.1f}, {new_cost - old_cost:+,.1f} {unit}."

    parts: pd.Series = diff.cost_change[diff.cost_change.abs() >= _MIN_COST_CHANGE_SHOWN]
    for part, amount in parts.items():
        yield f"  {amount:+10,.1f}  {part}"

    risks = [
        f"{_RISK_LABELS[name]} {old:,.0f} → {new:,.0f}"
        for name, old, new in figures[1:].itertuples()
        if name in _RISK_LABELS
    ]
    if risks:
        yield f"Risk: {', '.join(risks)}."


# Whatever is left, so that every difference is mentioned


def _describe_other_arrays(diff: Diff) -> Iterator[str]:
    """Yield the largest change in each array that nothing explains, and then name the rest."""
    covered = {*_INPUT_HEADINGS, *diff.consequences, "price"}
    if len(diff.parameters):
        covered.add("parameters")
    for name in diff.arrays.index:
        if name not in covered:
            yield f"Also: {_describe_largest_change(diff, name)}"
    if diff.edited:
        yield f"Set by hand in only one of the two: {', '.join(diff.edited)}."
    if diff.consequences:
        yield f"Arrays that changed as a result: {', '.join(diff.consequences)}."


def _describe_other_labels(diff: Diff) -> Iterator[str]:
    """Name the dimensions whose labels differ but which `_describe_labels` does not list."""
    dims = set(diff.labels.dimension) - set(_DIMENSION_NOUNS)
    if "review_date" in diff.settings.index:
        dims.discard("yield_date")  # the window of yields moves with the review
    if dims:
        yield f"The labels of {', '.join(sorted(dims))} differ."
