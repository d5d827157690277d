"""Load a case: find its case.toml, read the files that it names, and check them together."""

import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.auctions import read_auctions, validate_auctions
from debtplan.inputs.case.bonds import concat_bond_tables, read_bonds, read_floaters, read_linkers
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.case_file import CaseFile, TomlEdit, read_case_file
from debtplan.inputs.case.consistency import require_consistent
from debtplan.inputs.case.economy import read_economy
from debtplan.inputs.case.forecast import read_forecast
from debtplan.inputs.case.linking import INDEXATION_COLUMNS, Linking, require_consistent_linking
from debtplan.inputs.case.prices import read_prices
from debtplan.inputs.case.sales import read_sales
from debtplan.inputs.case.scale import require_same_units
from debtplan.inputs.market.curves import to_zero_rates
from debtplan.inputs.market.price_index import read_price_index
from debtplan.inputs.market.publishers import SeriesKind
from debtplan.inputs.market.yields import read_yield_history
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.inputs.tables.table import refuse_rows

# The folders of the two simulated cases that come with the package.
EXAMPLE = Path(__file__).parents[2] / "example"
FULL_EXAMPLE = EXAMPLE.with_name("full_example")

# The calendar of a case that serves only a strategy.
_NO_AUCTIONS = pd.DataFrame({"date": np.array([], "datetime64[s]"), "bucket": np.array([], object)})

# Limits that only case.toml can set, although some others may also be columns of a table.
_LIMITS_THAT_ARE_NOT_COLUMNS = {"max_age", "rest_days", "max_change"}


def load_case(path: PathLike, **reading: Unpack[ReadOptions]) -> Case:
    """Load a case: its remit, its calendar, its bonds and its yields.

    A case is a folder that holds `case.toml` and the tables that it names. Every file is read and
    checked now, alone and against the others. Whatever had to be assumed or left out is recorded in
    the case's `notes`.

    Parameters
    ----------
    path
        The case's folder, or its TOML file. `"example"` is the bundled, simulated case, unless
        there is a case of your own in a folder of that name.
    **reading
        Settings that override those of the case's `[read]` table, such as `date_order="day-first"`.
        `trust=True` accepts values that look like mistakes.

    Returns
    -------
    Case
        The checked case, ready for `build_scenarios`, `backtest` or `strategy`.

    Raises
    ------
    InputError
        If a file is missing, ambiguous or invalid, or contradicts another. The message gives the
        location and the remedy.

    Examples
    --------
    >>> import debtplan as dp
    >>> case = dp.load_case("example")
    >>> list(case.buckets)
    ['short', 'medium', 'long']
    >>> len(case.auctions), len(case.bonds)
    (19, 19)
    """
    return load_edited_case(path, edit=dict, reading=reading)


def load_edited_case(path: PathLike, edit: TomlEdit, reading: ReadOptions) -> Case:
    """Load a case as `load_case` does, but apply `edit` to the parsed case.toml first.

    No file is changed, and the edited case goes through every check that a written one would.
    """
    toml = find_case_file(path)
    if toml is None:
        raise InputError(
            f"{path}: is not a case. Name a folder that holds case.toml, that file, or `example`. "
            "`debtplan init DIR` writes one to start from."
        )
    notes: list[str] = []
    settings = read_case_file(toml, reading, notes, edit)
    folder = _CaseFolder(toml, settings, notes)

    yields = folder.read_zero_rates(settings.files.yields, "nominal")
    bonds = _read_all_bonds(folder, yields)
    case = _assemble_case(folder, yields, bonds)
    case = _cross_check(case, folder, bonds.table)
    notes += _note_unsold_instruments(case)
    actual = _read_actual_sales(folder, case)
    notes += _note_misplaced_limits(case)

    all_notes = [settings.top.remark, *yields.notes.splitlines(), *notes]
    return replace(case, actual=actual, notes=_strip_folder(all_notes, toml.parent))


def find_case_file(path: PathLike) -> Path | None:
    """Return the TOML file of the case that `path` names, or None if it names no case.

    `path` may be a TOML file, a folder that holds case.toml in any letter case, or `example`.
    """
    given = Path(path)
    if given.suffix.lower() == ".toml" and given.is_file():
        return given
    if given.is_dir():
        for file in sorted(given.iterdir()):
            if file.name.lower() == "case.toml":
                return file
    if str(path) == "example":
        return EXAMPLE / "case.toml"
    return None


