"""Draw the figures of the reports. Each function returns a `matplotlib.figure.Figure`.

Save one with its `savefig` method, or display it in a notebook. pyplot is not used, so no display
is needed. A result that has been edited is first reconciled, so that no figure disagrees with its
arrays. "The paper" is Date, Canepa and Abdel-Jawad (2011).
"""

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
    scale_for_stacked_bars,
)
from debtplan.report.strategy_figures import (
    strategy_fans,
    strategy_frontier,
    strategy_mix,
    strategy_redemptions,
)
from debtplan.studies.comparison import TOTAL, comparison, tabulate_side_sales
from debtplan.units import BASIS_POINTS_PER_UNIT, PERCENT_PER_UNIT

# A document's `Picture` names one of these, and `page.py` looks it up in this module.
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

_BAND_QUANTILES = (0.05, 0.95)  # the edges of the middle 90% of a fan
_MIN_NODE_PROBABILITY = 1e-4  # a node of the lattice that is less likely is not drawn
_SAMPLE_PATHS = 5  # drawn over the fan of a sampled scenario set
_MAX_FRONTIER_LABELS = 15  # more would overlap
_MAX_BUCKETS_WITH_LEVEL_LABELS = 4  # with more, the bars' labels are turned on their side
_RUN_LABEL_WIDTH = 50  # characters in a line of a sweep's labels


def curve_fit(scenarios: xr.Dataset) -> Figure:
    """Draw the last market curve before the review, and the rate model's fit to it.

    A case with index-linked bonds also has its real curve drawn.

    Parameters
    ----------
    scenarios
        A scenario set that was made from a case, or a plan, which holds one.

    Returns
    -------
    matplotlib.figure.Figure
        Zero rates against tenor.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> figure = dp.figures.curve_fit(scenarios)
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['hull-white', 'market']
    >>> figure.savefig("curve.png")
    """
    scenarios = reconcile_dataset(scenarios)
    figure, [panel] = create_figure("Tenor, years", "Zero rate, %")
    tenors = scenarios.tenor.values
    fitted_curve = PERCENT_PER_UNIT * scenarios.fitted_yield
    market_curve = PERCENT_PER_UNIT * scenarios.yields.isel(yield_date=-1)
    panel.plot(tenors, fitted_curve, color=BLUE, label=scenarios.attrs["rates"])
    panel.plot(tenors, market_curve, "s", color=ORANGE, markersize=4, label="market")

    problem = decode(scenarios)
    if "real_curve" in problem:
        real_curve = PERCENT_PER_UNIT * problem.real_curve
        label = "real, for linked bonds"
        panel.plot(real_curve.real_tenor, real_curve, "--", color=GREY, label=label)
    add_legend(panel)
    return figure


def lattice_fan(scenarios: xr.Dataset) -> Figure:
    """Draw how far rates may move over the year, as in the paper's figures 2 and 3.

    For a lattice, it shows each node, with a larger dot for a likelier one, and the short rate's
    mean and middle 90%. A set that has no lattice gets a panel for each risk factor, with the
    middle 90% of its moves from its mean, and five of its paths.

    Parameters
    ----------
    scenarios
        A scenario set that was made from a case, or a plan, which holds one.

    Returns
    -------
    matplotlib.figure.Figure
        The short rate, or each factor, against time.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> figure = dp.figures.lattice_fan(scenarios)
    >>> figure.axes[0].get_ylabel()
    'Short rate, %'
    """
    scenarios = reconcile_dataset(scenarios)
    if "lattice_rate" not in scenarios:
        return _draw_factor_fans(decode(scenarios))

    figure, [panel] = create_figure("Months from the review", "Short rate, %")
    months = 12 * scenarios.step_time.values  # (step,)
    rates = PERCENT_PER_UNIT * scenarios.lattice_rate.values  # (step, level), rising with the level
    probability = scenarios.lattice_probability.values  # (step, level)

    def find_quantile(share: float) -> np.ndarray:
        """Return each step's lowest rate that has this `share` of probability at or below it."""
        levels = (probability.cumsum(axis=1) >= share).argmax(axis=1)
        return rates[np.arange(len(months)), levels]

    low, high = map(find_quantile, _BAND_QUANTILES)
    panel.fill_between(months, low, high, color=SKY, alpha=0.3, linewidth=0, label="middle 90%")
    panel.plot(months, (rates * probability).sum(axis=1), color=ORANGE, label="mean")

    step, level = np.nonzero(probability > _MIN_NODE_PROBABILITY)
    # In square points. A lattice of more steps gets smaller dots.
    areas = 3 + 600 / len(months) * probability[step, level]
    panel.scatter(
        months[step], rates[step, level], s=areas, c=BLUE, linewidths=0, zorder=3, label="node"
    )
    add_legend(panel)
    return figure


