"""Reading case.toml into validated settings."""

import datetime as dt
import re
import tomllib
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from debtplan.errors import InputError, suggest
from debtplan.inputs.case.remit import Bucket, Limits, Revision, require_ordered
from debtplan.inputs.market.conventions import CONVENTIONS, Convention
from debtplan.inputs.settings import OneOrMany, Options, Reading, Strict, keyword, read_setting
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.text import decode, identifier, read_bytes, tidy

_COMMAND_LINE_ONLY = {
    "rules": "a case never causes code to run. Pass --rules FILE.py",
    "json": "a case cannot choose the form of a command's output. Pass --json",
}
_LEVELS_NAMED_BY_USERS = {"buckets": 1, "parameters": 2, "amounts": 1, "solver_options": 1}


class Files(Strict):
    yields: OneOrMany
    bonds: str
    auctions: str
    actual: str | None = None
    economy: str | None = None


class Remit(Limits):
    average_maturity: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require_ordered(self.average_maturity)
        return self


class TopLevel(Strict):
    name: str = ""
    currency: str = ""
    simulated: bool = False
    remark: str = ""
    convention: Any = Field()
    start: dt.date
    end: dt.date
    data: Any = Field()
    buckets: dict[str, Any] = Field(min_length=1)
    remit: Any = {}
    revisions: list[Any] = []
    parameters: dict[str, float | dict[str, float] | str] = {}
    read: Any = {}
    options: dict[str, Any] = {}

    @field_validator("start", "end", mode="before")
    @classmethod
    def _any_clear_date(cls, value: Any) -> Any:
        return as_day(value).item() if isinstance(value, str | dt.date) else value

    @model_validator(mode="after")
    def _about_a_year(self) -> Self:
        if not 0 < (self.end - self.start).days <= 3 * 366:
            raise ValueError("end must come after start, and within three years of it")
        if not 1905 < self.start.year < 2150:
            raise ValueError("start must lie between 1906 and 2149")
        return self


@dataclass(frozen=True)
class CaseFile:
    top: TopLevel
    files: Files
    convention: Convention
    remit: Remit
    buckets: dict[str, Bucket]
    revisions: tuple[Revision, ...]
    reading: Reading
    options: Options


def read_case_file(path: Path, read: dict[str, Any], notes: list[str]) -> CaseFile:
    """`read` overrides the file's own `[read]` table."""
    raw = _normalised(_toml(path, read.get("encoding"), notes))
    options = {key: raw.pop(key) for key in list(raw) if key in Options.model_fields}
    for key, why in _COMMAND_LINE_ONLY.items():
        if key in raw or key in (raw.get("options") or ()):
            raise InputError(f"{path}: {key!r} cannot be set here: {why}.")
    for key in raw.keys() - TopLevel.model_fields.keys():
        known = [*TopLevel.model_fields, *Options.model_fields]
        raise InputError(f"{path}: unknown key {key!r}. {suggest(key, known)}")
    top = TopLevel.parse(raw, str(path))
    reading = Reading.parse(top.read, f"{path}, [read]").but(**read)
    remit = Remit.parse(top.remit, f"{path}, [remit]")
    shared = remit.model_dump(exclude_unset=True, exclude={"average_maturity"})
    buckets = {}
    for name, table in top.buckets.items():
        where = f"{path}, [buckets.{name}]"
        buckets[name] = Bucket.parse(shared | table if isinstance(table, dict) else table, where)
        if (slip := buckets[name].scale_slip()) and not reading.trust:
            raise InputError(
                f"{where}: {slip}. Is one in billions? Every amount is in millions. "
                f"If both are right: {read_setting('trust', 'true')}"
            )
    for name, value in top.parameters.items():
        if isinstance(value, dict) and value.keys() != buckets.keys():
            raise InputError(
                f"{path}, [parameters]: {name} needs a value for each of {', '.join(buckets)}."
            )
    revisions = [Revision.parse(each, f"{path}, [[revisions]]") for each in top.revisions]
    return CaseFile(
        top=top,
        files=Files.parse(top.data, f"{path}, [data]"),
        convention=_convention(top.convention, path),
        remit=remit,
        buckets=buckets,
        revisions=tuple(sorted(revisions, key=lambda revision: revision.date)),
        reading=reading,
        options=Options.parse(options | top.options, f"{path}, [options]"),
    )


def _toml(path: Path, encoding: str | None, notes: list[str]) -> dict[str, Any]:
    text = decode(read_bytes(path), str(path), encoding, notes)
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


def _normalised(value: Any, named_levels: int = 0) -> Any:
    """Keys in any letter case, with hyphens or underscores; names that users chose stay."""
    if isinstance(value, dict):
        renamed = {}
        for key, inner in value.items():
            name = tidy(key) if named_levels else identifier(key)
            if name in renamed:
                raise InputError(f"case.toml: {name!r} is given twice. Remove one.")
            below = named_levels - 1 if named_levels else _LEVELS_NAMED_BY_USERS.get(name, 0)
            renamed[name] = _normalised(inner, below)
        return renamed
    if isinstance(value, list):
        return [_normalised(inner) for inner in value]
    return tidy(value) if isinstance(value, str) else value


def _convention(given: Any, path: Path) -> Convention:
    if not isinstance(given, str):
        return Convention.parse(given, f"{path}, [convention]")
    name = keyword(unicodedata.normalize("NFKC", given))
    if name not in CONVENTIONS:
        raise InputError(
            f"{path}: unknown convention {given!r}. {suggest(name, CONVENTIONS)} "
            "For another market, give a [convention] table."
        )
    return CONVENTIONS[name]