@dataclass(frozen=True)
class _CaseFolder:
    """A case that is being loaded: its case.toml, that file's settings, and the notes so far."""

    toml: Path
    settings: CaseFile
    notes: list[str]

    @property
    def start(self) -> np.datetime64:
        return as_day(self.settings.top.start)

    @property
    def end(self) -> np.datetime64:
        return as_day(self.settings.top.end)

    def locate(self, name: str) -> Path:
        """Return the path of a file that `[data]` names, which may be written with backslashes."""
        return self.toml.parent / name.replace("\\", "/")

    def read_zero_rates(self, names: tuple[str, ...], kind: SeriesKind) -> xr.DataArray:
        """Return the yields in these files or patterns as continuous zero rates."""
        paths = []
        for name in names:
            paths += _expand_wildcard(self.locate(name))
        return to_zero_rates(read_yield_history(paths, self.settings.reading, kind))


class _AllBonds(NamedTuple):
    """The bonds of every kind, and what tells the kinds apart."""

    table: pd.DataFrame  # indexed by each row's location in its file
    fixed: list[str]
    linking: Linking | None
    floaters: tuple[str, ...]


def _read_all_bonds(folder: _CaseFolder, nominal_yields: xr.DataArray) -> _AllBonds:
    """Read the fixed-coupon bonds, then any linked bonds, then any floaters, into one table."""
    files = folder.settings.files
    reading = folder.settings.reading
    notes = folder.notes

    table = read_bonds(folder.locate(files.bonds), reading, notes, folder.start)
    fixed = list(table.bond)

    linking = None
    if files.linkers and files.real_yields and files.price_index:
        linkers = read_linkers(folder.locate(files.linkers), reading, notes, folder.start)
        index = read_price_index(folder.locate(files.price_index), reading, notes)
        linking = Linking(
            terms=linkers.set_index("bond")[INDEXATION_COLUMNS],
            real_yields=folder.read_zero_rates(files.real_yields, "real"),
            index=index,
        )
        require_consistent_linking(
            linking, linkers, nominal_yields, folder.start, folder.end, trust=reading.trust
        )
        table = concat_bond_tables(table, linkers.drop(columns=INDEXATION_COLUMNS))
        notes += linking.real_yields.notes.splitlines()

    floater_ids: tuple[str, ...] = ()
    if files.floaters:
        floaters = read_floaters(folder.locate(files.floaters), reading, notes, folder.start)
        table = concat_bond_tables(table, floaters)
        floater_ids = tuple(floaters.bond)

    return _AllBonds(_fill_opening_stock(table, folder.start), fixed, linking, floater_ids)


def _fill_opening_stock(bonds: pd.DataFrame, start: np.datetime64) -> pd.DataFrame:
    """Read a blank `outstanding` as zero, but refuse it for a bond that is in issue at `start`."""
    is_in_issue = (bonds.first_issue < start) & (bonds.maturity > start)
    refuse_rows(
        bonds[bonds.outstanding.isna() & is_in_issue],
        "{bond} was issued before the year began, but its `outstanding` is blank. Fill it in.",
    )
    return bonds.assign(outstanding=bonds.outstanding.fillna(0.0))


def _assemble_case(folder: _CaseFolder, yields: xr.DataArray, bonds: _AllBonds) -> Case:
    """Read the calendar and the optional tables, and put them together with the rest as a case.

    The case has no actual sales or notes yet. Its calendar is still indexed by location in the
    file, for `_cross_check`.
    """
    settings = folder.settings
    top = settings.top
    files = settings.files
    reading = settings.reading
    notes = folder.notes

    auctions = _NO_AUCTIONS
    if files.auctions:
        auctions = read_auctions(folder.locate(files.auctions), settings.buckets, reading, notes)
    _require_within_year(auctions, settings, "auction")

    economy = None
    if files.economy:
        economy = read_economy(folder.locate(files.economy), reading, notes)
    prices = None
    if files.prices:
        prices = read_prices(folder.locate(files.prices), bonds.fixed, reading, notes)
    forecast = None
    if files.forecast:
        stock = bonds.table.outstanding.sum()
        forecast = read_forecast(folder.locate(files.forecast), folder.start, stock, reading, notes)

    return Case(
        name=top.name if top.name else folder.toml.resolve().parent.name,
        currency=unicodedata.normalize("NFKC", top.currency).upper().rstrip("."),
        simulated=top.simulated,
        start=folder.start,
        end=folder.end,
        convention=settings.convention,
        buckets=settings.buckets,
        average_maturity=settings.remit.average_maturity,
        revisions=settings.revisions,
        parameters=top.parameters,
        options=settings.options,
        reading=reading,
        yields=yields,
        bonds=bonds.table.set_index("bond"),
        auctions=auctions,
        actual=None,
        economy=economy,
        notes=(),
        total=settings.remit.amount,
        sizes=settings.remit.sizes,
        supply=settings.supply,
        prices=prices,
        linking=bonds.linking,
        bills=settings.bills,
        forecast=forecast,
        strategy=settings.strategy,
        floaters=bonds.floaters,
    )


