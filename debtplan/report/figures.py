"""The report's figures. Each function returns a matplotlib Figure."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.figure import Figure

from debtplan.archive.diff import Diff
from debtplan.models.indicators import indicators
from debtplan.report.assumptions import money
from debtplan.studies.comparison import TOTAL, comparison, sales_of

__all__ = [
    "cost_by_bucket",
    "cost_change",
    "curve_fit",
    "debt_to_gdp",
    "frontier",
    "issuance",
    "lattice_fan",
    "redemption_profile",
    "sweep",
]

# From Okabe and Ito's palette for colour-blind readers. Series also differ in line or marker.
BLUE, ORANGE, SKY, GREY = "#0072b2", "#e69f00", "#56b4e9", "#999999"
_SIDES = {
    "plan": {"color": BLUE, "linestyle": "-", "marker": "o", "label": "Plan"},
    "actual": {"color": ORANGE, "linestyle": "--", "marker": "s", "label": "Real"},
}
_THOUSANDS = "{x:,.0f}"


def _axes(x: str, *ys: str, height: float = 3.2) -> tuple[Figure, Any]:
    """One panel for each y label, one above another."""
    figure = Figure(figsize=(8, height), layout="constrained")
    panels = figure.subplots(len(ys), sharex=True, squeeze=False)[:, 0]
    for panel, y in zip(panels, ys, strict=True):
        panel.set_ylabel(_literal(y))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
    panels[-1].set_xlabel(_literal(x))
    return figure, panels if len(ys) > 1 else panels[0]


def _literal(text: Any) -> str:
    return str(text).replace("$", r"\$")


def _legend(panel: Any) -> None:
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def _months(panel: Any) -> None:
    panel.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
    panel.xaxis.set_major_formatter(dates.DateFormatter("%b %Y"))


def curve_fit(scenarios: xr.Dataset) -> Figure:
    """The last market curve before the review, and the fitted model's."""
    figure, panel = _axes("Tenor, years", "Zero rate, %")
    tenors = scenarios.tenor.values
    panel.plot(tenors, 100 * scenarios.fitted_yield, color=BLUE, label=scenarios.attrs["rates"])
    panel.plot(
        tenors, 100 * scenarios.yields.isel(yield_date=-1), "s", color=ORANGE, ms=4, label="market"
    )
    _legend(panel)
    return figure


def lattice_fan(scenarios: xr.Dataset) -> Figure:
    """The lattice of short rates, with its mean and middle 90% (the paper's figures 2 and 3)."""
    figure, panel = _axes("Months from the review", "Short rate, %")
    months, rates = 12 * scenarios.step_time.values, 100 * scenarios.lattice_rate.values
    chance = scenarios.lattice_probability.values
    steps, below = np.arange(len(months)), chance.cumsum(axis=1)
    low, high = (rates[steps, (below >= share).argmax(axis=1)] for share in (0.05, 0.95))
    panel.fill_between(months, low, high, color=SKY, alpha=0.3, linewidth=0, label="middle 90%")
    panel.plot(months, (rates * chance).sum(axis=1), color=ORANGE, label="mean")
    step, level = np.nonzero(chance > 1e-4)
    sizes = 3 + 600 / len(months) * chance[step, level]
    panel.scatter(
        months[step], rates[step, level], sizes, BLUE, linewidths=0, zorder=3, label="node"
    )
    _legend(panel)
    return figure


def redemption_profile(plan: xr.Dataset) -> Figure:
    """Nominal due each year: the opening stock, and what the year's sales add to it."""
    due = (
        plan if "redemptions" in plan and "portfolio" in plan.dims else indicators(plan)
    ).redemptions
    figure, panel = _axes("Year of redemption", f"Nominal, {money(plan)}")
    before = due.sel(portfolio="opening stock")
    panel.bar(due.year, before, color=GREY, label="Opening stock")
    panel.bar(
        due.year, due.sel(portfolio="sales"), bottom=before, color=BLUE, label="Added by the plan"
    )
    panel.yaxis.set_major_formatter(_THOUSANDS)
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)
    _legend(panel)
    return figure


