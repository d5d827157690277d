"""Validate the tables of case.toml, and return them as typed settings.

No other file is opened here. `loading` goes on to read the data files that the settings name.
"""

import datetime as dt
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.remit import (
    Bills,
    Bucket,
    Limits,
    Revision,
    Supply,
    require_maturity_order,
)
from debtplan.inputs.case.strategy import Strategy
from debtplan.inputs.case.toml_text import read_toml
from debtplan.inputs.market.conventions import CONVENTIONS, Convention
from debtplan.inputs.settings import OneOrMany, StrictSettings, normalise_keyword
from debtplan.inputs.tables.dates import as_day, is_month_only
from debtplan.inputs.tables.reading import Reading, ReadOptions, advise_read_setting
from debtplan.inputs.tables.text import match_spelling

# A function that takes the file's parsed tables and returns changed ones, before they are
# validated. A sweep uses one to vary a key. `dict` is the edit that changes nothing.
TomlEdit = Callable[[dict[str, object]], dict[str, object]]

# Flags that a case may not set, each with the reason and the remedy.
_COMMAND_LINE_ONLY = {
    "solver_log": "a case cannot name a file to write. Pass --solver-log FILE",
    "rules": "a case never causes code to run. Pass --rules FILE.py",
    "json": "a case cannot choose the form of a command's output. Pass --json",
}

# The files that index-linked bonds need. A case gives all of them or none.
_LINKING_FILES = ("linkers", "real_yields", "price_index")

# A case with no calendar serves only a strategy, so its buckets need not state these keys. The
# placeholders let such a bucket pass validation.
_PLACEHOLDER_LIMITS = {"amount": 0, "increment": 1, "auction_min": 0, "auction_max": 1}
# The buckets of such a case if it states none. The last is used only if it has linked bonds.
_DEFAULT_BUCKETS: dict[str, object] = {
    "short": {"maturity": (1, 7)},
    "medium": {"maturity": (7, 15)},
    "long": {"maturity": (15, 60)},
    "linked": {"maturity": (5, 60), "linked": True},
}

# A case's "year" may be any period of up to three years, which starts between these years.
_MAX_YEAR_DAYS = 3 * 366
_FIRST_START_YEAR = 1906
_LAST_START_YEAR = 2149


class DataFiles(StrictSettings):
    """The `[data]` table: the path of each of the case's files, relative to case.toml."""

    yields: OneOrMany
    bonds: str
    auctions: str | None = None
    actual: str | None = None
    economy: str | None = None
    prices: str | None = None
    floaters: str | None = None
    linkers: str | None = None
    real_yields: OneOrMany | None = None
    price_index: str | None = None
    forecast: str | None = None

    @model_validator(mode="after")
    def _require_related_files(self) -> Self:
        """Require a calendar unless there is a forecast, and all or none of the linking files."""
        if not (self.auctions or self.forecast):
            raise ValueError("auctions is missing. Add a line `auctions = ...`")
        absent = [key for key in _LINKING_FILES if not getattr(self, key)]
        if 0 < len(absent) < len(_LINKING_FILES):
            raise ValueError(
                "index-linked bonds need linkers, a real curve (real_yields) and price_index. "
                f"Add {' and '.join(absent)}"
            )
        return self

    @property
    def names(self) -> list[str]:
        """Every path or pattern that the table gives, as it is written."""
        names = []
        for given in self.model_dump(exclude_none=True).values():
            if isinstance(given, str):
                names.append(given)
            else:
                names.extend(given)
        return names


class Remit(Limits):
    """The `[remit]` table: default limits for every bucket, and terms for the year as a whole.

    Attributes
    ----------
    average_maturity
        The minimum and maximum average maturity of all the year's sales, in years.
    amount
        The total cash to raise. If it is given, the plan decides how to split it.
    sizes
        Whether increments and the limits on an auction's size are in cash or in nominal.
    """

    average_maturity: tuple[float, float] | None = None
    amount: float | None = Field(None, gt=0)
    sizes: Literal["cash", "nominal"] = "cash"

    _keywords = field_validator("sizes", mode="before")(normalise_keyword)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        require_maturity_order(self.average_maturity)
        return self


