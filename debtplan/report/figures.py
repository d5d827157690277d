"""The report's figures. Each function returns a matplotlib Figure."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from debtplan.archive.differences import Diff
from debtplan.dsl.statistics import quantile
from debtplan.errors import InputError, require_type
from debtplan.models.auctions.indicators import indicators
from debtplan.models.reconciliation import (
    mark_dominated,
    read_plan_result,
    read_result,
    reconcile_as_kind,
    reconcile_dataset,
    require_plan,
)
from debtplan.phrases import format_money_unit
from debtplan.planning import issuance_pattern
from debtplan.problem.codec import decode
from debtplan.problem.problem import Problem
from debtplan.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    SIDE_STYLES,
    SKY,
    THOUSANDS,
    add_legend,
    create_figure,
    escape_mathtext,
    label_months,
    pick_colour,
    pick_marker,
)
from debtplan.report.strategy_figures import (
    strategy_fans,
    strategy_frontier,
    strategy_mix,
    strategy_redemptions,
)
from debtplan.studies.comparison import TOTAL, comparison, tabulate_side_sales

__all__ = [
    "cash_by_maturity",
    "cost_by_bucket",
    "cost_change",
    "curve_fit",
    "debt_to_gdp",
    "frontier",
    "issuance",
    "lattice_fan",
    "redemption_profile",
    "rule_costs",
    "sizes",
    "strategy_fans",
    "strategy_frontier",
    "strategy_mix",
    "strategy_redemptions",
    "sweep",
]


def curve_fit(scenarios: xr.Dataset) -> Figure:
    """The last market curve before the review, and the fitted model's."""
    scenarios = reconcile_dataset(scenarios)
    figure, [panel] = create_figure("Tenor, years", "Zero rate, %")
    tenors = scenarios.tenor.values
    panel.plot(tenors, 100 * scenarios.fitted_yield, color=BLUE, label=scenarios.attrs["rates"])
    panel.plot(
        tenors, 100 * scenarios.yields.isel(yield_date=-1), "s", color=ORANGE, ms=4, label="market"
    )
    if "real_curve" in (problem := decode(scenarios)):
        real = problem.real_curve
        panel.plot(real.real_tenor, 100 * real, "--", color=GREY, label="real, for linked bonds")
    add_legend(panel)
    return figure


def lattice_fan(scenarios: xr.Dataset) -> Figure:
    """The lattice of short rates, with its mean and middle 90% (the paper's figures 2 and 3).

    Sampled paths have no lattice, so it is then the middle 90% of each factor.
    """
    if "lattice_rate" not in (scenarios := reconcile_dataset(scenarios)):
        return _draw_factor_fans(decode(scenarios))
    figure, [panel] = create_figure("Months from the review", "Short rate, %")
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
    add_legend(panel)
    return figure


def _draw_factor_fans(scenarios: Problem) -> Figure:
    """Draw each risk factor's move from its mean: the middle 90%, and five paths."""
    chance, rates = scenarios.probability.values, scenarios.short_rate.values
    labels, moves = ["Short rate, bp"], 1e4 * (rates - (rates @ chance)[:, None])[..., None]
    if "curve_moves" in scenarios:
        labels, moves = (
            ["10Y, bp", "10Y − 2Y, bp", "Curvature, bp"],
            1e4 * scenarios.curve_moves.values,
        )
    if "real_moves" in scenarios:
        labels += ["Real rate, bp", "Price index, %"]
        moves = np.dstack([moves, scenarios.real_moves.values * [1e4, 100]])
    figure, panels = create_figure("Auction date", *labels, height=1.2 + 1.2 * len(labels))
    for number, panel in enumerate(panels):
        low, high = (quantile(moves[..., number], chance, level) for level in (0.05, 0.95))
        panel.fill_between(
            scenarios.date, low, high, color=SKY, alpha=0.3, linewidth=0, label="middle 90%"
        )
        panel.plot(scenarios.date, moves[:, :5, number], color=BLUE, linewidth=0.6)[0].set_label(
            "five paths"
        )
    label_months(panels[-1])
    add_legend(panels[0])
    return figure


def redemption_profile(plan: xr.Dataset) -> Figure:
    """Nominal due each year: the opening stock, and what the year's sales add to it."""
    require_plan(plan)
    due = (
        plan if "redemptions" in plan and "portfolio" in plan.dims else indicators(plan)
    ).redemptions
    figure, [panel] = create_figure(
        "Year of redemption", f"Nominal, {format_money_unit(plan.attrs)}"
    )
    before = due.sel(portfolio="opening stock")
    panel.bar(due.year, before, color=GREY, label="Opening stock")
    panel.bar(
        due.year, due.sel(portfolio="sales"), bottom=before, color=BLUE, label="Added by the plan"
    )
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)
    add_legend(panel)
    return figure