def _draw_factor_fans(scenarios: Problem) -> Figure:
    """Draw a panel for each risk factor, with the middle 90% of its moves and a few paths."""
    labels, moves = _collect_factor_moves(scenarios)
    probability = scenarios.probability.values
    dates = scenarios.date
    figure, panels = create_figure("Auction date", *labels, height=1.2 + 1.2 * len(labels))
    for factor, panel in enumerate(panels):
        paths = moves[..., factor]  # (auction, scenario)
        low, high = (quantile(paths, probability, share) for share in _BAND_QUANTILES)
        panel.fill_between(dates, low, high, color=SKY, alpha=0.3, linewidth=0, label="middle 90%")
        lines = panel.plot(dates, paths[:, :_SAMPLE_PATHS], color=BLUE, linewidth=0.6)
        lines[0].set_label("five paths")  # one entry in the legend stands for them all
    label_months(panels[-1])
    add_legend(panels[0])
    return figure


def _collect_factor_moves(scenarios: Problem) -> tuple[list[str], np.ndarray]:
    """Return each risk factor's label, and its moves from its mean on (auction, scenario, factor).

    The moves are in the units that the labels state.
    """
    if "curve_moves" in scenarios:
        labels = ["10Y, bp", "10Y − 2Y, bp", "Curvature, bp"]
        moves = BASIS_POINTS_PER_UNIT * scenarios.curve_moves.values
    else:
        labels = ["Short rate, bp"]
        rates = scenarios.short_rate.values  # (auction, scenario)
        mean_rates = rates @ scenarios.probability.values
        moves = BASIS_POINTS_PER_UNIT * (rates - mean_rates[:, None])[..., None]
    if "real_moves" in scenarios:
        labels += ["Real rate, bp", "Price index, %"]
        real_units = [BASIS_POINTS_PER_UNIT, PERCENT_PER_UNIT]  # of the real rate, and of the index
        moves = np.dstack([moves, scenarios.real_moves.values * real_units])
    return labels, moves


def redemption_profile(plan: xr.Dataset) -> Figure:
    """Draw the nominal that falls due each year: the opening stock, and what the plan adds to it.

    Parameters
    ----------
    plan
        A plan that was made from a case, or its `indicators`.

    Returns
    -------
    matplotlib.figure.Figure
        A stacked bar for each calendar year.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> figure = dp.figures.redemption_profile(dp.STOCHASTIC.solve(scenarios))
    >>> [bars.get_label() for bars in figure.axes[0].containers]
    ['Opening stock', 'Added by the plan']
    """
    require_plan(plan)
    holds_indicators = "redemptions" in plan and "portfolio" in plan.dims
    redemptions = plan.redemptions if holds_indicators else indicators(plan).redemptions
    opening = redemptions.sel(portfolio="opening stock")
    added = redemptions.sel(portfolio="sales")

    unit = format_money_unit(plan.attrs)
    figure, [panel] = create_figure("Year of redemption", f"Nominal, {unit}")
    panel.bar(redemptions.year, opening, color=GREY, label="Opening stock")
    panel.bar(redemptions.year, added, bottom=opening, color=BLUE, label="Added by the plan")
    scale_for_stacked_bars(panel)
    add_legend(panel)
    return figure


