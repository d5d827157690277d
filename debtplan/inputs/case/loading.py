"""A case: one year's remit, calendar, bonds and yields."""

import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.files import PathLike
from debtplan.inputs.case.case_file import CaseFile, read_case_file
from debtplan.inputs.case.records import read_auctions, read_bonds, read_economy, read_sales
from debtplan.inputs.case.remit import Bucket, Revision
from debtplan.inputs.market.conventions import Convention
from debtplan.inputs.market.curves import zero_rates
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.settings import Options, Reading, read_setting
from debtplan.inputs.tables.dates import add_months, as_day
from debtplan.inputs.tables.table import refuse

EXAMPLE = Path(__file__).parents[2] / "example"


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A year to plan. Amounts are millions; coupons and yields are decimals."""

    name: str
    currency: str
    simulated: bool
    start: np.datetime64
    end: np.datetime64
    convention: Convention
    buckets: dict[str, Bucket]
    average_maturity: tuple[float, float] | None
    revisions: tuple[Revision, ...]
    parameters: dict[str, Any]
    options: Options
    reading: Reading
    yields: xr.DataArray  # continuously compounded zero rates
    bonds: pd.DataFrame  # indexed by bond
    auctions: pd.DataFrame
    actual: pd.DataFrame | None
    economy: pd.DataFrame | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {self.start} to {self.end}, {len(self.auctions)} auctions, "
            f"{len(self.bonds)} bonds, buckets {', '.join(self.buckets)}>"
        )

    def as_of(self, day: np.datetime64) -> "Case":
        """The case with the revisions made up to `day` applied, and no knowledge of later ones."""
        buckets, auctions = dict(self.buckets), self.auctions
        for revision in self.revisions:
            if as_day(revision.date) <= day:
                for name, amount in revision.amounts.items():
                    buckets[name] = buckets[name].but(amount=amount)
                auctions = _revised(auctions, revision)
        return replace(self, buckets=buckets, auctions=auctions, revisions=())

    def reviews(self, review: str) -> np.ndarray:
        """The days on which the year is planned afresh. A revision always calls for one."""
        days = [self.start, *(as_day(revision.date) for revision in self.revisions)]
        if review == "auction":
            days += list(self.as_of(self.end).auctions.date.to_numpy("datetime64[D]"))
        else:
            months = range(0, 37, 3 if review == "quarterly" else 1)
            days += [add_months(self.start, count) for count in months]
        return np.unique([day for day in days if day <= self.end])


def load_case(path: PathLike, **reading: Any) -> Case:
    """Load a case from its folder or its case.toml. `"example"` is the bundled, simulated one.

    Keywords override the settings of its `[read]` table.
    """
    toml = case_file_of(path)
    if toml is None:
        raise InputError(
            f"{path}: is not a case. Name a folder that holds case.toml, that file, or `example`. "
            "`debtplan init DIR` writes one to start from."
        )
    notes: list[str] = []
    given = read_case_file(toml, reading, notes)
    top, files, how = given.top, given.files, given.reading

    def beside(name: str) -> Path:
        return toml.parent / name.replace("\\", "/")

    yield_files = [found for name in files.yields for found in _matching(beside(name))]
    yields = read_yields(yield_files, **how.model_dump(exclude_unset=True))
    bonds = _opening_stock(read_bonds(beside(files.bonds), how, notes), given)
    auctions = read_auctions(beside(files.auctions), given.buckets, how, notes)
    _require_within_year(auctions, given, "auction")
    actual = None
    if files.actual:
        actual = read_sales(beside(files.actual), bonds.bond, given.buckets, how, notes)
        _require_within_year(actual, given, "sale")
        if actual.empty:
            notes.append(f"{files.actual}: lists no sale, so there is nothing to compare with.")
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
        yields=zero_rates(yields),
        bonds=bonds.set_index("bond"),
        auctions=auctions.sort_values("date", kind="stable", ignore_index=True),
        actual=actual,
        economy=read_economy(beside(files.economy), how, notes) if files.economy else None,
        notes=_portable([top.remark, *yields.notes.splitlines(), *notes], toml.parent),
    )
    _check_revisions(case, toml)
    return case


def case_file_of(path: PathLike) -> Path | None:
    """The case.toml that `path` stands for, if it stands for one."""
    place = Path(path)
    if place.suffix.lower() == ".toml" and place.is_file():
        return place
    if place.is_dir():
        for file in sorted(place.iterdir()):
            if file.name.lower() == "case.toml":
                return file
    return EXAMPLE / "case.toml" if str(path) == "example" else None


def _matching(pattern: Path) -> list[Path]:
    return (
        sorted(pattern.parent.glob(pattern.name)) or [pattern] if "*" in pattern.name else [pattern]
    )


def _portable(notes: list[str], folder: Path) -> tuple[str, ...]:
    """Notes go into archives, which should not depend on where the case was kept."""
    prefix = str(folder / "_")[:-1]
    return tuple(note.removeprefix(prefix) for note in notes if note)


def _opening_stock(bonds: pd.DataFrame, given: CaseFile) -> pd.DataFrame:
    start = pd.Timestamp(given.top.start)
    refuse(
        bonds[bonds.outstanding.isna() & (bonds.first_issue < start) & (bonds.maturity > start)],
        "{bond} was issued before the year began, but its `outstanding` is blank. Fill it in.",
    )
    bonds = bonds.assign(outstanding=bonds.outstanding.fillna(0.0))
    smallest = min(bucket.auction_max for bucket in given.buckets.values())
    if 0 < bonds.outstanding.max() < smallest / 20 and not given.reading.trust:
        refuse(
            bonds.nlargest(1, "outstanding"),
            f"the largest stock is {{outstanding:,g}}, but one auction may raise {smallest:,g}. "
            "Is the column in billions? Every amount is in millions. "
            f"If it is right: {read_setting('trust', 'true')}",
        )
    return bonds


def _require_within_year(table: pd.DataFrame, given: CaseFile, what: str) -> None:
    start, end = given.top.start, given.top.end
    refuse(
        table[~table.date.between(pd.Timestamp(start), pd.Timestamp(end))],
        f"the {what} of {{date}} is outside the year, {start} to {end}. Correct or remove it.",
    )


def _check_revisions(case: Case, toml: Path) -> None:
    for revision in case.revisions:
        where = f"{toml}, revision of {revision.date}"
        slots = (*revision.add, *revision.cancel)
        if not case.start <= as_day(revision.date) <= case.end:
            raise InputError(f"{where}: is outside the year. Correct its date.")
        for name in (*revision.amounts, *(slot.bucket for slot in slots)):
            if name not in case.buckets:
                raise InputError(f"{where}: no bucket is {name!r}. {suggest(name, case.buckets)}")
        for slot in slots:
            if not as_day(revision.date) <= as_day(slot.date) <= case.end:
                raise InputError(
                    f"{where}: the auction of {slot.date} must fall between the revision and the "
                    "year's end. Correct one of the dates."
                )
    try:
        case.as_of(case.end)
    except InputError as error:
        raise InputError(f"{toml}, [[revisions]]: {error}") from None


def _revised(auctions: pd.DataFrame, revision: Revision) -> pd.DataFrame:
    for slot in revision.cancel:
        found = (auctions.date == pd.Timestamp(slot.date)) & (auctions.bucket == slot.bucket)
        if not found.any():
            raise InputError(
                f"there is no {slot.bucket} auction on {slot.date} to cancel. Check the calendar."
            )
        auctions = auctions.drop(auctions.index[found][-1])
    return with_auctions(auctions, [(slot.date, slot.bucket) for slot in revision.add])


def with_auctions(auctions: pd.DataFrame, added: list[tuple[Any, str]]) -> pd.DataFrame:
    """The calendar with more (date, bucket) rows, blank in the user's own columns."""
    if added:
        blanks = {
            name: False if column.dtype == bool else ""
            for name, column in auctions.drop(columns="bucket").items()
            if column.dtype.kind in "bOT"
        }
        rows = pd.DataFrame(added, columns=["date", "bucket"]).astype({"date": "datetime64[s]"})
        auctions = pd.concat([auctions, rows.assign(**blanks)])
    return auctions.sort_values("date", kind="stable", ignore_index=True)
