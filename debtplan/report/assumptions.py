"""What every result states: its data, assumptions, solver and gap."""

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import iso
from debtplan.report.document import Section
from debtplan.scenarios.arrays import notes_of
from debtplan.scenarios.optional import has


def cost_meaning(options: Options) -> str:
    return {
        "lifetime": "lifetime cost: principal and coupons, undiscounted. It ignores refinancing, "
        "so it favours short bonds.",
        "horizon": f"horizon cost: the discounted cost of staying borrowed for {options.horizon:g} "
        f"years, with an assumed term premium of {options.term_premium_bp:g} bp.",
        "yield": "yield at issue times cash raised: a year's interest.",
    }.get(options.cost, f"the user's own measure, {options.cost!r}.")


def assumptions(dataset: xr.Dataset, gap: float | None = None) -> Section:
    attrs, options = dataset.attrs, Options.from_attrs(dataset.attrs)
    lines = [f"Cost is {cost_meaning(options)}"]
    if has(dataset, "linked"):
        lines.append(
            "Inflation is expected to follow break-even rates, less an assumed inflation premium "
            f"of {options.inflation_premium_bp or 0:g} bp. Linked bonds' prices are real."
        )
    if "yields" in dataset:
        values = ", ".join(f"{k} {v:.4g}" for k, v in dataset.parameters.to_series().items())
        tree = f"{options.steps} steps a year, {options.weights} weights"
        tree = tree if "lattice_rate" in dataset else f"sampled with seed {options.seed}"
        days, count = dataset.yield_date.values, dataset.sizes["scenario"]
        lines.append(
            f"Rates: {options.rates} ({values}), fitted to {len(days)} rows from {iso(days[0])} to "
            f"{iso(days[-1])}; {count:,} scenario{'s' * (count > 1)}, {tree}."
        )
    elif "review" in dataset.dims:
        lines.append(
            f"Rates: {options.rates}, {options.steps} steps a year, fitted again at each of "
            f"{dataset.sizes['review']} reviews to the yields dated before it."
        )
    if gap is not None:
        proof = f"proven gap {gap:.3%}" if gap < float("inf") else "no gap proven"
        if (amount := attrs.get("objective", np.nan) - attrs.get("bound", np.nan)) < np.inf:
            proof += f", or {amount:,.1f}"
        lines.append(
            f"Solver: {options.solver} ({attrs.get('solver_version', 'version unknown')}), {proof} "
            f"({options.gap:.3%} asked); decisions are {options.decisions}."
        )
    limited = options.cvar_limit is not None and "cvar" in np.asarray(dataset.get("rule", "cvar"))
    limit = f"CVaR limit: {options.cvar_limit:,g}, on {options.cvar_of} cost." if limited else None
    return Section("Data and assumptions", [*lines, *closing_lines(dataset, limit)])


def closing_lines(dataset: xr.Dataset, limit: str | None) -> list[str]:
    """The user's rules, those that were dropped, any `limit`, and every note."""
    lines = []
    if "rule" in dataset.coords:
        if own := dataset.rule.values[dataset.rule_built_in.values == 0].tolist():
            lines.append(f"Your rules: {', '.join(own)}.")
        if dropped := Options.from_attrs(dataset.attrs).drop:
            lines.append(f"Dropped: {', '.join(dropped)}.")
    notes = [*notes_of(dataset), *dataset.attrs.get("plan_notes", "").splitlines()]
    return [*lines, *filter(None, [limit]), *notes]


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