def cash_by_maturity(plan: xr.Dataset) -> Figure:
    """Draw the cash raised at each maturity, in the central scenario.

    The axis runs to the longest bond that could have been sold, so any part of the curve that the
    plan leaves unserved shows as a hole.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each whole year of maturity, stacked by bucket.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> figure = dp.figures.cash_by_maturity(dp.STOCHASTIC.solve(scenarios))
    >>> round(sum(bar.get_height() for bar in figure.axes[0].patches))
    10000
    """
    sales = issuance_pattern.list_sales_with_maturity(read_plan_result(plan))
    # A row labelled n holds the sales with more than n − 1 years to run, and at most n.
    table = sales.pivot_table(
        values="cash",
        index=np.ceil(sales.years),
        columns="bucket",
        aggfunc="sum",
        fill_value=0,
        sort=False,
    )
    table = table.filter(plan.remit.values)  # puts the buckets in the remit's order

    figure, [panel] = create_figure("Years to maturity", f"Cash, {format_money_unit(plan.attrs)}")
    stacked = np.zeros(len(table))
    for series, (bucket, cash) in enumerate(table.items()):
        mid_years = cash.index - 0.5
        label = escape_mathtext(bucket)
        panel.bar(
            mid_years, cash, width=0.9, bottom=stacked, color=pick_colour(series), label=label
        )
        stacked = stacked + cash.to_numpy()

    longest = plan.years.where(plan.eligible).max().clip(min=sales.years.max())
    scale_for_stacked_bars(panel)
    panel.set_xlim(0, float(longest) + 1)
    add_legend(panel)
    return figure


def sizes(plan: xr.Dataset) -> Figure:
    """Draw each bucket's auction sizes through the year, in the central scenario.

    It shows any swing in size from one auction to the next. Sizes are in cash, or in nominal if
    the remit states them so.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    matplotlib.figure.Figure
        Size against date, with a line for each bucket that sells.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> figure = dp.figures.sizes(dp.STOCHASTIC.solve(scenarios))
    >>> figure.axes[0].get_ylabel()
    'Cash, GBP million'
    """
    problem = read_plan_result(plan)
    sales = issuance_pattern.list_sales_with_maturity(problem)
    y_label = f"{problem.meta.size_unit.capitalize()}, {format_money_unit(problem.attrs)}"
    figure, [panel] = create_figure("Auction date", y_label)

    buckets = [bucket for bucket in plan.remit.values if bucket in sales.bucket.values]
    for series, bucket in enumerate(buckets):
        bucket_sales = sales[sales.bucket == bucket]
        panel.plot(
            bucket_sales.date,
            bucket_sales["size"],
            color=pick_colour(series),
            marker=pick_marker(series),
            markersize=4,
            linewidth=1,
            label=escape_mathtext(bucket),
        )
    panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(THOUSANDS)
    label_months(panel)
    add_legend(panel)
    return figure


def rule_costs(plan: xr.Dataset) -> Figure:
    """Draw the interval in which each rule's cost is proven to lie.

    A rule's cost is what dropping that rule alone would save. Each bar is labelled with the rise
    in every yield at issue, in basis points, that would cost the same.

    Parameters
    ----------
    plan
        The archive that the command `debtplan worth --of rules -o FILE` wrote, from `load`.

    Returns
    -------
    matplotlib.figure.Figure
        For each rule, a dark bar to its lower bound and a light bar to its upper bound.

    Raises
    ------
    InputError
        If the plan holds no rule costs.

    Examples
    --------
    >>> import debtplan as dp
    >>> import subprocess, sys
    >>> command = "debtplan worth example --of rules --steps 1 --bucket medium -o worth.nc"
    >>> _ = subprocess.run([sys.executable, "-m", *command.split()], capture_output=True)
    >>> figure = dp.figures.rule_costs(dp.load("worth.nc"))
    >>> sorted(label.get_text() for label in figure.axes[0].get_yticklabels())
    ['auction_size', 'max_uses', 'one_bond', 'stock_cap']
    """
    problem = read_result(plan)
    if "worth_of" not in problem:
        raise InputError("This plan has no rule costs. Make one with `worth --of rules -o F.nc`.")
    # An upper bound that was not proven is infinite. Such a rule is drawn to its lower bound.
    costs = issuance_pattern.tabulate_rule_costs(problem).replace(np.inf, np.nan)
    costs = costs.sort_values("most")
    upper_bounds = costs.most.fillna(costs.least)

    x_label = f"Cost, {format_money_unit(plan.attrs)}"
    figure, [panel] = create_figure(x_label, "Rule", height=1.3 + 0.3 * len(costs))
    rows = np.arange(len(costs))
    light_bars = panel.barh(rows, upper_bounds, height=0.6, color=SKY, label="At most")
    panel.barh(rows, costs.least, height=0.6, color=BLUE, label="At least")
    labels = [
        f"{lower:.1f} to {upper:.1f} bp" if upper < np.inf else ""
        for lower, upper in zip(costs.bp_least, costs.bp_most, strict=True)
    ]
    panel.bar_label(light_bars, labels, padding=3, size=8)
    panel.set_yticks(rows, map(escape_mathtext, costs.index))
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.margins(x=0.2)
    add_legend(panel)
    return figure


