"""Options: the same names in case.toml, on the command line, in Python and in archives."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from debtplan.errors import InputError, suggest

OneOrMany = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)
]


class Strict(BaseModel):
    """Validated, immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Any, where: str) -> Self:
        """Validate `values`, with errors that say `where` they were given."""
        if not isinstance(values, Mapping):
            raise InputError(f"{where}: must be a table of keys and values, not {values!r}.")
        for key, value in values.items():
            if key not in cls.model_fields:
                raise InputError(f"{where}: unknown key {key!r}. {suggest(key, cls.model_fields)}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise InputError(f"{where}: {key} cannot be true or false. Give it a value.")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in first["loc"])
            if first["type"] == "missing":
                raise InputError(f"{where}: {key} is missing. Add a line `{key} = ...`.") from None
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "It should")
            given = f"{key} = {first['input']!r} will not do. " if key else ""
            raise InputError(f"{where}: {given}{reason}.") from None

    def but(self, **changes: Any) -> Self:
        """A copy with these changes. None leaves a setting as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.parse(self.model_dump(exclude_unset=True) | given, "options")


def keyword(value: Any) -> Any:
    """A keyword as people type it: any letter case, stray spaces, a closing full stop."""
    if isinstance(value, str):
        return value.strip().rstrip(".").lower().replace("_", "-").replace(" ", "-")
    return value


class Reading(Strict):
    """How to read files, where a file does not say so itself."""

    quote: Literal["zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    units: Literal["percent", "fraction", "bp"] | None = None
    tenor_unit: Literal["years", "months"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore: OneOrMany = ()
    trust: bool = False

    _keywords = field_validator(
        "quote", "compounding", "units", "tenor_unit", "date_order", mode="before"
    )(keyword)


def read_setting(key: str, *values: str) -> str:
    """Tell the user how to give a reading setting."""
    choices = " or ".join(value if value == "true" else f'"{value}"' for value in values)
    return f"Set {key} = {choices} under [read] in case.toml, or pass --read {key}={values[0]}."


class Options(Strict):
    """How scenarios are made, costed and solved."""

    solver: str = "highs"
    gap: float = Field(0.001, ge=0, lt=1)
    time_limit: float = Field(60.0, ge=0)
    solver_options: dict[str, Any] = {}
    decisions: Literal["multi-stage", "fixed-calendar", "perfect-foresight", "mean-price"] = (
        "multi-stage"
    )
    drop: OneOrMany = ()
    bucket: str | None = None
    rates: Literal["hull-white", "vasicek"] = "hull-white"
    steps: int = Field(4, ge=1, le=366)
    paths: int = Field(729, ge=27, le=100_000)
    weights: Literal["lattice", "equal"] = "lattice"
    seed: int = Field(0, ge=0, lt=2**31)
    review: Literal["quarterly", "monthly", "auction"] = "quarterly"
    cost: str = "lifetime"
    horizon: float = Field(30.0, ge=2, le=100)
    term_premium_bp: float = Field(0.0, ge=-500, le=500)
    cvar_limit: float | None = None
    cvar_of: Literal["excess", "total"] = "excess"
    confidence: float = Field(0.95, gt=0, lt=1)

    _keywords = field_validator(
        "solver", "decisions", "rates", "weights", "review", "cvar_of", mode="before"
    )(keyword)

    def as_attrs(self) -> dict[str, Any]:
        """As NetCDF attributes, which can hold neither None nor nested values."""
        return {
            key: json.dumps(value) if key in _STORED_AS_JSON else value
            for key, value in self.model_dump(exclude_none=True).items()
        }

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        stored = {key: attrs[key] for key in cls.model_fields if key in attrs}
        for key, value in stored.items():
            if key in _STORED_AS_JSON and isinstance(value, str):
                try:
                    stored[key] = json.loads(value)
                except ValueError:
                    raise InputError(f"The attribute {key!r} must hold JSON.") from None
        return cls.parse(stored, "the dataset's attributes")


_STORED_AS_JSON = ("solver_options", "drop")
SCENARIO_OPTIONS = ("rates", "steps", "paths", "weights", "review", "seed")
