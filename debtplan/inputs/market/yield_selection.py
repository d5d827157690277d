"""Choose which of a file's series make up the yield curve that is wanted.

A download often holds more than one curve. Beside the yields it may have forward rates, spreads,
real yields, or both zero rates and par yields. Mixing them would give a plausible but wrong curve,
so whatever may not belong is left out, and a note says what and why.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.market.publishers import TREASURY_REAL, SeriesKind
from debtplan.inputs.market.series import KIND_DESCRIPTIONS, classify_title, is_tenor_label
from debtplan.inputs.market.tenors import find_distinguishing_words, strip_tenors
from debtplan.inputs.market.yield_layouts import (
    Layout,
    explain_missing_yields,
    find_layout,
    has_tenors,
)
from debtplan.inputs.market.yield_tables import LocatedSeries, locate_series
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.sheets import read_sheets
from debtplan.inputs.tables.text import fold_text
from debtplan.phrases import format_list

# The series that were chosen from one table. There is at least one, and all have the same layout.
YieldTable = list[LocatedSeries]

_OTHER_CURVE = "series that may be of another curve"
# A note lists this many of the series that were left out, and this much of each one's name.
_MAX_NAMES_LISTED = 4
_MAX_NAME_LENGTH = 60
# The number of frames from `select_tables` up to the code that called `read_yields`. It counts one
# for the list comprehension in `read_yield_history`, which has a frame only before Python 3.12.
_WARNING_STACK_LEVEL = 5


def select_tables(
    path: Path, reading: Reading, kind: SeriesKind, notes: list[str]
) -> list[YieldTable]:
    """Return the series of one file that hold yields of this `kind`, grouped by their tables.

    An `InputError` is raised if there are none, or if the labels of a chosen series disagree.
    """
    sheets = read_sheets(path, reading, notes)
    layouts = [layout for layout in map(find_layout, sheets) if layout and has_tenors(layout)]
    if not layouts:
        raise InputError(f"{path}: {explain_missing_yields(sheets)}")
    all_series = []
    for layout in layouts:
        all_series += locate_series(layout, reading, notes)

    exclusions = _find_exclusions(all_series, kind, reading)
    chosen = [located for located in all_series if located not in exclusions]
    if not chosen:
        raise InputError(f"{path}: {_explain_empty_selection(layouts, exclusions, kind)}")
    _refuse_conflicting_labels(chosen)
    notes += _describe_exclusions(exclusions, kind)

    # A file that marks some series as real evidently means the unmarked ones to be nominal.
    marks_real_series = any(located.series.kind == "real" for located in all_series)
    may_be_mistaken = kind == "nominal" and not reading.trust and not marks_real_series
    if may_be_mistaken and any(_is_probably_real(path, located) for located in chosen):
        warning = f"{path}: looks like a real curve, but was read as nominal. Check that it is."
        notes.append(warning)
        warnings.warn(warning, DebtplanWarning, stacklevel=_WARNING_STACK_LEVEL)
    return _group_by_table(chosen)


def _group_by_table(all_series: list[LocatedSeries]) -> list[list[LocatedSeries]]:
    """Split series into one list for each table, keeping their order."""
    tables: dict[int, list[LocatedSeries]] = {}
    for located in all_series:
        tables.setdefault(id(located.layout), []).append(located)  # a layout is not hashable
    return list(tables.values())


def _find_exclusions(
    all_series: list[LocatedSeries], kind: SeriesKind, reading: Reading
) -> dict[LocatedSeries, str]:
    """Return the series to leave out, each with a phrase for the note that says what it is.

    Series of another kind, or with no tenor, are always left out. Each later step chooses among the
    series that remain, and none of those steps can leave out all of them.
    """
    exclusions: dict[LocatedSeries, str] = {}

    def list_remaining() -> list[LocatedSeries]:
        return [located for located in all_series if located not in exclusions]

    def prefer(is_preferred: Callable[[LocatedSeries], bool], others_are: str) -> None:
        """Leave out the remaining series that are not preferred, unless none of them is."""
        remaining = list_remaining()
        if any(map(is_preferred, remaining)):
            exclusions.update(
                {located: others_are for located in remaining if not is_preferred(located)}
            )

    for located in all_series:
        series_kind = located.series.kind
        if series_kind is not None and series_kind != kind:
            exclusions[located] = KIND_DESCRIPTIONS[series_kind]
        elif not (located.series.tenor or located.bare_tenor):
            exclusions[located] = "series of no known tenor"

    # Among a publisher's known codes, a series with some other code or description is suspect.
    if any(located.series.publisher for located in list_remaining()):
        prefer(_is_known_or_plain, others_are=_OTHER_CURVE)
    if not reading.trust:
        for table in _group_by_table(list_remaining()):
            exclusions.update(dict.fromkeys(_find_foreign_series(table), _OTHER_CURVE))

    # The Bank of England's workbooks repeat the short end of the curve on a sheet of its own.
    prefer(lambda located: "short end" not in located.layout.title, others_are="the short end")

    # Of zero rates and par yields in one file, the zero rates are read unless `quote` says not.
    quote = reading.quote or "zero"
    if any(located.series.quote == quote for located in list_remaining()):
        prefer(
            lambda located: located.series.quote in (None, quote),
            others_are=f"all but {quote} rates",
        )
    return exclusions


def _is_known_or_plain(located: LocatedSeries) -> bool:
    """Return whether a series has a known code, or is labelled by nothing but its tenor.

    The second is how a column looks if the user has added it to a publisher's file by hand.
    """
    if located.series.publisher or located.bare_tenor:
        return True
    labels = [located.series.name] if located.layout.is_long else located.series.labels
    return not any(strip_tenors(fold_text(label)).strip() for label in labels)


def _find_foreign_series(table: list[LocatedSeries]) -> Iterator[LocatedSeries]:
    """Yield the series of one table whose labels set them apart, as "7Y CDS" does beside "5Y".

    Series with no known code are grouped into families by their distinguishing words. The main
    family is the one with the most tenors or, in a tie, the one with no such words. Any other
    family that has such words is foreign, with two exceptions if the main family has some too:

    - If they share a tenor, both are kept. They are either one series in two parts, or they give
      two yields for one date, which is refused later.
    - If they have equally many tenors, nothing shows which is meant, so an `InputError` is raised.
    """
    families: dict[frozenset[str], list[LocatedSeries]] = {}
    for located in table:
        if not located.series.publisher:
            families.setdefault(_find_family_words(located), []).append(located)
    if not families:
        return
    tenors = {words: _collect_tenors(members) for words, members in families.items()}
    main_words, *other_families = sorted(
        families, key=lambda words: (-len(tenors[words]), bool(words))
    )

    for words in other_families:
        if not words:
            continue
        if main_words and tenors[words] & tenors[main_words]:
            continue
        if main_words and len(tenors[words]) == len(tenors[main_words]):
            differing_words = format_list(sorted(words ^ main_words))
            raise InputError(
                f"{table[0].layout.sheet.source}: its labels differ ({differing_words}), so it may "
                "hold two curves. Leave one out with `ignore`. If they are one: "
                + advise_read_setting("trust", "true")
            )
        yield from families[words]


def _find_family_words(located: LocatedSeries) -> frozenset[str]:
    """Return a series' distinguishing words. In a wide table, only labels with a tenor count."""
    words: set[str] = set()
    for label in located.series.labels:
        if located.layout.is_long or is_tenor_label(label):
            words |= find_distinguishing_words(fold_text(label))
    return frozenset(words)


