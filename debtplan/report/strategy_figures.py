"""Draw the figures of a strategy. `figures.py` offers them with the others, as `dp.figures`.

A strategy is solved for twice as many years as it shows, so that its last years shown have
consequences too. The later half are its run-on years.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from debtplan.dsl.statistics import quantile
from debtplan.errors import InputError
from debtplan.models.reconciliation import reconcile_as_kind
from debtplan.phrases import format_money_unit
from debtplan.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    add_legend,
    create_figure,
    escape_mathtext,
    pick_colour,
    pick_marker,
    scale_for_stacked_bars,
)
from debtplan.studies.strategy import BEST, STATED, TODAY
from debtplan.units import PERCENT_PER_UNIT

_YEAR_LABEL = "Financial year, by its start"
_FAN_OPACITIES = {0.9: 0.25, 0.5: 0.55}  # by the share of paths that a band holds
_LAST_YEAR_LENGTH = np.timedelta64(365, "D")  # a strategy stores only each year's first day


def strategy_frontier(s: xr.Dataset) -> Figure:
    """Draw a strategy's efficient frontier, with the best, today's and any stated mix marked.

    Parameters
    ----------
    s
        The result of `strategy`. A model's own `solve` traces no frontier.

    Returns
    -------
    matplotlib.figure.Figure
        Expected interest against CVaR, both as a percentage of GDP.

    Raises
    ------
    InputError
        If the strategy holds no frontier.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
    >>> strategy = dp.strategy(case, years=2, paths=27)
    >>> figure = dp.figures.strategy_frontier(strategy)
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['Frontier', 'Best mix', "Today's mix"]
    """
    strategy = reconcile_as_kind(s, "strategy")
    if "point_cost" not in strategy:
        raise InputError("This strategy has no frontier. Make one with debtplan.strategy.")
    basis = "of total cost" if strategy.attrs["cvar_of"] == "total" else "above the mean"
    figure, [panel] = create_figure(
        f"Risk: CVaR {basis}, % of GDP", "Expected interest, % of GDP", height=3.8
    )
    cvars = PERCENT_PER_UNIT * strategy.point_cvar
    costs = PERCENT_PER_UNIT * strategy.point_cost
    panel.plot(cvars, costs, ".-", color=GREY, label="Frontier")

    mixes = [name for name in (STATED, BEST, TODAY) if name in strategy.variant]
    for series, name in enumerate(mixes):
        panel.plot(
            PERCENT_PER_UNIT * strategy.variant_cvar.sel(variant=name),
            PERCENT_PER_UNIT * strategy.variant_cost.sel(variant=name),
            pick_marker(series),
            color=pick_colour(series),
            markersize=9,
            label=f"{name} mix".capitalize(),
        )
    panel.margins(x=0.07, y=0.1)
    add_legend(panel)
    return figure


def strategy_fans(s: xr.Dataset) -> Figure:
    """Draw the range of a strategy's interest and debt, as shares of GDP.

    Each fan shows the mean, and the middle 50% and 90% of paths. GDP is as forecast on every path.

    Parameters
    ----------
    s
        A strategy, from `strategy` or `STRATEGY.solve`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for interest and one for debt, over the years shown.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
    >>> strategy = dp.STRATEGY.solve(case, years=2, paths=27)
    >>> [panel.get_ylabel() for panel in dp.figures.strategy_fans(strategy).axes]
    ['Interest, % of GDP', 'Debt, % of GDP']
    """
    strategy = _select_years_shown(s)
    years = strategy.year
    probability = strategy.probability.values
    figure, panels = create_figure(_YEAR_LABEL, "Interest, % of GDP", "Debt, % of GDP", height=4.8)
    for panel, name in zip(panels, ("interest", "debt"), strict=True):
        ratio = PERCENT_PER_UNIT * (strategy[name] / strategy.gdp).values  # (year, scenario)
        for share, opacity in _FAN_OPACITIES.items():
            low = quantile(ratio, probability, (1 - share) / 2)
            high = quantile(ratio, probability, (1 + share) / 2)
            label = f"middle {share:.0%}"
            panel.fill_between(years, low, high, color=SKY, alpha=opacity, linewidth=0, label=label)
        panel.plot(years, ratio @ probability, color=BLUE, label="mean")
    _label_whole_years(panels[-1])
    add_legend(panels[0])
    return figure


def strategy_redemptions(s: xr.Dataset) -> Figure:
    """Draw a strategy's expected redemptions in each year.

    The fixed-coupon bonds of the opening stock, whose redemptions are certain, are set apart from
    the index-linked ones and from the bonds that are still to be sold.

    Parameters
    ----------
    s
        A strategy, from `strategy` or `STRATEGY.solve`.

    Returns
    -------
    matplotlib.figure.Figure
        A stacked bar for every year of the model. A dashed line marks the end of the years shown,
        after which the model runs on for as many again.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
    >>> strategy = dp.STRATEGY.solve(case, years=2, paths=27)
    >>> figure = dp.figures.strategy_redemptions(strategy)
    >>> [bars.get_label() for bars in figure.axes[0].containers]
    ['Opening stock, fixed-coupon', 'Linked, and still to be sold']
    """
    strategy = reconcile_as_kind(s, "strategy")
    certain = _sum_fixed_coupon_redemptions(strategy)
    others = strategy.redemptions.dot(strategy.probability) - certain
    has_linked_bonds = strategy.bond_linked.any()
    others_label = "Linked, and still to be sold" if has_linked_bonds else "Still to be sold"

    unit = format_money_unit(strategy.attrs)
    figure, [panel] = create_figure(_YEAR_LABEL, f"Expected redemptions, {unit}")
    panel.bar(strategy.year, certain, color=GREY, label="Opening stock, fixed-coupon")
    panel.bar(strategy.year, others, bottom=certain, color=BLUE, label=others_label)
    first_run_on_year = float(strategy.year[0]) + strategy.attrs["years"]
    panel.axvline(first_run_on_year - 0.5, color=ORANGE, linestyle="--")
    _label_whole_years(panel)
    scale_for_stacked_bars(panel)
    add_legend(panel)
    return figure


def strategy_mix(s: xr.Dataset) -> Figure:
    """Draw the cash that a strategy raises from each bucket's bonds, year by year.

    Parameters
    ----------
    s
        A strategy, from `strategy` or `STRATEGY.solve`.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each of the years shown, stacked by bucket. Bills are left out.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
    >>> strategy = dp.STRATEGY.solve(case, years=2, paths=27)
    >>> figure = dp.figures.strategy_mix(strategy)
    >>> [bars.get_label() for bars in figure.axes[0].containers]
    ['short', 'medium', 'long', 'linked']
    """
    strategy = _select_years_shown(s)
    cash = strategy.cash  # (year, bucket)
    stacked_below = cash.cumsum("bucket") - cash
    unit = format_money_unit(strategy.attrs)
    figure, [panel] = create_figure(_YEAR_LABEL, f"Cash from bonds, {unit}")
    for series, bucket in enumerate(strategy.bucket.values):
        panel.bar(
            strategy.year,
            cash[:, series],
            bottom=stacked_below[:, series],
            color=pick_colour(series),
            label=escape_mathtext(bucket),
        )
    _label_whole_years(panel)
    scale_for_stacked_bars(panel)
    add_legend(panel)
    return figure


def _select_years_shown(strategy: xr.Dataset) -> xr.Dataset:
    """Return a strategy, reconciled, without the years for which its model only runs on."""
    reconciled = reconcile_as_kind(strategy, "strategy")
    return reconciled.isel(year=slice(strategy.attrs["years"]))


def _sum_fixed_coupon_redemptions(strategy: xr.Dataset) -> np.ndarray:
    """Return on (year) the nominal of the opening stock's fixed-coupon bonds that falls due."""
    starts = strategy.start.values
    maturities = strategy.maturity.values
    # The position of the year in which each bond matures, or −1 if that is outside the model.
    year_due = np.searchsorted(starts, maturities, side="right") - 1
    year_due = np.where(maturities > starts[-1] + _LAST_YEAR_LENGTH, -1, year_due)
    is_due = year_due[:, None] == np.arange(strategy.sizes["year"])  # (bond, year)
    is_fixed_coupon = ~strategy.bond_linked.values.astype(bool)
    return (strategy.outstanding.values * is_fixed_coupon) @ is_due


def _label_whole_years(panel: Axes) -> None:
    """Keep the ticks of an x axis of years from falling on fractions of a year."""
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
