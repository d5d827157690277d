"""Reading yield histories: choose the series, settle how they are quoted, and join them."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import DebtplanWarning, InputError
from debtplan.files import PathLike
from debtplan.inputs.market.publishers import TREASURY_REAL, Publisher, SeriesKind
from debtplan.inputs.market.series import KIND_DESCRIPTIONS, classify_title, is_tenor_label
from debtplan.inputs.market.tenors import find_distinguishing_words, format_tenor, strip_tenors
from debtplan.inputs.market.yield_layouts import (
    Layout,
    explain_missing_yields,
    find_layout,
    has_tenors,
)
from debtplan.inputs.market.yield_outliers import refuse_outliers
from debtplan.inputs.market.yield_tables import LocatedSeries, locate_series, read_quotes
from debtplan.inputs.tables.dates import format_date
from debtplan.inputs.tables.reading import Reading, ReadOptions, advise_read_setting
from debtplan.inputs.tables.sheets import read_sheets
from debtplan.inputs.tables.text import fold_text
from debtplan.phrases import format_list

_UNIT_DIVISORS = {"percent": 100, "fraction": 1, "bp": 10_000}
_OTHER_CURVE = "series that may be of another curve"
_DUPLICATE_TOLERANCE = 5.1e-7  # two files may round one yield differently


def read_yields(
    source: PathLike | Iterable[PathLike], **reading: Unpack[ReadOptions]
) -> xr.DataArray:
    """Read nominal yields from one or more CSV, workbook, XML or zip files, in any usual layout.

    Parameters
    ----------
    source
        A file, or several that hold parts of one history.
    **reading
        The settings of `[read]` in case.toml, such as `units="percent"`.

    Returns
    -------
    xarray.DataArray
        The values as quoted, as decimals, on (date, tenor in years). The attributes `quote` and
        `compounding` say how they are quoted, and `notes` what was assumed or left out.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import debtplan as dp
    >>> dp.read_yields(files("debtplan") / "example" / "yields.csv").dims
    ('date', 'tenor')
    """
    paths = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(p) for p in source]
    return read_yield_history(paths, Reading.parse(reading, "read_yields"), "nominal")


def read_yield_history(
    paths: list[Path], reading: Reading, kind: SeriesKind, quoting_notes: list[str] | None = None
) -> xr.DataArray:
    """Read the yields of one kind. A series that does not say what it is is taken for that kind.

    The notes on how the yields are quoted are also appended to `quoting_notes`, if that is given.
    """
    if not paths:
        raise InputError("No yield file was named. Give at least one.")
    notes: list[str] = []
    tables = [table for path in paths for table in _select_tables(path, reading, kind, notes)]
    how_quoted: list[str] = []
    quote, compounding = _resolve_quoting(tables, reading, kind, how_quoted)
    notes += how_quoted
    if quoting_notes is not None:
        quoting_notes += dict.fromkeys(how_quoted)
    quotes = pd.concat(
        _read_decimal_quotes(table, reading, notes).assign(table=np.int16(number))
        for number, table in enumerate(tables)
    )
    yields, place = _pivot_quotes(quotes, [table[0].layout for table in tables])
    if not reading.trust:
        refuse_outliers(yields, place, notes, kind == "real")
    return yields.assign_attrs(
        quote=quote,
        compounding=compounding,
        source=", ".join(map(str, paths)),
        notes="\n".join(dict.fromkeys(notes)),
    )


def _select_tables(
    path: Path, reading: Reading, kind: SeriesKind, notes: list[str]
) -> list[list[LocatedSeries]]:
    """The file's series of this kind, table by table. A note tells why each other is left out."""
    sheets = read_sheets(path, reading, notes)
    layouts = [layout for sheet in sheets if (layout := find_layout(sheet)) and has_tenors(layout)]
    if not layouts:
        raise InputError(f"{path}: {explain_missing_yields(sheets)}")
    found = [each for layout in layouts for each in locate_series(layout, reading, notes)]
    left_out = _find_exclusions(found, kind, reading)
    kept = [each for each in found if each not in left_out]
    if not kept:
        by_title = any(classify_title(layout.title)[0] not in (None, kind) for layout in layouts)
        raise InputError(
            f"{path}: holds {' and '.join(dict.fromkeys(left_out.values()))}. Use {kind} spot or "
            "par yields, with each tenor in its heading."
            + f" If its title misleads: {advise_read_setting('trust', 'true')}"
            * by_title
        )
    for each in kept:
        if each.series.conflict:
            raise InputError(
                f"{each.layout.sheet.describe_row(each.layout.header_row)}: {each.series.conflict}. Correct "
                f"one, or leave the series out. {advise_read_setting('ignore', each.series.name)}"
            )
    reasons: dict[tuple[str, str], dict[str, None]] = {}
    for each, why in left_out.items():
        # A workbook of real yields holds nominal ones as a rule, which is not worth a note.
        if kind == "real" and each.layout.sheet.name:
            continue
        names = reasons.setdefault((each.layout.sheet.source, why), {})
        names |= {} if each.bare_tenor else {each.series.name[:60]: None}
    for (source, why), names in reasons.items():
        notes.append(f"{source}: left out {why}{': ' * bool(names)}{format_list([*names], 4)}.")
    told = reading.trust or any(each.series.kind == "real" for each in found)
    if kind == "nominal" and not told and any(_is_probably_real(path, each) for each in kept):
        notes.append(f"{path}: looks like a real curve, but was read as nominal. Check that it is.")
        warnings.warn(notes[-1], DebtplanWarning, stacklevel=5)
    return [table for one in layouts if (table := [each for each in kept if each.layout is one])]