def _collect_tenors(members: list[LocatedSeries]) -> set[float | None]:
    """Return the distinct tenors of some series, taking bare numbers as they are written."""
    return {located.series.tenor or located.bare_tenor for located in members}


def _explain_empty_selection(
    layouts: list[Layout], exclusions: dict[LocatedSeries, str], kind: SeriesKind
) -> str:
    """Say what a file holds in place of yields of this `kind`, in words to follow its name."""
    contents = " and ".join(dict.fromkeys(exclusions.values()))
    explanation = (
        f"holds {contents}. Use {kind} spot or par yields, with each tenor in its heading."
    )
    for layout in layouts:
        title_kind, _ = classify_title(layout.title)
        if title_kind not in (None, kind):
            return f"{explanation} If its title misleads: {advise_read_setting('trust', 'true')}"
    return explanation


def _refuse_conflicting_labels(chosen: list[LocatedSeries]) -> None:
    """Raise an `InputError` if the labels of any chosen series contradict each other."""
    for located in chosen:
        series = located.series
        if series.conflict:
            header = located.layout.sheet.describe_row(located.layout.header_row)
            raise InputError(
                f"{header}: {series.conflict}. Correct one, or leave the series out. "
                + advise_read_setting("ignore", series.name)
            )


def _describe_exclusions(exclusions: dict[LocatedSeries, str], kind: SeriesKind) -> list[str]:
    """Return one note for each sheet and reason, which names the series that were left out."""
    names_by_reason: dict[tuple[str, str], list[str]] = {}
    for located, reason in exclusions.items():
        sheet = located.layout.sheet
        # A workbook of real yields usually holds nominal ones too, which is not worth a note.
        if kind == "real" and sheet.name:
            continue
        names = names_by_reason.setdefault((sheet.source, reason), [])
        if not located.bare_tenor:  # a number alone would tell the reader nothing
            names.append(located.series.name[:_MAX_NAME_LENGTH])

    notes = []
    for (source, reason), names in names_by_reason.items():
        if names:
            listed = format_list(list(dict.fromkeys(names)), max_shown=_MAX_NAMES_LISTED)
            notes.append(f"{source}: left out {reason}: {listed}.")
        else:
            notes.append(f"{source}: left out {reason}.")
    return notes


def _is_probably_real(path: Path, located: LocatedSeries) -> bool:
    """Return whether a series that does not state its kind seems to hold real yields.

    The evidence is the file's name, or the exact headings of the US Treasury's real curve. The
    Treasury writes "10 YR" there, and "10 Yr" in its nominal curve.
    """
    if located.series.kind:
        return False
    kind_in_file_name, _ = classify_title(fold_text(path.stem).replace("-", " "))
    if kind_in_file_name == "real":
        return True
    layout = located.layout
    return "10 YR" in layout.sheet.rows[layout.header_row] and layout.publisher is TREASURY_REAL
