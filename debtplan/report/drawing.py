"""Provide what all the figures share: colours, markers, axes and legends."""

from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers. Series also differ in line or marker.
BLUE = "#0072b2"
ORANGE = "#e69f00"
SKY = "#56b4e9"
_GREEN = "#009e73"
_PURPLE = "#cc79a7"
_VERMILION = "#d55e00"
_BLACK = "#000000"
GREY = "#999999"
_GRID_GREY = "#e6e6e6"
_SERIES_COLOURS = (BLUE, ORANGE, _GREEN, _PURPLE, SKY, _VERMILION, _BLACK, GREY)
_SERIES_MARKERS = "osD^v<>"

# matplotlib's keywords for the line of each side of a back-test.
SIDE_STYLES: dict[str, dict[str, Any]] = {
    "plan": {"color": BLUE, "linestyle": "-", "marker": "o", "label": "Plan"},
    "actual": {"color": ORANGE, "linestyle": "--", "marker": "s", "label": "Real"},
}
THOUSANDS = "{x:,.0f}"  # the format of an axis of amounts, as in 12,500
_FIGURE_WIDTH = 8  # inches


def create_figure(x_label: str, *y_labels: str, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a new figure and its panels: one for each y label, stacked over one shared x axis.

    `height` is in inches. pyplot is not used, so no display is needed and no figure stays open.
    """
    figure = Figure(figsize=(_FIGURE_WIDTH, height), layout="constrained")
    panels = figure.subplots(len(y_labels), sharex=True, squeeze=False)[:, 0]
    for panel, y_label in zip(panels, y_labels, strict=True):
        panel.set_ylabel(escape_mathtext(y_label))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color=_GRID_GREY)
        panel.set_axisbelow(True)
    panels[-1].set_xlabel(escape_mathtext(x_label))
    return figure, list(panels)


def escape_mathtext(text: object) -> str:
    """Escape dollar signs, since matplotlib reads the text between two of them as a formula."""
    return str(text).replace("$", r"\$")


def add_legend(panel: Axes) -> None:
    """Put the legend above the panel, where it can hide no data."""
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def label_months(panel: Axes) -> None:
    """Label an x axis of dates by month, as in `Apr 2030`."""
    panel.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
    panel.xaxis.set_major_formatter(dates.DateFormatter("%b %Y"))


def scale_for_stacked_bars(panel: Axes) -> None:
    """Run the y axis of a chart of stacked amounts from zero to a little above the tallest bar."""
    panel.yaxis.set_major_formatter(THOUSANDS)
    # matplotlib adds no margin beyond the foot of a bar, which may be the very top of a stack.
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)


def pick_colour(series: int) -> str:
    """Return the colour of the series with this number. The colours repeat when they run out."""
    return _SERIES_COLOURS[series % len(_SERIES_COLOURS)]


def pick_marker(series: int) -> str:
    """Return the marker of the series with this number. The markers repeat when they run out."""
    return _SERIES_MARKERS[series % len(_SERIES_MARKERS)]
