"""From a case's folder to a `Case`."""

import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.auctions import validate_auctions
from debtplan.inputs.case.bonds import concat_bond_tables, read_bonds, read_floaters, read_linkers
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.case_file import CaseFile, TomlEdit, read_case_file
from debtplan.inputs.case.consistency import require_consistent
from debtplan.inputs.case.linking import INDEXATION_COLUMNS, Linking, require_consistent_linking
from debtplan.inputs.case.prices import read_prices
from debtplan.inputs.case.sales import read_sales
from debtplan.inputs.case.scale import require_same_units
from debtplan.inputs.case.strategy import read_forecast
from debtplan.inputs.case.table_checks import read_auctions, read_economy
from debtplan.inputs.market.curves import to_zero_rates
from debtplan.inputs.market.price_index import read_price_index
from debtplan.inputs.market.publishers import SeriesKind
from debtplan.inputs.market.yields import read_yield_history
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.inputs.tables.table import refuse_rows

EXAMPLE = Path(__file__).parents[2] / "example"
FULL_EXAMPLE = EXAMPLE.with_name("full_example")
_NO_AUCTIONS = pd.DataFrame({"date": np.array([], "datetime64[s]"), "bucket": np.array([], object)})


def load_case(path: PathLike, **reading: Unpack[ReadOptions]) -> Case:
    """Load a case: its remit, its calendar, its bonds and its yields.

    Parameters
    ----------
    path
        The case's folder or its case.toml. `"example"` is the bundled, simulated case.
    **reading
        Changes to the settings of its `[read]` table.

    Returns
    -------
    Case
        The checked case.

    Examples
    --------
    >>> import debtplan as dp
    >>> list(dp.load_case("example").buckets)
    ['short', 'medium', 'long']
    """
    return load_edited_case(path, dict, reading)


