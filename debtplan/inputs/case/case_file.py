"""Reading case.toml into validated settings."""

import datetime as dt
import re
import tomllib
import unicodedata
from collections.abc import Callable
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
from debtplan.inputs.market.conventions import CONVENTIONS, Convention
from debtplan.inputs.settings import OneOrMany, StrictSettings, normalise_keyword
from debtplan.inputs.tables.dates import as_day, is_month_only
from debtplan.inputs.tables.reading import Reading, ReadOptions, advise_read_setting
from debtplan.inputs.tables.text import (
    decode_text,
    match_spelling,
    read_bytes,
    tidy_text,
    to_identifier,
)

TomlEdit = Callable[[dict[str, object]], dict[str, object]]  # of a file's parsed tables

_COMMAND_LINE_ONLY = {
    "solver_log": "a case cannot name a file to write. Pass --solver-log FILE",
    "rules": "a case never causes code to run. Pass --rules FILE.py",
    "json": "a case cannot choose the form of a command's output. Pass --json",
}
_LEVELS_NAMED_BY_USERS = {"buckets": 1, "parameters": 2, "amounts": 1, "solver_options": 1}
_PLACEHOLDER_LIMITS = {"amount": 0, "increment": 1, "auction_min": 0, "auction_max": 1}
_DEFAULT_BUCKETS: dict[str, object] = {
    "short": {"maturity": (1, 7)},
    "medium": {"maturity": (7, 15)},
    "long": {"maturity": (15, 60)},
    "linked": {"maturity": (5, 60), "linked": True},
}


class DataFiles(StrictSettings):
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
        if not (self.auctions or self.forecast):
            raise ValueError("auctions is missing. Add a line `auctions = ...`")
        absent = [
            key for key in ("linkers", "real_yields", "price_index") if not getattr(self, key)
        ]
        if 0 < len(absent) < 3:
            raise ValueError(
                "index-linked bonds need linkers, a real curve (real_yields) and price_index. "
                f"Add {' and '.join(absent)}"
            )
        return self

    @property
    def names(self) -> list[str]:
        given = self.model_dump(exclude_none=True).values()
        return [name for each in given for name in ([each] if isinstance(each, str) else each)]


class Remit(Limits):
    average_maturity: tuple[float, float] | None = None
    amount: float | None = Field(None, gt=0)
    sizes: Literal["cash", "nominal"] = "cash"

    _keywords = field_validator("sizes", mode="before")(normalise_keyword)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        require_maturity_order(self.average_maturity)
        return self


class TopLevel(StrictSettings):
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
        if info.field_name == "end" and isinstance(value, str) and is_month_only(value):
            raise ValueError("Give the year's last day")
        return as_day(value).item() if isinstance(value, str | dt.date) else value

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if not 0 < (self.end - self.start).days <= 3 * 366:
            raise ValueError("end must come after start, and within three years of it")
        if not 1905 < self.start.year < 2150:
            raise ValueError("start must lie between 1906 and 2149")
        return self