class TopLevel(StrictSettings):
    """The top level of case.toml.

    The tables are typed only as `object` here. `read_case_file` validates each one separately, so
    that an error names the table in which it lies.
    """

    name: str = ""
    currency: str = ""
    simulated: bool = False
    remark: str = ""
    convention: object = Field()
    start: dt.date
    end: dt.date
    data: object = Field()
    buckets: dict[str, object] = {}
    strategy: object = {}
    remit: object = {}
    bills: object = None
    supply: list[object] = []
    revisions: list[object] = []
    parameters: dict[str, float | dict[str, float] | str] = {}
    read: object = {}
    options: dict[str, object] = {}

    @field_validator("start", "end", mode="before")
    @classmethod
    def _parse_date(cls, value: object, info: ValidationInfo) -> object:
        """Accept any unambiguous spelling of a date, as well as TOML's own."""
        # A month alone is read as its first day, which is right for the start but not for the end.
        if info.field_name == "end" and isinstance(value, str) and is_month_only(value):
            raise ValueError("Give the year's last day")
        if isinstance(value, str | dt.date):
            return as_day(value).item()
        return value

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if not 0 < (self.end - self.start).days <= _MAX_YEAR_DAYS:
            raise ValueError("end must come after start, and within three years of it")
        if not _FIRST_START_YEAR <= self.start.year <= _LAST_START_YEAR:
            raise ValueError(f"start must lie between {_FIRST_START_YEAR} and {_LAST_START_YEAR}")
        return self


@dataclass(frozen=True)
class CaseFile:
    """The validated contents of case.toml.

    Attributes
    ----------
    top
        The top-level keys. Its tables, such as `top.buckets`, are as the file has them.
    files, convention, remit, bills, supply, strategy, reading, options
        The tables `[data]`, `[convention]`, `[remit]`, `[bills]`, `[[supply]]`, `[strategy]`,
        `[read]` and `[options]`.
    buckets
        The buckets by name, each completed with the defaults of `[remit]`.
    revisions
        The revisions, in date order.
    """

    top: TopLevel
    files: DataFiles
    convention: Convention
    remit: Remit
    buckets: dict[str, Bucket]
    bills: Bills | None
    supply: tuple[Supply, ...]
    revisions: tuple[Revision, ...]
    strategy: Strategy
    reading: Reading
    options: Options


def read_case_file(
    path: Path, read: ReadOptions, notes: list[str], edit: TomlEdit = dict
) -> CaseFile:
    """Read and validate case.toml.

    Parameters
    ----------
    path
        The file.
    read
        Settings that override those of the file's own `[read]` table.
    notes
        A list to which a note is appended if the file's encoding had to be guessed.
    edit
        A change to make to the parsed tables before they are validated.
    """
    tables = _read_edited_tables(path, read, notes, edit)
    _refuse_command_line_keys(tables, path)
    # An option may stand at the top level as well as under [options], which takes precedence.
    top_level_options = {key: value for key, value in tables.items() if key in Options.model_fields}
    tables = {key: value for key, value in tables.items() if key not in top_level_options}
    top = _parse_top_level(tables, path)

    reading = Reading.parse(top.read, f"{path}, [read]").but(**read)
    remit = Remit.parse(top.remit, f"{path}, [remit]")
    files = DataFiles.parse(top.data, f"{path}, [data]")
    buckets = _parse_buckets(top.buckets, remit, files, reading, path)
    _match_parameters_to_buckets(top.parameters, buckets, path)
    revisions = _parse_revisions(top.revisions, buckets, path)
    convention = _parse_convention(top.convention, path)
    bills = None if top.bills is None else Bills.parse(top.bills, f"{path}, [bills]")
    supply = tuple(
        Supply.parse(band, f"{path}, [[supply]] number {number}")
        for number, band in enumerate(top.supply, start=1)
    )
    in_strategy = f"{path}, [strategy]"
    strategy = Strategy.parse(top.strategy, in_strategy).within(buckets, in_strategy)
    options = Options.parse(top_level_options | top.options, f"{path}, [options]")
    return CaseFile(
        top=top,
        files=files,
        convention=convention,
        remit=remit,
        buckets=buckets,
        bills=bills,
        supply=supply,
        revisions=revisions,
        strategy=strategy,
        reading=reading,
        options=options,
    )