def load_edited_case(path: PathLike, edit: TomlEdit, reading: ReadOptions) -> Case:
    """Load a case as if its case.toml held what `edit` makes of the file's tables."""
    toml = find_case_file(path)
    if toml is None:
        raise InputError(
            f"{path}: is not a case. Name a folder that holds case.toml, that file, or `example`. "
            "`debtplan init DIR` writes one to start from."
        )
    notes: list[str] = []
    given = read_case_file(toml, reading, notes, edit)
    top, files, how = given.top, given.files, given.reading

    def beside(name: str) -> Path:
        return toml.parent / name.replace("\\", "/")

    def curve(names: tuple[str, ...], kind: SeriesKind) -> xr.DataArray:
        return to_zero_rates(
            read_yield_history([f for n in names for f in _expand_wildcard(beside(n))], how, kind)
        )

    yields, year = curve(files.yields, "nominal"), np.array([top.start, top.end], "datetime64[D]")
    bonds, linking = read_bonds(beside(files.bonds), how, notes, year[0]), None
    fixed = list(bonds.bond)
    if files.linkers and files.real_yields and files.price_index:
        linkers = read_linkers(beside(files.linkers), how, notes, year[0])
        index = read_price_index(beside(files.price_index), how, notes)
        linking = Linking(
            linkers.set_index("bond")[INDEXATION_COLUMNS], curve(files.real_yields, "real"), index
        )
        require_consistent_linking(linking, linkers, yields, year, how.trust)
        bonds = concat_bond_tables(bonds, linkers.drop(columns=INDEXATION_COLUMNS))
        notes += linking.real_yields.notes.splitlines()
    floaters: tuple[str, ...] = ()
    if files.floaters:
        table = read_floaters(beside(files.floaters), how, notes, year[0])
        bonds, floaters = concat_bond_tables(bonds, table), tuple(table.bond)
    bonds = _fill_opening_stock(bonds, given)
    auctions = (
        read_auctions(beside(files.auctions), given.buckets, how, notes)
        if files.auctions
        else _NO_AUCTIONS
    )
    _require_within_year(auctions, given, "auction")
    case = Case(
        name=top.name or toml.resolve().parent.name,
        currency=unicodedata.normalize("NFKC", top.currency).upper().rstrip("."),
        simulated=top.simulated,
        start=as_day(top.start),
        end=as_day(top.end),
        convention=given.convention,
        buckets=given.buckets,
        average_maturity=given.remit.average_maturity,
        revisions=given.revisions,
        parameters=top.parameters,
        options=given.options,
        reading=how,
        yields=yields,
        bonds=bonds.set_index("bond"),
        auctions=auctions,
        actual=None,
        economy=read_economy(beside(files.economy), how, notes) if files.economy else None,
        notes=(),
        total=given.remit.amount,
        sizes=given.remit.sizes,
        supply=given.supply,
        prices=read_prices(beside(files.prices), fixed, how, notes) if files.prices else None,
        linking=linking,
        bills=given.bills,
        forecast=read_forecast(beside(files.forecast), year[0], bonds.outstanding.sum(), how, notes)
        if files.forecast
        else None,
        strategy=given.strategy,
        floaters=floaters,
    )
    auctions = validate_auctions(
        auctions, case.bonds, case.buckets, case.convention, case.instruments, case.lags
    )
    case = replace(case, auctions=auctions.sort_values("date", kind="stable", ignore_index=True))
    require_consistent(case, toml, bonds.index)
    if files.auctions and not how.trust:
        for _, kind in bonds.groupby(case.instruments.to_numpy()):
            require_same_units(case.buckets, kind, auctions, case.economy)
    if linking and not any(bucket.linked for bucket in case.buckets.values()):
        notes.append("No bucket has `linked = true`, so linked bonds are only in the stock.")
    if floaters and not any(bucket.floating for bucket in case.buckets.values()):
        notes.append("No bucket has `floating = true`, so floaters are only in the stock.")
    actual = None
    if files.actual:
        actual = read_sales(beside(files.actual), case.sale_terms, notes)
        _require_within_year(actual, given, "sale")
        if actual.empty:
            notes.append(f"{files.actual}: lists no sale, so there is nothing to compare with.")
    for name in sorted({*bonds, *auctions} & {"max_age", "rest_days", "max_change"}):
        notes.append(f"The column {name} is only your own: the built-in key goes in [remit].")
    notes = [top.remark, *yields.notes.splitlines(), *notes]
    return replace(case, actual=actual, notes=_strip_folder(notes, toml.parent))


def find_case_file(path: PathLike) -> Path | None:
    """The case.toml that `path` stands for, if it stands for one."""
    place = Path(path)
    if place.suffix.lower() == ".toml" and place.is_file():
        return place
    if place.is_dir():
        for file in sorted(place.iterdir()):
            if file.name.lower() == "case.toml":
                return file
    return EXAMPLE / "case.toml" if str(path) == "example" else None


def _expand_wildcard(pattern: Path) -> list[Path]:
    return (
        sorted(pattern.parent.glob(pattern.name)) or [pattern] if "*" in pattern.name else [pattern]
    )


def _strip_folder(notes: list[str], folder: Path) -> tuple[str, ...]:
    """Notes go into archives, which should not depend on where the case was kept."""
    prefix = str(folder / "_")[:-1]
    return tuple(note.removeprefix(prefix) for note in notes if note)


def _fill_opening_stock(bonds: pd.DataFrame, given: CaseFile) -> pd.DataFrame:
    start = pd.Timestamp(given.top.start)
    refuse_rows(
        bonds[bonds.outstanding.isna() & (bonds.first_issue < start) & (bonds.maturity > start)],
        "{bond} was issued before the year began, but its `outstanding` is blank. Fill it in.",
    )
    return bonds.assign(outstanding=bonds.outstanding.fillna(0.0))


def _require_within_year(table: pd.DataFrame, given: CaseFile, what: str) -> None:
    start, end = given.top.start, given.top.end
    refuse_rows(
        table[~table.date.between(pd.Timestamp(start), pd.Timestamp(end))],
        f"the {what} of {{date}} is outside the year, {start} to {end}. Correct or remove it.",
    )
