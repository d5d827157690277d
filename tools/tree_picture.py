"""Draw the tutorial's scenario tree from the scenario set itself.

Usage: python tools/tree_picture.py docs/images/tree.png
"""

import sys

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import debtplan as dp
from debtplan.report.drawing import BLUE, GREY, ORANGE, label_months

STEPS = 2
STEP_TITLES = ("1 node", "3 nodes", "9 scenarios")


def find_branching_points(scenarios: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the date of each step, and the short rate then, in percent on (step, scenario)."""
    review = np.datetime64(scenarios.attrs["review_date"])
    dates = review + np.round(365.25 * scenarios.step_time.values).astype("timedelta64[D]")
    rates = 100 * scenarios.lattice_rate.values  # (step, level), with the middle level at STEPS
    spacing = rates[0, 1] - rates[0, 0]
    # The nodes of the last auction are the lattice's three levels after one step, lowest first.
    first_move = np.unique(scenarios.node.values[-1], return_inverse=True)[1] - 1
    final_level = np.round(100 * scenarios.final_deviation.values / spacing).astype(int)
    levels = np.array([0 * first_move, first_move, final_level])
    return dates, np.take_along_axis(rates, levels + STEPS, axis=1)


def draw_tree(panel: Axes, scenarios: xr.Dataset) -> None:
    """Draw each path, and label its end with its number and its probability."""
    dates, rates = find_branching_points(scenarios)
    panel.plot(dates, rates, color=BLUE, linewidth=1.2)
    panel.plot(dates[:-1], rates[:-1], "o", color=BLUE, markersize=9)
    for final_rate in np.unique(rates[-1]):
        ending_here = scenarios.probability[rates[-1] == final_rate].to_series()
        label = ",  ".join(f"no. {number}: {share:.0%}" for number, share in ending_here.items())
        panel.annotate(label, (dates[-1], final_rate), (6, -3), textcoords="offset points", size=9)
    for date, title in zip(dates, STEP_TITLES, strict=True):
        panel.axvline(date, color=GREY, linewidth=0.6, linestyle=":")
        panel.text(date, 1.02, title, transform=panel.get_xaxis_transform(), ha="center")


def draw() -> Figure:
    """Return the tree of the example, above the dates of its auctions."""
    scenarios = dp.build_scenarios(dp.load_case("example"), steps=STEPS)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panel = figure.subplots()
    draw_tree(panel, scenarios)
    foot = np.full(scenarios.sizes["auction"], 0.03)
    axis = panel.get_xaxis_transform()
    panel.plot(scenarios.date, foot, "^", color=ORANGE, transform=axis, label="Auctions")
    panel.legend(loc="upper left", bbox_to_anchor=(0.05, 1), frameon=False)
    panel.margins(x=0.02, y=0.15)
    panel.set_ylabel("Short rate, % (simulated data)")
    panel.spines[["top", "right"]].set_visible(False)
    label_months(panel)
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1])