def frontier(frontier: xr.Dataset) -> Figure:
    """Expected cost against CVaR (the paper's figure 4)."""
    unit = money(frontier)
    of = "of total cost" if frontier.attrs.get("cvar_of") == "total" else "above the mean"
    figure, panel = _axes(f"CVaR {of}, {unit}", f"Expected cost, {unit}", height=3.8)
    panel.plot(frontier.cvar, frontier.expected_cost, "o-", color=BLUE)
    points = frontier[["cvar", "expected_cost", "average_maturity"]].to_dataframe().dropna()
    for cvar, cost, years in points[:: len(points) // 15 + 1].itertuples(index=False):
        panel.annotate(f"{years:.1f} y", (cvar, cost), (5, 6), textcoords="offset points", size=8)
    panel.xaxis.set_major_formatter(_THOUSANDS)
    panel.yaxis.set_major_formatter(_THOUSANDS)
    panel.margins(0.07, 0.1)
    return figure


def issuance(backtest: xr.Dataset) -> Figure:
    """Plan against actual through the year (the paper's figure 5)."""
    labels = f"Cash so far, {money(backtest)}", "Maturity sold, years"
    figure, (cash, years) = _axes("Auction date", *labels, height=5.2)
    for side in backtest.side.values:
        sales = sales_of(backtest, side)
        cash.step(sales.date, sales.cash.cumsum(), where="post", ms=3, **_SIDES[side])
        years.plot(sales.date, sales.years, ms=5, alpha=0.85, **_SIDES[side] | {"linestyle": ""})
    cash.yaxis.set_major_formatter(_THOUSANDS)
    years.set_ylim(bottom=0)
    _months(years)
    _legend(cash)
    return figure


def cost_by_bucket(backtest: xr.Dataset) -> Figure:
    """Cost by bucket (the paper's Table 6), each bar with its average maturity."""
    table = comparison(backtest).drop(TOTAL)
    figure, panel = _axes("Bucket", f"Cost, {money(backtest)}")
    series = (
        ("actual_like_for_like", "actual_maturity", "Real, like for like", ORANGE),
        ("equal_maturity_cost", "equal_maturity_maturity", "Plan at equal maturity", SKY),
        ("plan_cost", "plan_maturity", "Plan", BLUE),
    )
    for offset, (cost, maturity, label, colour) in enumerate(series, -1):
        if table[cost].notna().any():
            bars = panel.bar(
                np.arange(len(table)) + 0.27 * offset, table[cost], 0.25, color=colour, label=label
            )
            panel.bar_label(bars, [f"{years:.1f} y" for years in table[maturity]], size=8)
    panel.set_xticks(range(len(table)), map(_literal, table.index))
    panel.yaxis.set_major_formatter(_THOUSANDS)
    panel.margins(y=0.12)
    panel.grid(False, axis="x")
    _legend(panel)
    return figure


def debt_to_gdp(backtest: xr.Dataset) -> Figure:
    """Net debt over GDP, plan against actual (the paper's figure 6)."""
    figure, panel = _axes("Month's end", "Net debt, % of GDP")
    for side in backtest.side.values:
        panel.plot(
            backtest.month.values, 100 * backtest.debt_to_gdp.sel(side=side), ms=4, **_SIDES[side]
        )
    _months(panel)
    _legend(panel)
    return figure


def sweep(sweep: xr.Dataset) -> Figure:
    """Each finished run's savings, or its expected cost where there is nothing to compare with."""
    totals = sweep.sel(bucket=TOTAL).isel(run=sweep.run_status.values == "done")
    rows, height = np.arange(totals.sizes["run"]), 1.3 + 0.3 * totals.sizes["run"]
    if "saving_share" in totals and totals.saving_share.notnull().any():
        figure, panel = _axes("Saving on the real sales, %", "Run", height=height)
        panel.barh(rows - 0.2, 100 * totals.saving_share, 0.4, color=BLUE, label="As planned")
        equal = 100 * totals.equal_maturity_saving_share
        panel.barh(rows + 0.2, equal, 0.4, color=ORANGE, label="At equal maturity")
        _legend(panel)
    else:
        figure, panel = _axes("Cost, millions", "Run", height=height)
        panel.barh(
            rows, totals["expected_cost" if "expected_cost" in totals else "plan_cost"], color=BLUE
        )
        panel.xaxis.set_major_formatter(_THOUSANDS)
    panel.set_yticks(rows, [_literal(label[-50:]) for label in totals.run.values])
    panel.set_ylim(len(rows) - 0.5, -0.5)
    return figure


def cost_change(diff: Diff) -> Figure:
    """The parts of the change in expected cost between two plans."""
    unit = f"{diff.about.get('currency', '')} million".strip()
    figure, panel = _axes(f"Change in expected cost, {unit}", "Cause", height=2.4)
    parts = diff.cost_change[::-1]
    panel.bar_label(panel.barh(parts.index, parts, color=BLUE), fmt="{:+,.1f}", padding=3, size=9)
    panel.xaxis.set_major_formatter(_THOUSANDS)
    panel.use_sticky_edges = False
    panel.margins(x=0.15)
    return figure
