"""Options: the same names in case.toml, on the command line, in Python and in archives."""

import json
import os
from collections.abc import Hashable, Mapping
from typing import Self, get_args

from pydantic import Field, field_validator

from debtplan.errors import InputError
from debtplan.inputs.settings import OneOrMany, StrictSettings, normalise_keyword
from debtplan.names import CvarOf, Decisions, Method, RateModelName, Review, Weights


class Options(StrictSettings):
    """How scenarios are made, costed and solved."""

    solver: str = "highs"
    gap: float = Field(0.001, ge=0, lt=1)
    time_limit: float = Field(60.0, ge=0)
    solver_options: dict[str, object] = {}
    method: Method = "search"
    solver_log: str | None = None
    decisions: Decisions = "multi-stage"
    drop: OneOrMany = ()
    bucket: str | None = None
    rates: RateModelName = "hull-white"
    steps: int = Field(4, ge=1, le=366)
    paths: int = Field(729, ge=27, le=100_000)
    weights: Weights = "lattice"
    seed: int = Field(0, ge=0, lt=2**31)
    review: Review = "quarterly"
    cost: str = "lifetime"
    horizon: float = Field(30.0, ge=2, le=100)
    term_premium_bp: float = Field(0.0, ge=-500, le=500)
    inflation_premium_bp: float | None = Field(None, ge=-500, le=500)
    cvar_limit: float | None = None
    cvar_of: CvarOf = "excess"
    confidence: float = Field(0.95, gt=0, lt=1)

    _keywords = field_validator(
        "solver", "method", "decisions", "rates", "weights", "review", "cvar_of", mode="before"
    )(normalise_keyword)

    @field_validator("solver_log", mode="before")
    @classmethod
    def _convert_path(cls, path: object) -> object:
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    def recorded(self) -> dict[str, object]:
        """Return the options that archives and fingerprints hold.

        Where the log goes is no part of a result. The default method is left out, so that a run
        which uses it matches one from a version that had no other.
        """
        omitted = {"solver_log", "method"} if self.method == "search" else {"solver_log"}
        return self.model_dump(exclude=omitted)

    def all_set(self) -> Self:
        """Return a copy in which every option counts as set, so that an archive stores them all."""
        return self.model_validate(self.model_dump())

    def as_attrs(self) -> dict[str, object]:
        """As NetCDF attributes, which can hold neither None nor nested values."""
        return {
            key: json.dumps(value) if key in _STORED_AS_JSON else value
            for key, value in self.recorded().items()
            if value is not None
        }

    @classmethod
    def names_in(cls, attrs: Mapping[Hashable, object]) -> list[str]:
        """Return the attributes that are options. A user's own `method` is not one of them."""
        names = [name for name in cls.model_fields if name in attrs and name != "solver_log"]
        if "method" in names and str(attrs["method"]) not in get_args(Method):
            names.remove("method")
        return names

    @classmethod
    def from_attrs(cls, attrs: Mapping[Hashable, object]) -> Self:
        stored = {key: attrs[key] for key in cls.names_in(attrs)}
        for key, value in stored.items():
            if key in _STORED_AS_JSON and isinstance(value, str):
                try:
                    stored[key] = json.loads(value)
                except ValueError:
                    raise InputError(f"The attribute {key!r} must hold JSON.") from None
        return cls.parse(stored, "the dataset's attributes")


_STORED_AS_JSON = ("solver_options", "drop")
SCENARIO_OPTIONS = ("rates", "steps", "paths", "weights", "review", "seed")