def _read_edited_tables(
    path: Path, read: ReadOptions, notes: list[str], edit: TomlEdit
) -> dict[str, object]:
    """Parse the file and apply `edit`, adding the file's name to any error that the edit raises."""
    # The file's own [read] table cannot give the encoding that is needed to read it.
    encoding = Reading().but(**read).encoding
    tables = read_toml(path, encoding, notes)
    try:
        return edit(tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _refuse_command_line_keys(tables: dict[str, object], path: Path) -> None:
    """Refuse a key that may only be a flag, whether it is at the top level or under `[options]`."""
    options = tables.get("options")
    for key, explanation in _COMMAND_LINE_ONLY.items():
        is_under_options = isinstance(options, dict) and key in options
        if key in tables or is_under_options:
            raise InputError(f"{path}: {key!r} cannot be set here: {explanation}.")


def _parse_top_level(tables: dict[str, object], path: Path) -> TopLevel:
    """Validate the top level of the file, from which any options have been removed."""
    unknown = [key for key in tables if key not in TopLevel.model_fields]
    if unknown:
        known = [*TopLevel.model_fields, *Options.model_fields]
        suggestion = suggest_alternatives(unknown[0], known)
        raise InputError(f"{path}: unknown key {unknown[0]!r}. {suggestion}")

    # A [convention] table written in place of the line `convention = ...` swallows the top-level
    # keys that follow it.
    convention = tables.get("convention")
    if isinstance(convention, dict) and "start" in convention:
        raise InputError(f"{path}: `start` stands under [convention]. Move that table to the end.")
    return TopLevel.parse(tables, str(path))


def _parse_buckets(
    tables: dict[str, object], remit: Remit, files: DataFiles, reading: Reading, path: Path
) -> dict[str, Bucket]:
    """Validate each `[buckets.NAME]` table, taking the limits that it omits from `[remit]`."""
    defaults = remit.model_dump(exclude_unset=True, include=set(Limits.model_fields))
    if remit.amount:  # a bucket that states no amount may have any share of the total
        defaults["amount"] = (0, remit.amount)

    has_calendar = bool(files.auctions)
    if not has_calendar:
        defaults = _PLACEHOLDER_LIMITS | defaults
        if not tables:
            tables = dict(_DEFAULT_BUCKETS)
            if not files.linkers:
                del tables["linked"]
    if not tables:
        raise InputError(f"{path}: has no bucket. Add one, such as [buckets.short].")

    buckets = {}
    for name, table in tables.items():
        where = f"{path}, [buckets.{name}]"
        # `parse` itself refuses anything that is not a table.
        completed = defaults | table if isinstance(table, dict) else table
        buckets[name] = Bucket.parse(completed, where)
        mismatch = buckets[name].describe_unit_mismatch()
        if mismatch and has_calendar and not reading.trust:
            raise InputError(
                f"{where}: {mismatch}. Is one in billions? Every amount is in millions. "
                f"If both are right: {advise_read_setting('trust', 'true')}"
            )
    return buckets


def _match_parameters_to_buckets(
    parameters: dict[str, float | dict[str, float] | str], buckets: Collection[str], path: Path
) -> None:
    """Require a parameter that is a table to have one value for each bucket.

    Its keys are respelt as the buckets' names, by changing `parameters` in place.
    """
    for name, value in parameters.items():
        if not isinstance(value, dict):
            continue
        by_bucket = {match_spelling(key, buckets): number for key, number in value.items()}
        if set(by_bucket) != set(buckets):
            raise InputError(
                f"{path}, [parameters]: {name} needs a value for each of {', '.join(buckets)}."
            )
        parameters[name] = by_bucket


def _parse_revisions(
    tables: list[object], buckets: Collection[str], path: Path
) -> tuple[Revision, ...]:
    """Validate each `[[revisions]]` table, and return the revisions in date order."""
    revisions = [Revision.parse(table, f"{path}, [[revisions]]").spelt(buckets) for table in tables]
    return tuple(sorted(revisions, key=lambda revision: revision.date))


def _parse_convention(given: object, path: Path) -> Convention:
    """Return the market convention that the case names, or that it spells out as a table."""
    if not isinstance(given, str):
        return Convention.parse(given, f"{path}, [convention]")
    name = str(normalise_keyword(unicodedata.normalize("NFKC", given)))
    if name not in CONVENTIONS:
        raise InputError(
            f"{path}: unknown convention {given!r}. {suggest_alternatives(name, CONVENTIONS)} "
            "For another market, give a [convention] table."
        )
    return CONVENTIONS[name]