def frontier(frontier: xr.Dataset) -> Figure:
    """Draw expected cost against CVaR for each plan of a frontier, as in the paper's figure 4.

    Points are labelled with their average maturity. A dominated point is drawn hollow: another
    plan costs less on average, and no more in the tail.

    Parameters
    ----------
    frontier
        The result of `frontier`.

    Returns
    -------
    matplotlib.figure.Figure
        A line through the efficient plans, from the lowest risk to the lowest cost.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> figure = dp.figures.frontier(dp.frontier(scenarios, points=2))
    >>> figure.axes[0].get_xlabel()
    'CVaR above the mean, GBP million'
    """
    frontier = reconcile_as_kind(frontier, "frontier")
    unit = format_money_unit(frontier.attrs)
    basis = "of total cost" if frontier.attrs.get("cvar_of") == "total" else "above the mean"
    figure, [panel] = create_figure(f"CVaR {basis}, {unit}", f"Expected cost, {unit}", height=3.8)

    is_dominated = mark_dominated(decode(frontier))["dominated"].values
    cvars = frontier.cvar
    costs = frontier.expected_cost
    if is_dominated.any():
        # This line runs through every point, and the efficient ones are then drawn over it.
        label = "Dominated by another plan"
        panel.plot(cvars, costs, "o:", color=GREY, markerfacecolor="white", label=label)
    panel.plot(cvars[~is_dominated], costs[~is_dominated], "o-", color=BLUE, label="Efficient")
    if is_dominated.any():
        add_legend(panel)

    points = frontier[["cvar", "expected_cost", "average_maturity"]].to_dataframe().dropna()
    stride = len(points) // _MAX_FRONTIER_LABELS + 1
    for cvar, cost, maturity in points[::stride].itertuples(index=False):
        panel.annotate(
            f"{maturity:.1f} y", xy=(cvar, cost), xytext=(5, 6), textcoords="offset points", size=8
        )
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.margins(x=0.07, y=0.1)
    return figure


def issuance(backtest: xr.Dataset) -> Figure:
    """Draw the plan's sales and the actual ones through the year, as in the paper's figure 5.

    Parameters
    ----------
    backtest
        The result of `backtest`.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels against date: the cash raised so far, and the maturity sold at each auction.

    Examples
    --------
    >>> import debtplan as dp
    >>> backtest = dp.backtest(dp.load_case("example"), steps=1, bucket="medium")
    >>> [panel.get_ylabel() for panel in dp.figures.issuance(backtest).axes]
    ['Cash so far, GBP million', 'Maturity sold, years']
    """
    backtest = reconcile_as_kind(backtest, "backtest")
    cash_label = f"Cash so far, {format_money_unit(backtest.attrs)}"
    figure, [cash_panel, maturity_panel] = create_figure(
        "Auction date", cash_label, "Maturity sold, years", height=5.2
    )
    for side in backtest.side.values:
        sales = tabulate_side_sales(backtest, side)
        style = SIDE_STYLES[side]
        cash_panel.step(sales.date, sales.cash.cumsum(), where="post", markersize=3, **style)
        [points] = maturity_panel.plot(sales.date, sales.years, **style)
        points.set(linestyle="", markersize=4)
        if side == "actual":  # large and hollow, so that both show where they sell the same bond
            points.set(markersize=7, markerfacecolor="none")
    cash_panel.yaxis.set_major_formatter(THOUSANDS)
    maturity_panel.set_ylim(bottom=0)
    label_months(maturity_panel)
    add_legend(cash_panel)
    return figure