def cash_by_maturity(plan: xr.Dataset) -> Figure:
    """The central scenario's cash by years to run, in which a hole in the curve shows."""
    sales = issuance_pattern.list_sales_with_maturity(read_plan_result(plan))
    figure, [panel] = create_figure("Years to maturity", f"Cash, {format_money_unit(plan.attrs)}")
    table = sales.pivot_table("cash", np.ceil(sales.years), "bucket", "sum", 0, sort=False)
    table, below = table.filter(plan.remit.values), np.zeros(len(table))
    for number, (bucket, cash) in enumerate(table.items()):
        panel.bar(
            cash.index - 0.5,
            cash,
            0.9,
            below,
            color=pick_colour(number),
            label=escape_mathtext(bucket),
        )
        below = below + cash.to_numpy()
    panel.use_sticky_edges = False
    panel.set_xlim(0, float(plan.years.where(plan.eligible).max().clip(min=sales.years.max())) + 1)
    panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(THOUSANDS)
    add_legend(panel)
    return figure


def sizes(plan: xr.Dataset) -> Figure:
    """Each bucket's auction sizes through the year, in which a swing shows."""
    solved = read_plan_result(plan)
    sales = issuance_pattern.list_sales_with_maturity(solved)
    figure, [panel] = create_figure(
        "Auction date", f"{solved.meta.size_unit.capitalize()}, {format_money_unit(solved.attrs)}"
    )
    for number, bucket in enumerate(b for b in plan.remit.values if b in sales.bucket.values):
        own = sales[sales.bucket == bucket]
        style = {
            "color": pick_colour(number),
            "marker": pick_marker(number),
            "label": escape_mathtext(bucket),
        }
        panel.plot(own.date, own["size"], ms=4, linewidth=1, **style)  # type: ignore[arg-type]
    panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(THOUSANDS)
    label_months(panel)
    add_legend(panel)
    return figure


def rule_costs(plan: xr.Dataset) -> Figure:
    """The interval proven for each rule's cost, from an archive of `worth --of rules`."""
    solved = read_result(plan)
    if "worth_of" not in solved:
        raise InputError("This plan has no rule costs. Make one with `worth --of rules -o F.nc`.")
    costs = issuance_pattern.tabulate_rule_costs(solved).replace(np.inf, np.nan).sort_values("most")
    height, rows = 1.3 + 0.3 * len(costs), np.arange(len(costs))
    figure, [panel] = create_figure(f"Cost, {format_money_unit(plan.attrs)}", "Rule", height=height)
    most = panel.barh(rows, costs.most.fillna(costs.least), 0.6, color=SKY, label="At most")
    panel.barh(rows, costs.least, 0.6, color=BLUE, label="At least")
    points = zip(costs.bp_least, costs.bp_most, strict=True)
    labels = [f"{low:.1f} to {high:.1f} bp" if high < np.inf else "" for low, high in points]
    panel.bar_label(most, labels, padding=3, size=8)
    panel.set_yticks(rows, map(escape_mathtext, costs.index))
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.margins(x=0.2)
    add_legend(panel)
    return figure


