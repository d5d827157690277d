"""A strategy's figures. Each function returns a matplotlib Figure."""

import numpy as np
import xarray as xr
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
    THOUSANDS,
    add_legend,
    create_figure,
    escape_mathtext,
    pick_colour,
    pick_marker,
)
from debtplan.studies.strategy import MIX_VARIANTS

_YEAR_LABEL = "Financial year, by its start"


def _select_years_shown(s: xr.Dataset) -> xr.Dataset:
    return reconcile_as_kind(s, "strategy").isel(year=slice(s.attrs["years"]))


def strategy_frontier(s: xr.Dataset) -> Figure:
    """Expected cost against CVaR, with the mixes that were costed."""
    if "point_cost" not in (s := reconcile_as_kind(s, "strategy")):
        raise InputError("This strategy has no frontier. Make one with debtplan.strategy.")
    of = "of total cost" if s.attrs["cvar_of"] == "total" else "above the mean"
    figure, [panel] = create_figure(
        f"Risk: CVaR {of}, % of GDP", "Expected interest, % of GDP", height=3.8
    )
    panel.plot(100 * s.point_cvar, 100 * s.point_cost, ".-", color=GREY, label="Frontier")
    for number, name in enumerate(name for name in MIX_VARIANTS[:3] if name in s.variant):
        point = (100 * s[key].sel(variant=name) for key in ("variant_cvar", "variant_cost"))
        panel.plot(
            *point,
            pick_marker(number),
            color=pick_colour(number),
            ms=9,
            label=f"{name} mix".capitalize(),
        )
    panel.margins(0.07, 0.1)
    add_legend(panel)
    return figure


def strategy_fans(s: xr.Dataset) -> Figure:
    """Interest and debt as shares of GDP: their means, and the middle 50% and 90% of paths."""
    s = _select_years_shown(s)
    figure, panels = create_figure(_YEAR_LABEL, "Interest, % of GDP", "Debt, % of GDP", height=4.8)
    for panel, name in zip(panels, ("interest", "debt"), strict=True):
        ratio, chance = 100 * (s[name] / s.gdp).values, s.probability.values
        for share, alpha in ((0.9, 0.25), (0.5, 0.55)):
            low, high = (quantile(ratio, chance, (1 + side * share) / 2) for side in (-1, 1))
            panel.fill_between(
                s.year, low, high, color=SKY, alpha=alpha, lw=0, label=f"middle {share:.0%}"
            )
        panel.plot(s.year, ratio @ chance, color=BLUE, label="mean")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(panels[0])
    return figure


def strategy_redemptions(s: xr.Dataset) -> Figure:
    """What falls due each year, as a profile: the opening stock, and bonds still to be sold."""
    s = reconcile_as_kind(s, "strategy")
    year = np.searchsorted(s.start.values, s.maturity.values, side="right") - 1
    year = np.where(s.maturity.values > s.start.values[-1] + np.timedelta64(365, "D"), -1, year)
    old = (s.outstanding.values * ~s.bond_linked.values.astype(bool)) @ (
        year[:, None] == np.arange(s.sizes["year"])
    )
    figure, [panel] = create_figure(
        _YEAR_LABEL, f"Expected redemptions, {format_money_unit(s.attrs)}"
    )
    panel.bar(s.year, old, color=GREY, label="Opening stock, fixed-coupon")
    rest = s.redemptions.dot(s.probability) - old
    panel.bar(
        s.year,
        rest,
        bottom=old,
        color=BLUE,
        label="Linked, and still to be sold" if s.bond_linked.any() else "Still to be sold",
    )
    panel.axvline(
        float(s.year[0]) + s.attrs["years"] - 0.5,
        color=ORANGE,
        ls="--",
    )
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)
    add_legend(panel)
    return figure


def strategy_mix(s: xr.Dataset) -> Figure:
    """Each year's cash by bucket."""
    s = _select_years_shown(s)
    figure, [panel] = create_figure(_YEAR_LABEL, f"Cash from bonds, {format_money_unit(s.attrs)}")
    below = s.cash.cumsum("bucket") - s.cash
    for number, name in enumerate(s.bucket.values):
        panel.bar(
            s.year,
            s.cash[:, number],
            bottom=below[:, number],
            color=pick_colour(number),
            label=escape_mathtext(name),
        )
    panel.yaxis.set_major_formatter(THOUSANDS)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)
    add_legend(panel)
    return figure