def cost_by_bucket(backtest: xr.Dataset) -> Figure:
    """Draw what each bucket cost in a back-test, as in the paper's Table 6.

    Each bar is labelled with its average maturity, since borrowing for a shorter time is most of
    what lowers lifetime cost.

    Parameters
    ----------
    backtest
        The result of `backtest`.

    Returns
    -------
    matplotlib.figure.Figure
        For each bucket, a bar for each of these that the back-test has: the actual sales like for
        like, the plan that is held to their average maturity, and the plan itself.

    Examples
    --------
    >>> import debtplan as dp
    >>> backtest = dp.backtest(dp.load_case("example"), steps=1, bucket="medium")
    >>> figure = dp.figures.cost_by_bucket(backtest)
    >>> [bars.get_label() for bars in figure.axes[0].containers]
    ['Real, like for like', 'Plan at equal maturity', 'Plan']
    """
    backtest = reconcile_as_kind(backtest, "backtest")
    table = comparison(backtest).drop(TOTAL)
    figure, [panel] = create_figure("Bucket", f"Cost, {format_money_unit(backtest.attrs)}")
    centres = np.arange(len(table))
    rotation = 90 if len(table) > _MAX_BUCKETS_WITH_LEVEL_LABELS else 0

    def draw_bars(cost: str, maturity: str, label: str, colour: str, offset: float) -> None:
        """Draw the column `cost`, `offset` from each bucket's centre, labelled with `maturity`."""
        if table[cost].isna().all():
            return
        bars = panel.bar(centres + offset, table[cost], width=0.25, color=colour, label=label)
        labels = [f"{years:.1f} y" for years in table[maturity]]
        panel.bar_label(bars, labels, size=8, rotation=rotation, padding=2)

    draw_bars("actual_like_for_like", "actual_maturity", "Real, like for like", ORANGE, -0.27)
    draw_bars("equal_maturity_cost", "equal_maturity_maturity", "Plan at equal maturity", SKY, 0.0)
    draw_bars("plan_cost", "plan_maturity", "Plan", BLUE, 0.27)
    panel.set_xticks(range(len(table)), map(escape_mathtext, table.index))
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.margins(y=0.2)
    panel.grid(visible=False, axis="x")
    add_legend(panel)
    return figure


def debt_to_gdp(backtest: xr.Dataset) -> Figure:
    """Draw net debt as a share of GDP, under the plan and in fact, as in the paper's figure 6.

    Parameters
    ----------
    backtest
        The result of `backtest`, for all the buckets of a case that has an `economy` file.

    Returns
    -------
    matplotlib.figure.Figure
        The ratio at each month's end, with a line for each side.

    Raises
    ------
    InputError
        If the back-test holds no debt ratio.

    Examples
    --------
    >>> import debtplan as dp
    >>> backtest = dp.backtest(dp.load_case("example"), steps=1)
    >>> figure = dp.figures.debt_to_gdp(backtest)
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['Plan', 'Real']
    """
    backtest = reconcile_as_kind(backtest, "backtest")
    if "debt_to_gdp" not in backtest:
        raise InputError("Debt to GDP needs a whole back-test of a case with an `economy` file.")
    figure, [panel] = create_figure("Month's end", "Net debt, % of GDP")
    for side in backtest.side.values:
        ratio = PERCENT_PER_UNIT * backtest.debt_to_gdp.sel(side=side)
        panel.plot(backtest.month.values, ratio, markersize=4, **SIDE_STYLES[side])
    label_months(panel)
    add_legend(panel)
    return figure