def _cross_check(case: Case, folder: _CaseFolder, located_bonds: pd.DataFrame) -> Case:
    """Check the case's parts against one another, and return it with its calendar in date order.

    `located_bonds` is the table of bonds indexed by location, so that an error can name a line.
    """
    located_auctions = validate_auctions(
        case.auctions, case.bonds, case.buckets, case.convention, case.instruments, case.lags
    )
    in_date_order = located_auctions.sort_values("date", kind="stable", ignore_index=True)
    case = replace(case, auctions=in_date_order)
    require_consistent(case, folder.toml, located_bonds.index)

    # Without a calendar the buckets' sizes may be placeholders, which say nothing about units.
    if folder.settings.files.auctions and not case.reading.trust:
        # Each kind of instrument comes from its own file, which may be in its own units.
        for _, bonds_of_one_file in located_bonds.groupby(case.instruments.to_numpy()):
            require_same_units(case.buckets, bonds_of_one_file, located_auctions, case.economy)
    return case


def _read_actual_sales(folder: _CaseFolder, case: Case) -> pd.DataFrame | None:
    """Return the sales that were actually made, or None if the case names no file of them."""
    name = folder.settings.files.actual
    if not name:
        return None
    actual = read_sales(folder.locate(name), case.sale_terms, folder.notes)
    _require_within_year(actual, folder.settings, "sale")
    if actual.empty:
        folder.notes.append(f"{name}: lists no sale, so there is nothing to compare with.")
    return actual


def _require_within_year(table: pd.DataFrame, settings: CaseFile, what: str) -> None:
    """Refuse a row that is dated outside the case's year. `what` is the noun for one row."""
    start = settings.top.start
    end = settings.top.end
    refuse_rows(
        table[~table.date.between(pd.Timestamp(start), pd.Timestamp(end))],
        f"the {what} of {{date}} is outside the year, {start} to {end}. Correct or remove it.",
    )


def _note_unsold_instruments(case: Case) -> list[str]:
    """Return a note for each of linked bonds and floaters that the case has but cannot sell."""
    notes = []
    if case.linking and not any(bucket.linked for bucket in case.buckets.values()):
        notes.append("No bucket has `linked = true`, so linked bonds are only in the stock.")
    if case.floaters and not any(bucket.floating for bucket in case.buckets.values()):
        notes.append("No bucket has `floating = true`, so floaters are only in the stock.")
    return notes


def _note_misplaced_limits(case: Case) -> list[str]:
    """Return a note for each column that has a built-in limit's name, but cannot set that limit."""
    columns = {*case.bonds.columns, *case.auctions.columns}
    return [
        f"The column {name} is only your own, so the built-in rules ignore it. The built-in key "
        "goes in [remit]."
        for name in sorted(columns & _LIMITS_THAT_ARE_NOT_COLUMNS)
    ]


def _expand_wildcard(pattern: Path) -> list[Path]:
    """Return the files that match a `*` in the file's name, in order, or else the path itself.

    A pattern that matches nothing is returned as it is, so that reading it reports a missing file.
    """
    if "*" in pattern.name:
        matches = sorted(pattern.parent.glob(pattern.name))
        if matches:
            return matches
    return [pattern]


def _strip_folder(notes: list[str], folder: Path) -> tuple[str, ...]:
    """Remove the case's folder from the start of each note, and drop any empty note.

    Notes go into archives, which should not depend on where the case was kept.
    """
    # The folder as it appears before a file's name: with a separator, or empty if it is ".".
    prefix = str(folder / "_").removesuffix("_")
    return tuple(note.removeprefix(prefix) for note in notes if note)
