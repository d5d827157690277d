"""Reading yield histories: join the tables, settle how they are quoted, and catch slips."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.market.yield_layouts import Layout, find_layout, read_quotes
from debtplan.inputs.settings import Reading, read_setting
from debtplan.inputs.tables.dates import iso
from debtplan.inputs.tables.sheets import read_sheets

_SCALE = {"percent": 100, "fraction": 1, "bp": 10_000}
_SAME = 5.1e-7  # two files may round one yield differently
_OTHER_CURVES = re.compile(
    r"\b(forward|fwds?|inflation|ois|swaps?|real (par|spot|zero|yield|rate|curve)s?)\b"
)
_TRUST = "Correct it. If it is right: " + read_setting("trust", "true")


def read_yields(source: PathLike | Iterable[PathLike], **reading: Any) -> xr.DataArray:
    """Read yields from one or more CSV, workbook or zip files, in any usual layout.

    Returns the values as quoted, as decimals, on (date, tenor in years). The attributes `quote`
    and `compounding` say how they are quoted, and `notes` what was assumed or left out.
    Keywords are the settings of `[read]` in case.toml, such as `units="percent"`.
    """
    settings = Reading.parse(reading, "read_yields")
    paths = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(p) for p in source]
    if not paths:
        raise InputError("No yield file was named. Give at least one.")
    notes: list[str] = []
    layouts = [layout for path in paths for layout in _layouts(path, settings, notes)]
    quote, compounding = _quoting(layouts, settings, notes)
    quotes = pd.concat(
        _decimal_quotes(layout, settings, notes).assign(table=np.int16(number))
        for number, layout in enumerate(layouts)
    )
    yields, place = _pivot(quotes, layouts)
    if not settings.trust:
        _refuse_slips(yields, place, notes)
    return yields.assign_attrs(
        quote=quote,
        compounding=compounding,
        source=", ".join(map(str, paths)),
        notes="\n".join(dict.fromkeys(notes)),
    )


def _layouts(path: Path, reading: Reading, notes: list[str]) -> list[Layout]:
    found = [layout for s in read_sheets(path, reading, notes) if (layout := find_layout(s))]
    if not found:
        raise InputError(
            f"{path}: holds no table of yields. It needs a column of dates, and either a column "
            "for each tenor (6M, 10Y) or one column of tenors and one of yields."
        )
    if reading.sheet and all(layout.sheet.name == reading.sheet for layout in found):
        return found
    nominal = [layout for layout in found if not _OTHER_CURVES.search(layout.title)]
    if not nominal and not reading.trust:
        raise InputError(
            f"{path}: its title ({found[0].title[:80]!r}) speaks of forward, real or swap rates. "
            f"Use nominal spot or par yields. If it holds those: {read_setting('trust', 'true')}"
        )
    chosen = [layout for layout in nominal if "short end" not in layout.title] or nominal or found
    for layout in found:
        if not any(layout is each for each in chosen):
            notes.append(f"{layout.sheet.source}: left out, as it is not the nominal spot curve.")
    return chosen


def _quoting(layouts: list[Layout], reading: Reading, notes: list[str]) -> tuple[str, str]:
    ways: dict[tuple[str, str], str] = {}
    for layout in layouts:
        known, source = layout.publisher, layout.sheet.source
        if not (known or reading.quote) and re.search(r"\bpar\b|constant mat", layout.headings):
            raise InputError(
                f"{source}: its headings suggest par yields. {read_setting('quote', 'par', 'zero')}"
            )
        quote = reading.quote or (known.quote if known else "zero")
        usual = known.compounding if known and known.quote == quote else None
        compounding = reading.compounding or usual or ("continuous" if quote == "zero" else None)
        if compounding is None or (quote == "par" and compounding in ("continuous", "simple")):
            raise InputError(
                f"{source}: par yields need their coupon frequency. "
                + read_setting("compounding", "semiannual", "annual")
            )
        why = "as stated" if reading.quote else f"as {known.name} quotes" if known else "assumed"
        notes.append(f"Yields are {quote} rates, {compounding} compounding ({why}).")
        ways[quote, compounding] = source
    if len(ways) > 1:
        each = "; ".join(f"{source} is {' '.join(way)}" for way, source in ways.items())
        raise InputError(
            f"Yields quoted in different ways cannot be joined: {each}. If they are in fact "
            f"alike: {read_setting('quote', 'par', 'zero')}"
        )
    return next(iter(ways))


def _decimal_quotes(layout: Layout, reading: Reading, notes: list[str]) -> pd.DataFrame:
    known, source = layout.publisher, layout.sheet.source
    if known and not reading.date_order:
        reading = reading.but(date_order=known.date_order)
    quotes = read_quotes(layout, reading, notes)
    if quotes.empty:
        raise InputError(f"{source}: has dates and tenors but no yields. Export it again.")
    units = reading.units or (known.units if known else None)
    if units is None:
        marked = quotes.attrs["percent_signs"] or re.search(r"%|per ?cent", layout.headings)
        # A workbook stores a cell that shows 4.25% as 0.0425, whatever its heading says.
        if quotes.value.abs().max() < 0.25 and not (marked and layout.sheet.separator):
            raise InputError(
                f"{source}: no yield is as large as 0.25, so they could be percent near zero or "
                f"fractions. {read_setting('units', 'fraction', 'percent')}"
            )
        units = "percent"
    quotes["value"] /= _SCALE[units]
    if quotes.value.abs().median() > 0.3 and not (reading.trust or reading.units):
        raise InputError(
            f"{source}: the typical yield is {quotes.value.median():.0%}. Are they basis points, "
            f"or prices? {read_setting('units', 'bp', 'percent')}"
        )
    quotes.attrs.clear()
    return quotes


def _pivot(
    quotes: pd.DataFrame, layouts: list[Layout]
) -> tuple[xr.DataArray, Callable[[int, int], str]]:
    """The (date, tenor) array, and a function that tells where one of its cells was read."""
    row, dates = pd.factorize(quotes.date, sort=True)
    column, tenors = pd.factorize(quotes.tenor, sort=True)
    size = len(dates) * len(tenors)
    limits.refuse_above(
        limits.CELLS, size, f"{layouts[0].sheet.source}: cells", "Use fewer tenors."
    )
    written = quotes.value.to_numpy()
    values = np.full((len(dates), len(tenors)), np.nan)
    values[row, column] = written

    def place(day: int, tenor: int) -> str:
        found = quotes[(row == day) & (column == tenor)][:3]
        return " and ".join(
            layouts[table].sheet.place(line)
            for table, line in zip(found.table, found.row, strict=True)
        )

    for clash in np.flatnonzero(np.abs(values[row, column] - written) > _SAME):
        day, tenor = row[clash], column[clash]
        raise InputError(
            f"{place(day, tenor)}: the {tenor_label(tenors[tenor])} yield of {iso(dates[day])} is "
            f"given twice, as {written[clash]:.4%} and {values[day, tenor]:.4%}. Remove one. If "
            "they are different series, choose with `sheet` or `ignore` under [read]."
        )
    coords = {"date": dates.to_numpy(), "tenor": tenors.to_numpy()}
    return xr.DataArray(values, coords, ("date", "tenor"), name="yields"), place


def _refuse_slips(yields: xr.DataArray, place: Callable[[int, int], str], notes: list[str]) -> None:
    """A misplaced decimal point shows as a leap from the day before, or from the next tenors."""
    values, tenors, dates = yields.values, yields.tenor.values, yields.date.values
    observed = np.where(np.isnan(values), -1, np.arange(len(dates))[:, None])
    before = np.maximum.accumulate(observed, axis=0)[:-1]
    previous = np.where(before < 0, np.nan, np.take_along_axis(values, before, axis=0))
    recent = dates[1:, None] - dates[before] <= np.timedelta64(35, "D")
    # Bills really do leap about near zero; bonds do not.
    leaps = recent & _tenfold(values[1:], previous, np.where(tenors < 1, 0.015, 0.004))
    whole_row = (leaps | np.isnan(values[1:] - previous)).all(axis=1)
    for day, tenor in np.argwhere(leaps):
        earlier = before[day, tenor]
        leap = (
            f"{place(day + 1, tenor)}: the {tenor_label(tenors[tenor])} yield goes from "
            f"{values[earlier, tenor]:.3%} on {iso(dates[earlier])} to "
            f"{values[day + 1, tenor]:.3%} on {iso(dates[day + 1])}"
        )
        # Part of the curve that moves to a new level and stays there is a break, not a slip.
        around = values[max(day - 4, 0) : day + 1, tenor], values[day + 1 : day + 6, tenor]
        lasting = min(map(len, around)) == 5 and _tenfold(around[0], around[1], 0).all()
        if whole_row[day] or not lasting:
            raise InputError(f"{leap}. One of them looks out by a factor of ten or more. {_TRUST}")
        notes.append(f"{leap}, and stays there. Check that the series does not change.")
    near = tenors[1:] <= 2.5 * tenors[:-1]
    apart = near & _tenfold(values[:, 1:], values[:, :-1], 0.02)
    for day, tenor in np.argwhere(apart):
        raise InputError(
            f"{place(day, tenor + 1)}: on {iso(dates[day])} the {tenor_label(tenors[tenor])} yield "
            f"is {values[day, tenor]:.3%} and the {tenor_label(tenors[tenor + 1])} is "
            f"{values[day, tenor + 1]:.3%}. One looks out by a factor of ten or more. {_TRUST}"
        )


def _tenfold(one: np.ndarray, other: np.ndarray, least: Any) -> np.ndarray:
    larger, smaller = np.maximum(abs(one), abs(other)), np.minimum(abs(one), abs(other))
    return (larger > 7 * smaller) & (larger - smaller > least)