def frontier(frontier: xr.Dataset) -> Figure:
    """Expected cost against CVaR (the paper's figure 4)."""
    frontier = reconcile_as_kind(frontier, "frontier")
    unit = format_money_unit(frontier.attrs)
    of = "of total cost" if frontier.attrs.get("cvar_of") == "total" else "above the mean"
    figure, [panel] = create_figure(f"CVaR {of}, {unit}", f"Expected cost, {unit}", height=3.8)
    beaten = mark_dominated(decode(frontier))["dominated"].values
    if beaten.any():
        panel.plot(
            frontier.cvar,
            frontier.expected_cost,
            "o:",
            color=GREY,
            mfc="white",
            label="Dominated: only burns money",
        )
    panel.plot(
        frontier.cvar[~beaten], frontier.expected_cost[~beaten], "o-", color=BLUE, label="Efficient"
    )
    if beaten.any():
        add_legend(panel)
    points = frontier[["cvar", "expected_cost", "average_maturity"]].to_dataframe().dropna()
    for cvar, cost, years in points[:: len(points) // 15 + 1].itertuples(index=False):
        panel.annotate(f"{years:.1f} y", (cvar, cost), (5, 6), textcoords="offset points", size=8)
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.margins(0.07, 0.1)
    return figure


def issuance(backtest: xr.Dataset) -> Figure:
    """Plan against actual through the year (the paper's figure 5)."""
    backtest = reconcile_as_kind(backtest, "backtest")
    labels = f"Cash so far, {format_money_unit(backtest.attrs)}", "Maturity sold, years"
    figure, (cash, years) = create_figure("Auction date", *labels, height=5.2)
    for side in backtest.side.values:
        sales = tabulate_side_sales(backtest, side)
        cash.step(sales.date, sales.cash.cumsum(), where="post", ms=3, **SIDE_STYLES[side])
        hollow = {"linestyle": "", "ms": 4} | ({"ms": 7, "mfc": "none"} if side == "actual" else {})
        years.plot(sales.date, sales.years, **SIDE_STYLES[side])[0].set(**hollow)
    cash.yaxis.set_major_formatter(THOUSANDS)
    years.set_ylim(bottom=0)
    label_months(years)
    add_legend(cash)
    return figure


def cost_by_bucket(backtest: xr.Dataset) -> Figure:
    """Cost by bucket (the paper's Table 6), each bar with its average maturity."""
    backtest = reconcile_as_kind(backtest, "backtest")
    table = comparison(backtest).drop(TOTAL)
    figure, [panel] = create_figure("Bucket", f"Cost, {format_money_unit(backtest.attrs)}")
    series = (
        ("actual_like_for_like", "actual_maturity", "Real, like for like", ORANGE),
        ("equal_maturity_cost", "equal_maturity_maturity", "Plan at equal maturity", SKY),
        ("plan_cost", "plan_maturity", "Plan", BLUE),
    )
    for offset, (cost, maturity, label, shade) in enumerate(series, -1):
        if table[cost].notna().any():
            bars = panel.bar(
                np.arange(len(table)) + 0.27 * offset, table[cost], 0.25, color=shade, label=label
            )
            panel.bar_label(
                bars,
                [f"{years:.1f} y" for years in table[maturity]],
                size=8,
                rotation=90 * (len(table) > 4),
                padding=2,
            )
    panel.set_xticks(range(len(table)), map(escape_mathtext, table.index))
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.margins(y=0.2)
    panel.grid(False, axis="x")
    add_legend(panel)
    return figure


def debt_to_gdp(backtest: xr.Dataset) -> Figure:
    """Net debt over GDP, plan against actual (the paper's figure 6)."""
    backtest = reconcile_as_kind(backtest, "backtest")
    if "debt_to_gdp" not in backtest:
        raise InputError("Debt to GDP needs a whole back-test of a case with an `economy` file.")
    figure, [panel] = create_figure("Month's end", "Net debt, % of GDP")
    for side in backtest.side.values:
        panel.plot(
            backtest.month.values,
            100 * backtest.debt_to_gdp.sel(side=side),
            ms=4,
            **SIDE_STYLES[side],
        )
    label_months(panel)
    add_legend(panel)
    return figure


def sweep(sweep: xr.Dataset) -> Figure:
    """Each finished run's savings, or its expected cost where there is nothing to compare with."""
    sweep = reconcile_as_kind(sweep, "sweep")
    totals = sweep.sel(bucket=TOTAL).isel(run=sweep.run_status.values == "done")
    labels = [_wrap_run_label(label) for label in totals.run.values]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    rows = np.arange(len(labels))
    height = 1.3 + (0.1 + 0.2 * lines) * len(labels)
    if "saving_share" in totals and totals.saving_share.notnull().any():
        figure, [panel] = create_figure("Saving on the real sales, %", "Run", height=height)
        panel.barh(rows - 0.2, 100 * totals.saving_share, 0.4, color=BLUE, label="As planned")
        equal = 100 * totals.equal_maturity_saving_share
        panel.barh(rows + 0.2, equal, 0.4, color=ORANGE, label="At equal maturity")
        add_legend(panel)
    else:
        figure, [panel] = create_figure("Cost, millions", "Run", height=height)
        panel.barh(
            rows, totals["expected_cost" if "expected_cost" in totals else "plan_cost"], color=BLUE
        )
        panel.xaxis.set_major_formatter(THOUSANDS)
    panel.set_yticks(rows, labels)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    return figure


def _wrap_run_label(label: str, width: int = 50) -> str:
    """Break a label between its settings. Too long a word, such as a path, keeps its end."""
    lines = textwrap.wrap(label, width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(escape_mathtext(line[-width:]) for line in lines)


def cost_change(diff: Diff) -> Figure:
    """The parts of the change in expected cost between two plans."""
    require_type(diff, Diff, "the result of diff(a, b)")
    unit = format_money_unit(diff.about)
    figure, [panel] = create_figure(f"Change in expected cost, {unit}", "Cause", height=2.4)
    parts = diff.cost_change[::-1]
    panel.bar_label(panel.barh(parts.index, parts, color=BLUE), fmt="{:+,.1f}", padding=3, size=9)
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.use_sticky_edges = False
    panel.margins(x=0.15)
    return figure
