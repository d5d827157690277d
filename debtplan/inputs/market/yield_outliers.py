"""Catch a misplaced decimal point in a history of yields.

Such a mistake makes a yield about ten times, or a tenth of, its neighbours: the same tenor's
previous observation, or the next tenor on the same day. Near zero a true market move can have that
ratio too, so each test also needs the difference to exceed a threshold. Yields are decimals here,
so 0.004 is 40 basis points.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import format_date
from debtplan.inputs.tables.reading import advise_read_setting

# Two yields count as tenfold apart above this ratio, which leaves room for an ordinary move too.
_TENFOLD_RATIO = 7

# The smallest jump from one observation to the next that is suspect. Bills, which here are tenors
# under a year, do leap about near zero, and bonds do not.
_MIN_BILL_JUMP = 0.015
_MIN_BOND_JUMP = 0.004
# Observations that are further apart than this are not compared. It allows for monthly data.
_MAX_INTERVAL = np.timedelta64(35, "D")
# A jump smaller than this is a market move if it crosses zero, or if other tenors move with it.
_MAX_MARKET_MOVE = 0.015
# A jump is a lasting break if this many rows before it are tenfold apart from as many from it on.
_BREAK_WINDOW_ROWS = 5

# The smallest difference between neighbouring tenors that is suspect.
_MIN_TENOR_GAP = 0.02
# Neighbouring tenors are compared only if the longer is at most this multiple of the shorter.
_MAX_TENOR_RATIO = 2.5

# Real yields stay near zero, where almost any move is tenfold. For them, this is added to the
# smallest suspect jump and to the smallest suspect difference between tenors.
_REAL_YIELD_ALLOWANCE = 0.035

_TRUST_REMEDY = "Correct it. If it is right: " + advise_read_setting("trust", "true")

# Given the indices of a date and a tenor, this says where that yield is in the files.
DescribeCell = Callable[[int, int], str]


def refuse_outliers(
    yields: xr.DataArray, place: DescribeCell, notes: list[str], is_real: bool
) -> None:
    """Raise an `InputError` at the first yield that seems to be out by a factor of ten.

    Parameters
    ----------
    yields
        The history on (date, tenor), sorted along both, with NaN for gaps.
    place
        A function that says where a yield is in the files, given its two indices.
    notes
        A list to which a note is appended for each lasting break in a series, which is no error.
    is_real
        Whether these are real yields, for which the thresholds are wider.
    """
    allowance = _REAL_YIELD_ALLOWANCE if is_real else 0.0
    _refuse_jumps_in_time(yields, place, notes, allowance)
    _refuse_jumps_between_tenors(yields, place, allowance)


def _refuse_jumps_in_time(
    yields: xr.DataArray, place: DescribeCell, notes: list[str], allowance: float
) -> None:
    """Raise an `InputError` if a yield is tenfold apart from its tenor's previous observation.

    If part of the curve moves to a new level and stays there, that is a break in the series, and
    gets only a note. A jump in every tenor at once is always refused, since it suggests a change
    of units. `allowance` is added to the size that a jump must have.
    """
    values = yields.values
    tenors = yields.tenor.values
    dates = yields.date.values

    # The arrays below are on (date - 1, tenor): each has a row for every date but the first.
    current = values[1:]
    previous_rows = _find_previous_rows(values)
    previous = np.take_along_axis(values, previous_rows, axis=0)
    previous = np.where(previous_rows < 0, np.nan, previous)
    is_recent = dates[1:, None] - dates[previous_rows] <= _MAX_INTERVAL
    min_jump = np.where(tenors < 1, _MIN_BILL_JUMP, _MIN_BOND_JUMP) + allowance
    is_jump = is_recent & _is_tenfold_apart(current, previous, min_jump)
    is_jump &= ~_is_market_move(current, previous, is_jump)
    whole_curve_jumps = (is_jump | np.isnan(current - previous)).all(axis=1)

    for step, column in np.argwhere(is_jump):
        row = step + 1
        previous_row = previous_rows[step, column]
        description = (
            f"{place(row, column)}: the {format_tenor(tenors[column])} yield goes from "
            f"{values[previous_row, column]:.3%} on {format_date(dates[previous_row])} to "
            f"{values[row, column]:.3%} on {format_date(dates[row])}"
        )
        if whole_curve_jumps[step] or not _is_lasting_break(values[:, column], row):
            raise InputError(
                f"{description}. One of them looks out by a factor of ten or more. {_TRUST_REMEDY}"
            )
        notes.append(f"{description}, and stays there. Check that the series does not change.")


def _find_previous_rows(values: np.ndarray) -> np.ndarray:
    """Return, for every date but the first, the row of each tenor's last earlier observation.

    `values` is on (date, tenor). The result is on (date - 1, tenor), with -1 where there is none.
    """
    row_numbers = np.arange(len(values))[:, None]
    observed_rows = np.where(np.isnan(values), -1, row_numbers)
    return np.maximum.accumulate(observed_rows, axis=0)[:-1]


def _is_market_move(current: np.ndarray, previous: np.ndarray, is_jump: np.ndarray) -> np.ndarray:
    """Return where a move is small, and has a feature that a misplaced decimal point would lack.

    One such feature is a change of sign. The other is that some tenor which did not jump moved
    more than half as far in the same direction on that date. All arrays have a row for each date
    and a column for each tenor.
    """
    moves = current - previous
    ordinary_moves = np.where(is_jump | np.isnan(moves), 0, moves)
    largest_rise = ordinary_moves.max(axis=1, keepdims=True)
    largest_fall = -ordinary_moves.min(axis=1, keepdims=True)
    is_shared = np.where(moves > 0, largest_rise, largest_fall) > abs(moves) / 2
    crosses_zero = current * previous < 0
    return (abs(moves) < _MAX_MARKET_MOVE) & (crosses_zero | is_shared)


def _is_lasting_break(series: np.ndarray, row: int) -> bool:
    """Return whether one tenor's `series` stays at its new level after the jump into `row`."""
    before = series[max(row - _BREAK_WINDOW_ROWS, 0) : row]
    after = series[row : row + _BREAK_WINDOW_ROWS]
    if min(len(before), len(after)) < _BREAK_WINDOW_ROWS:
        return False
    return bool(_is_tenfold_apart(before, after, min_difference=0).all())