def _find_exclusions(
    found: list[LocatedSeries], kind: SeriesKind, reading: Reading
) -> dict[LocatedSeries, str]:
    why: dict[LocatedSeries, str] = {}

    def prefer(wanted: Callable[[LocatedSeries], object], reason: str) -> None:
        rest = [each for each in found if each not in why]
        if any(map(wanted, rest)):
            why.update({each: reason for each in rest if not wanted(each)})

    for each in found:
        if each.series.kind not in (None, kind):
            why[each] = KIND_DESCRIPTIONS[each.series.kind or kind]
        elif not (each.series.tenor or each.bare_tenor):
            why[each] = "series of no known tenor"
    if any(each.series.publisher for each in found if each not in why):
        prefer(_is_known_or_plain, _OTHER_CURVE)
    if not reading.trust:
        why |= dict.fromkeys(_find_foreign_series([e for e in found if e not in why]), _OTHER_CURVE)
    prefer(lambda each: "short end" not in each.layout.title, "the short end")
    quote = reading.quote or "zero"
    if any(each.series.quote == quote for each in found if each not in why):
        prefer(lambda each: each.series.quote in (None, quote), f"all but {quote} rates")
    return why


def _find_foreign_series(found: list[LocatedSeries]) -> Iterator[LocatedSeries]:
    """Series whose labels say what most in their table do not, as `7Y CDS` does beside `5Y`."""
    for layout in {id(each.layout): each.layout for each in found}.values():
        families: dict[frozenset[str], list[LocatedSeries]] = {}
        for each in (e for e in found if e.layout is layout and not e.series.publisher):
            long = layout.tenor_column is not None
            labels = [label for label in each.series.labels if long or is_tenor_label(label)]
            words = frozenset(
                word for label in labels for word in find_distinguishing_words(fold_text(label))
            )
            families.setdefault(words, []).append(each)
        tenors = {
            words: {e.series.tenor or e.bare_tenor for e in own} for words, own in families.items()
        }
        ranked = sorted(families, key=lambda words: (-len(tenors[words]), bool(words)))
        for words in filter(None, ranked[1:]):
            shared = tenors[words] & tenors[ranked[0]]
            if ranked[0] and len(tenors[words]) == len(tenors[ranked[0]]) and not shared:
                differing = format_list(sorted(words ^ ranked[0]))
                raise InputError(
                    f"{layout.sheet.source}: its labels differ ({differing}), so it may hold two "
                    "curves. Leave one out with `ignore`. If they are one: "
                    + advise_read_setting("trust", "true")
                )
            # One tenor twice is either one series in two parts, or a clash that is refused later.
            yield from (e for e in families[words] if not (ranked[0] and shared))


def _is_known_or_plain(each: LocatedSeries) -> bool:
    """Whether it has a known code, or no label but its tenor, as a column added by hand has."""
    labels = each.series.labels if each.layout.tenor_column is None else [each.series.name]
    words = (strip_tenors(fold_text(label)).strip() for label in labels)
    return bool(each.series.publisher or each.bare_tenor or not any(words))


def _is_probably_real(path: Path, each: LocatedSeries) -> bool:
    if each.series.kind:
        return False
    layout = each.layout
    capitals = "10 YR" in layout.sheet.rows[layout.header_row]
    named = classify_title(fold_text(path.stem).replace("-", " "))[0] == "real"
    return named or (capitals and layout.publisher is TREASURY_REAL)