def sweep(sweep: xr.Dataset) -> Figure:
    """Draw the result of each finished run of a sweep.

    Back-tests that have actual sales to compare with show their savings, both as planned and at
    equal maturity. Any other sweep shows each run's cost.

    Parameters
    ----------
    sweep
        The archive that the command `debtplan sweep` wrote, from `load`.

    Returns
    -------
    matplotlib.figure.Figure
        Horizontal bars, with the first run at the top.

    Examples
    --------
    >>> import debtplan as dp
    >>> import subprocess, sys
    >>> command = "debtplan sweep example --job plan --set steps=1 --bucket medium -o sweep.nc"
    >>> _ = subprocess.run([sys.executable, "-m", *command.split()], capture_output=True)
    >>> figure = dp.figures.sweep(dp.load("sweep.nc"))
    >>> figure.axes[0].get_xlabel()
    'Cost, millions'
    """
    sweep = reconcile_as_kind(sweep, "sweep")
    totals = sweep.sel(bucket=TOTAL).isel(run=sweep.run_status.values == "done")
    labels = [_wrap_run_label(label) for label in totals.run.values]
    lines_per_label = max((label.count("\n") + 1 for label in labels), default=1)
    height = 1.3 + (0.1 + 0.2 * lines_per_label) * len(labels)
    rows = np.arange(len(labels))

    if "saving_share" in totals and totals.saving_share.notnull().any():
        figure, [panel] = create_figure("Saving on the actual sales, %", "Run", height=height)
        as_planned = PERCENT_PER_UNIT * totals.saving_share
        equal_maturity = PERCENT_PER_UNIT * totals.equal_maturity_saving_share
        panel.barh(rows - 0.2, as_planned, height=0.4, color=BLUE, label="As planned")
        panel.barh(rows + 0.2, equal_maturity, height=0.4, color=ORANGE, label="At equal maturity")
        add_legend(panel)
    else:
        figure, [panel] = create_figure("Cost, millions", "Run", height=height)
        cost_name = "expected_cost" if "expected_cost" in totals else "plan_cost"
        panel.barh(rows, totals[cost_name], color=BLUE)
        panel.xaxis.set_major_formatter(THOUSANDS)
    panel.set_yticks(rows, labels)
    panel.set_ylim(len(rows) - 0.5, -0.5)  # reversed, so that the runs read downwards
    return figure


def _wrap_run_label(label: str) -> str:
    """Break a run's label between its settings. An overlong word, such as a path, keeps its end."""
    lines = textwrap.wrap(label, _RUN_LABEL_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(escape_mathtext(line[-_RUN_LABEL_WIDTH:]) for line in lines)


def cost_change(diff: Diff) -> Figure:
    """Draw the causes of the change in expected cost between two plans.

    Parameters
    ----------
    diff
        The result of `diff`, for two plans.

    Returns
    -------
    matplotlib.figure.Figure
        A horizontal bar for each part of `diff.cost_change`.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> plan = dp.STOCHASTIC.solve(scenarios)
    >>> steady = dp.STOCHASTIC.solve(dp.with_limits(scenarios, max_change=250))
    >>> figure = dp.figures.cost_change(dp.diff(plan, steady))
    >>> figure.axes[0].get_xlabel()
    'Change in expected cost, GBP million'
    """
    require_type(diff, Diff, "the result of diff(a, b)")
    unit = format_money_unit(diff.about)
    figure, [panel] = create_figure(f"Change in expected cost, {unit}", "Cause", height=2.4)
    parts = diff.cost_change[::-1]  # horizontal bars are drawn from the bottom up
    bars = panel.barh(parts.index, parts, color=BLUE)
    panel.bar_label(bars, fmt="{:+,.1f}", padding=3, size=9)
    panel.xaxis.set_major_formatter(THOUSANDS)
    panel.use_sticky_edges = False  # leaves room for a label on either side of zero
    panel.margins(x=0.15)
    return figure
