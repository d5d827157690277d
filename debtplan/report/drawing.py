"""What the figures share: colours, axes and legends."""

from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers. Series also differ in line or marker.
BLUE, ORANGE, SKY, GREY = "#0072b2", "#e69f00", "#56b4e9", "#999999"
_SERIES_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", SKY, "#d55e00", "#000000", GREY)
SIDE_STYLES: dict[str, dict[str, Any]] = {  # keywords for matplotlib
    "plan": {"color": BLUE, "linestyle": "-", "marker": "o", "label": "Plan"},
    "actual": {"color": ORANGE, "linestyle": "--", "marker": "s", "label": "Real"},
}
THOUSANDS = "{x:,.0f}"


def create_figure(x: str, *ys: str, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """One panel for each y label, one above another."""
    figure = Figure(figsize=(8, height), layout="constrained")
    panels = figure.subplots(len(ys), sharex=True, squeeze=False)[:, 0]
    for panel, y in zip(panels, ys, strict=True):
        panel.set_ylabel(escape_mathtext(y))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
    panels[-1].set_xlabel(escape_mathtext(x))
    return figure, list(panels)


def escape_mathtext(text: object) -> str:
    return str(text).replace("$", r"\$")


def add_legend(panel: Axes) -> None:
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def label_months(panel: Axes) -> None:
    panel.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
    panel.xaxis.set_major_formatter(dates.DateFormatter("%b %Y"))


def pick_colour(number: int) -> str:
    return _SERIES_COLOURS[number % len(_SERIES_COLOURS)]


def pick_marker(number: int) -> str:
    return "osD^v<>"[number % 7]