@dataclass(frozen=True)
class CaseFile:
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
    """Read case.toml as `edit` leaves it. `read` overrides the file's own `[read]` table."""
    raw = _read_edited_tables(path, read, notes, edit)
    for key, why in _COMMAND_LINE_ONLY.items():
        if key in raw or (isinstance(table := raw.get("options"), dict) and key in table):
            raise InputError(f"{path}: {key!r} cannot be set here: {why}.")
    options = {key: raw.pop(key) for key in list(raw) if key in Options.model_fields}
    for key in raw.keys() - TopLevel.model_fields.keys():
        known = [*TopLevel.model_fields, *Options.model_fields]
        raise InputError(f"{path}: unknown key {key!r}. {suggest_alternatives(key, known)}")
    if isinstance(table := raw.get("convention"), dict) and "start" in table:
        raise InputError(f"{path}: `start` stands under [convention]. Move that table to the end.")
    top = TopLevel.parse(raw, str(path))
    reading = Reading.parse(top.read, f"{path}, [read]").but(**read)
    remit = Remit.parse(top.remit, f"{path}, [remit]")
    shared = remit.model_dump(exclude_unset=True, include=set(Limits.model_fields))
    if remit.amount:  # a bucket that states no amount may have any share of the total
        shared["amount"] = (0, remit.amount)
    files, tables, buckets = DataFiles.parse(top.data, f"{path}, [data]"), top.buckets, {}
    if not files.auctions:  # a case for a strategy alone
        shared = _PLACEHOLDER_LIMITS | shared
        tables = tables or {
            n: b for n, b in _DEFAULT_BUCKETS.items() if files.linkers or n != "linked"
        }
    if not tables:
        raise InputError(f"{path}: has no bucket. Add one, such as [buckets.short].")
    for name, table in tables.items():
        where = f"{path}, [buckets.{name}]"
        buckets[name] = Bucket.parse(shared | table if isinstance(table, dict) else table, where)
        if (slip := buckets[name].scale_slip()) and files.auctions and not reading.trust:
            raise InputError(
                f"{where}: {slip}. Is one in billions? Every amount is in millions. "
                f"If both are right: {advise_read_setting('trust', 'true')}"
            )
    for name, value in top.parameters.items():
        if isinstance(value, dict):
            top.parameters[name] = value = {
                match_spelling(key, buckets): each for key, each in value.items()
            }
        if isinstance(value, dict) and value.keys() != buckets.keys():
            raise InputError(
                f"{path}, [parameters]: {name} needs a value for each of {', '.join(buckets)}."
            )
    revisions = [
        Revision.parse(each, f"{path}, [[revisions]]").spelt(buckets) for each in top.revisions
    ]
    return CaseFile(
        top=top,
        files=files,
        convention=_parse_convention(top.convention, path),
        remit=remit,
        buckets=buckets,
        bills=None if top.bills is None else Bills.parse(top.bills, f"{path}, [bills]"),
        supply=tuple(
            Supply.parse(each, f"{path}, [[supply]] number {number}")
            for number, each in enumerate(top.supply, 1)
        ),
        revisions=tuple(sorted(revisions, key=lambda revision: revision.date)),
        strategy=Strategy.parse(top.strategy, f"{path}, [strategy]").within(
            buckets, f"{path}, [strategy]"
        ),
        reading=reading,
        options=Options.parse(options | top.options, f"{path}, [options]"),
    )


def _read_edited_tables(
    path: Path, read: ReadOptions, notes: list[str], edit: TomlEdit
) -> dict[str, object]:
    tables = _normalise_keys(_read_toml(path, Reading().but(**read).encoding, notes))
    try:
        return edit(tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_toml(path: Path, encoding: str | None, notes: list[str]) -> dict[str, object]:
    text = decode_text(read_bytes(path), str(path), encoding, notes)
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").replace("\0", "")
    text = re.sub(r"(?m)^```\w*$", "", text)
    # A word processor's quote marks, and a Windows path, are plain enough in their meaning.
    text = re.sub(r'(?m)^([^"#\n]*= *)[“”„]([^“”"\n]*)[“”]', r'\1"\2"', text)
    text = re.sub(r'(?i)"([^"\'\n]*[^\\]\\[^\\"][^"\'\n]*\.(csv|xlsx?|zip|txt))"', r"'\1'", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f" The line reads: {text.split(chr(10))[int(line[1]) - 1].strip()}" if line else ""
        raise InputError(
            f"{path}: {error}.{shown}\nPut text in double quotes, and write numbers like 10000.5 "
            "and dates like 2025-04-01."
        ) from None


def _normalise_keys(table: dict[str, object], named_levels: int = 0) -> dict[str, object]:
    """Keys in any letter case, with hyphens or underscores; names that users chose stay."""
    renamed = {}
    for key, inner in table.items():
        name = tidy_text(key) if named_levels else to_identifier(key)
        if name in renamed:
            raise InputError(f"case.toml: {name!r} is given twice. Remove one.")
        below = named_levels - 1 if named_levels else _LEVELS_NAMED_BY_USERS.get(name, 0)
        renamed[name] = _normalise_value(inner, below)
    return renamed


def _normalise_value(value: object, named_levels: int = 0) -> object:
    if isinstance(value, dict):
        return _normalise_keys(value, named_levels)
    if isinstance(value, list):
        return [_normalise_value(inner) for inner in value]
    return tidy_text(value) if isinstance(value, str) else value


def _parse_convention(given: object, path: Path) -> Convention:
    if not isinstance(given, str):
        return Convention.parse(given, f"{path}, [convention]")
    name = str(normalise_keyword(unicodedata.normalize("NFKC", given)))
    if name not in CONVENTIONS:
        raise InputError(
            f"{path}: unknown convention {given!r}. {suggest_alternatives(name, CONVENTIONS)} "
            "For another market, give a [convention] table."
        )
    return CONVENTIONS[name]
