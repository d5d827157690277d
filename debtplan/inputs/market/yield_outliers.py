"""Catching a misplaced decimal point in a history of yields."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import format_date
from debtplan.inputs.tables.reading import advise_read_setting

_TRUST_REMEDY = "Correct it. If it is right: " + advise_read_setting("trust", "true")


def refuse_outliers(
    yields: xr.DataArray, place: Callable[[int, int], str], notes: list[str], real: bool
) -> None:
    """A misplaced decimal point shows as a leap from the day before, or from the next tenors."""
    least = 0.035 * real  # real yields live near zero, where any move is tenfold
    values, tenors, dates = yields.values, yields.tenor.values, yields.date.values
    observed = np.where(np.isnan(values), -1, np.arange(len(dates))[:, None])
    before = np.maximum.accumulate(observed, axis=0)[:-1]
    previous = np.where(before < 0, np.nan, np.take_along_axis(values, before, axis=0))
    recent = dates[1:, None] - dates[before] <= np.timedelta64(35, "D")
    # Bills really do leap about near zero; bonds do not.
    leaps = recent & _is_tenfold_apart(
        values[1:], previous, np.where(tenors < 1, 0.015, 0.004) + least
    )
    # Near zero a market move is tenfold too, but it may cross zero, or other tenors share it.
    moves = values[1:] - previous
    steady = np.where(leaps | np.isnan(moves), 0, moves)
    shared = np.where(moves > 0, steady.max(1, keepdims=True), -steady.min(1, keepdims=True))
    leaps &= ~((abs(moves) < 0.015) & ((values[1:] * previous < 0) | (shared > abs(moves) / 2)))
    whole_row = (leaps | np.isnan(moves)).all(axis=1)
    for day, tenor in np.argwhere(leaps):
        earlier = before[day, tenor]
        leap = (
            f"{place(day + 1, tenor)}: the {format_tenor(tenors[tenor])} yield goes from "
            f"{values[earlier, tenor]:.3%} on {format_date(dates[earlier])} to "
            f"{values[day + 1, tenor]:.3%} on {format_date(dates[day + 1])}"
        )
        # Part of the curve that moves to a new level and stays there is a break, not a slip.
        around = values[max(day - 4, 0) : day + 1, tenor], values[day + 1 : day + 6, tenor]
        lasting = min(map(len, around)) == 5 and _is_tenfold_apart(around[0], around[1], 0).all()
        if whole_row[day] or not lasting:
            raise InputError(
                f"{leap}. One of them looks out by a factor of ten or more. {_TRUST_REMEDY}"
            )
        notes.append(f"{leap}, and stays there. Check that the series does not change.")
    near = tenors[1:] <= 2.5 * tenors[:-1]
    apart = near & _is_tenfold_apart(values[:, 1:], values[:, :-1], 0.02 + least)
    for day, tenor in np.argwhere(apart):
        raise InputError(
            f"{place(day, tenor + 1)}: on {format_date(dates[day])} the {format_tenor(tenors[tenor])} yield "
            f"is {values[day, tenor]:.3%} and the {format_tenor(tenors[tenor + 1])} is "
            f"{values[day, tenor + 1]:.3%}. One looks out by a factor of ten or more. {_TRUST_REMEDY}"
        )


def _is_tenfold_apart(one: np.ndarray, other: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    larger, smaller = np.maximum(abs(one), abs(other)), np.minimum(abs(one), abs(other))
    return (larger > 7 * smaller) & (larger - smaller > least)
