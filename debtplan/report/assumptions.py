"""What every result states: its data, assumptions, solver and gap."""

import numpy as np
import xarray as xr

from debtplan.inputs.settings import Options
from debtplan.inputs.tables.dates import iso
from debtplan.report.document import Section
from debtplan.scenarios.arrays import notes_of


def money(dataset: xr.Dataset) -> str:
    return f"{dataset.attrs.get('currency', '')} million".strip()


def cost_meaning(options: Options) -> str:
    return {
        "lifetime": "lifetime cost: principal and coupons, undiscounted. It ignores refinancing, "
        "so it favours short bonds.",
        "horizon": f"horizon cost: the discounted cost of staying borrowed for {options.horizon:g} "
        f"years, with an assumed term premium of {options.term_premium_bp:g} bp.",
        "yield": "yield at issue times cash raised: a year's interest.",
    }.get(options.cost, f"the user's own measure, {options.cost!r}.")


def basis(dataset: xr.Dataset, gap: float | None = None) -> Section:
    attrs, options = dataset.attrs, Options.from_attrs(dataset.attrs)
    lines = [f"Cost is {cost_meaning(options)}"]
    if "yields" in dataset:
        values = ", ".join(f"{k} {v:.4g}" for k, v in dataset.parameters.to_series().items())
        days = dataset.yield_date.values
        lines.append(
            f"Rates: {options.rates} ({values}), fitted to {len(days)} rows from {iso(days[0])} to "
            f"{iso(days[-1])}; {dataset.sizes['scenario']:,} scenarios, {options.steps} steps a "
            f"year, {options.weights} weights."
        )
    elif "review" in dataset.dims:
        lines.append(
            f"Rates: {options.rates}, {options.steps} steps a year, fitted again at each of "
            f"{dataset.sizes['review']} reviews to the yields dated before it."
        )
    if gap is not None:
        proof = f"proven gap {gap:.3%}" if gap < float("inf") else "no gap proven"
        lines.append(
            f"Solver: {options.solver} ({attrs.get('solver_version', 'version unknown')}), {proof} "
            f"({options.gap:.3%} asked); decisions are {options.decisions}."
        )
    if "rule" in dataset.coords:
        if own := dataset.rule.values[dataset.rule_built_in.values == 0].tolist():
            lines.append(f"Your rules: {', '.join(own)}.")
        if options.drop:
            lines.append(f"Dropped: {', '.join(options.drop)}.")
    if options.cvar_limit is not None and "cvar" in np.asarray(dataset.get("rule", "cvar")):
        lines.append(f"CVaR limit: {options.cvar_limit:,g}, on {options.cvar_of} cost.")
    notes = [*notes_of(dataset), *attrs.get("plan_notes", "").splitlines()]
    return Section("Data and assumptions", [*lines, *notes])


def breach_lines(dataset: xr.Dataset, most: int = 4) -> list[str]:
    """Stored breaches, with a long run under one rule cut short."""
    by_rule: dict[str, list[str]] = {}
    for line in dataset.attrs.get("breaches", "").splitlines():
        by_rule.setdefault(line.partition(":")[0], []).append(line)
    return [
        line
        for rule, lines in by_rule.items()
        for line in [
            *lines[:most],
            *([f"{rule}: and {len(lines) - most} more"] if lines[most:] else []),
        ]
    ]