def _refuse_jumps_between_tenors(
    yields: xr.DataArray, place: DescribeCell, allowance: float
) -> None:
    """Raise an `InputError` if the yields of two neighbouring tenors are tenfold apart on one day.

    `allowance` is added to the size that the difference must have.
    """
    values = yields.values
    tenors = yields.tenor.values
    is_near = tenors[1:] <= _MAX_TENOR_RATIO * tenors[:-1]
    is_apart = _is_tenfold_apart(values[:, 1:], values[:, :-1], _MIN_TENOR_GAP + allowance)
    outliers = np.argwhere(is_near & is_apart)
    if len(outliers):
        row, shorter = outliers[0]
        longer = shorter + 1
        raise InputError(
            f"{place(row, longer)}: on {format_date(yields.date.values[row])} the "
            f"{format_tenor(tenors[shorter])} yield is {values[row, shorter]:.3%} and the "
            f"{format_tenor(tenors[longer])} is {values[row, longer]:.3%}. One looks out by a "
            f"factor of ten or more. {_TRUST_REMEDY}"
        )


def _is_tenfold_apart(
    one: np.ndarray, other: np.ndarray, min_difference: float | np.ndarray
) -> np.ndarray:
    """Return where two yields' magnitudes differ about tenfold, and by over `min_difference`."""
    larger = np.maximum(abs(one), abs(other))
    smaller = np.minimum(abs(one), abs(other))
    return (larger > _TENFOLD_RATIO * smaller) & (larger - smaller > min_difference)
