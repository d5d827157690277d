"""Options: the same names in case.toml, on the command line, in Python and in archives."""

import json
from collections.abc import Hashable, Mapping
from typing import Self

from pydantic import Field, field_validator

from debtplan.errors import InputError
from debtplan.inputs.settings import OneOrMany, Strict, keyword
from debtplan.names import CvarOf, Decisions, RateModelName, Review, Weights


class Options(Strict):
    """How scenarios are made, costed and solved."""

    solver: str = "highs"
    gap: float = Field(0.001, ge=0, lt=1)
    time_limit: float = Field(60.0, ge=0)
    solver_options: dict[str, object] = {}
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
        "solver", "decisions", "rates", "weights", "review", "cvar_of", mode="before"
    )(keyword)

    def all_set(self) -> Self:
        """Return a copy in which every option counts as set, so that an archive stores them all."""
        return self.model_validate(self.model_dump())

    def as_attrs(self) -> dict[str, object]:
        """As NetCDF attributes, which can hold neither None nor nested values."""
        return {
            key: json.dumps(value) if key in _STORED_AS_JSON else value
            for key, value in self.model_dump(exclude_none=True).items()
        }

    @classmethod
    def from_attrs(cls, attrs: Mapping[Hashable, object]) -> Self:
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