def _resolve_quoting(
    tables: list[list[LocatedSeries]], reading: Reading, kind: SeriesKind, notes: list[str]
) -> tuple[str, str]:
    what = "Real yields" if kind == "real" else "Yields"
    ways: dict[tuple[str, str], str] = {}
    for table in tables:
        known, source = _find_publisher(table), table[0].layout.sheet.source
        said = next((each.series.quote for each in table if each.series.quote), None)
        if said == "par" and not (known or reading.quote or reading.compounding):
            raise InputError(
                f"{source}: its headings suggest par yields. {advise_read_setting('quote', 'par', 'zero')}"
            )
        quote = reading.quote or said or "zero"
        usual = known.compounding if known and known.quote == quote else None
        compounding = reading.compounding or usual or ("continuous" if quote == "zero" else None)
        if compounding is None or (quote == "par" and compounding == "simple"):
            raise InputError(
                f"{source}: par yields need their coupon frequency. "
                + advise_read_setting("compounding", "semiannual", "annual")
            )
        why = "as stated" if reading.quote else f"as {known.name} quotes" if known else "assumed"
        if known and said and reading.quote and reading.quote != said:
            why = f"as stated, though {known.name} quotes {said} rates: check `quote` under [read]"
        notes.append(f"{what} are {quote} rates, {compounding} compounding ({why}).")
        ways[quote, compounding] = source
    if len(ways) > 1:
        each = "; ".join(f"{source} is {' '.join(way)}" for way, source in ways.items())
        raise InputError(
            f"Yields quoted in different ways cannot be joined: {each}. If they are in fact "
            f"alike: {advise_read_setting('quote', 'par', 'zero')}"
        )
    return next(iter(ways))


def _find_publisher(table: list[LocatedSeries]) -> Publisher | None:
    coded = (each.series.publisher for each in table if each.series.publisher)
    return next(coded, None) or table[0].layout.publisher


def _read_decimal_quotes(
    table: list[LocatedSeries], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    layout = table[0].layout
    known, source = _find_publisher(table), layout.sheet.source
    if known and not reading.date_order:
        reading = reading.but(date_order=known.date_order)
    quotes = read_quotes(table, reading, notes)
    if quotes.empty:
        raise InputError(f"{source}: has dates and tenors but no yields. Export it again.")
    units = reading.units or (known.units if known else None)
    percent = quotes.pop("percent")
    if units is None and not percent.all():
        marked = quotes.attrs["percent_signs"] or re.search(r"%|per ?cent", layout.headings)
        # A workbook may hold 0.0425 under a heading that says percent.
        if quotes.value[~percent].abs().max() < 0.25 and not (marked and layout.sheet.separator):
            raise InputError(
                f"{source}: no yield is as large as 0.25, so they could be percent near zero or "
                f"fractions. {advise_read_setting('units', 'fraction', 'percent')}"
            )
    quotes["value"] /= np.where(percent, 100, _UNIT_DIVISORS[units or "percent"])
    if quotes.value.abs().median() > 0.3 and not (reading.trust or reading.units):
        raise InputError(
            f"{source}: the typical yield is {quotes.value.median():.0%}. Are they basis points, "
            f"or prices? {advise_read_setting('units', 'bp', 'percent')}"
        )
    quotes.attrs.clear()
    return quotes


def _pivot_quotes(
    quotes: pd.DataFrame, layouts: list[Layout]
) -> tuple[xr.DataArray, Callable[[int, int], str]]:
    """The (date, tenor) array, and a function that tells where one of its cells was read."""
    row, dates = pd.factorize(quotes.date, sort=True)
    column, tenors = pd.factorize(quotes.tenor, sort=True)
    size = len(dates) * len(tenors)
    limits.refuse_above(
        limits.MAX_CELLS, size, f"{layouts[0].sheet.source}: cells", "Use fewer tenors."
    )
    written = quotes.value.to_numpy()
    values = np.full((len(dates), len(tenors)), np.nan)
    values[row, column] = written

    def place(day: int, tenor: int) -> str:
        found = quotes[(row == day) & (column == tenor)][:3]
        lines = zip(found.table, found.row, strict=True)
        return " and ".join(dict.fromkeys(layouts[t].sheet.describe_row(line) for t, line in lines))

    for clash in np.flatnonzero(np.abs(values[row, column] - written) > _DUPLICATE_TOLERANCE):
        day, tenor = row[clash], column[clash]
        raise InputError(
            f"{place(day, tenor)}: the {format_tenor(tenors[tenor])} yield of {format_date(dates[day])} is "
            f"given twice, as {written[clash]:.4%} and {values[day, tenor]:.4%}. Remove one. If "
            "they are different series, choose with `sheet` or `ignore` under [read]."
        )
    coords = {"date": dates.to_numpy(), "tenor": tenors.to_numpy()}
    return xr.DataArray(values, coords, ("date", "tenor"), name="yields"), place
