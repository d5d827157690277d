"""The options that say how scenarios are made, costed and solved.

An option has the same name in case.toml, on the command line, in Python and in an archive's
attributes.
"""

import json
import os
from collections.abc import Hashable, Mapping
from typing import Self, get_args

from pydantic import Field, field_validator

from debtplan.errors import InputError
from debtplan.inputs.settings import OneOrMany, StrictSettings, normalise_keyword
from debtplan.names import CvarOf, Decisions, Method, RateModelName, Review, Weights

# The options that shape a scenario set, and so cannot be changed once it has been built.
SCENARIO_OPTIONS = ("rates", "steps", "paths", "weights", "review", "seed")

# The options whose values are a table or a list, which an attribute can hold only as text.
_STORED_AS_JSON = ("solver_options", "drop")


class Options(StrictSettings):
    """How scenarios are made, costed and solved.

    Attributes
    ----------
    solver
        The name of the MILP solver.
    gap
        The relative gap between the incumbent and the dual bound at which a solve stops.
    time_limit
        The seconds allowed for each solve.
    solver_options
        Further settings, which are passed to the solver as they are.
    method
        `"search"` decomposes the problem before the solver sees it, and `"direct"` hands the solver
        the whole model.
    solver_log
        A file for the solver's own log. A case cannot set this.
    decisions
        What each decision may depend on: `"multi-stage"`, `"fixed-calendar"`,
        `"perfect-foresight"`, or `"mean-price"` for the deterministic model.
    drop
        The names of rules to go without.
    bucket
        The only bucket to plan, or None for all.
    rates
        The name of the rate model.
    steps
        The number of steps of the rate lattice in a year.
    paths
        The number of paths to sample if the lattice has more than this. Three factors and linked
        bonds are always sampled. The horizon cost and linked bonds may split each path into several
        scenarios.
    weights
        Whether paths have their probabilities on the `"lattice"`, or `"equal"` ones.
    seed
        The seed from which paths are sampled.
    review
        How often the year is planned again: `"quarterly"`, `"monthly"`, or at each `"auction"`.
    cost
        The name of the cost measure: `"lifetime"`, `"horizon"`, `"yield"` or a user-defined one.
    horizon
        The number of years over which the horizon cost is counted.
    term_premium_bp
        By how much forward rates exceed expected short rates, in basis points.
    inflation_premium_bp
        By how much break-even rates exceed expected inflation, in basis points. None counts as 0.
    cvar_limit
        The limit on the CVaR of the cost, or None for no limit.
    cvar_of
        Whether CVaR is that of the cost's `"excess"` over its mean, or of the `"total"` cost.
    confidence
        The confidence level of VaR and CVaR.

    Examples
    --------
    >>> import debtplan as dp
    >>> options = dp.load_case("example").options
    >>> options.solver, options.gap, options.cost
    ('highs', 0.001, 'lifetime')
    """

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
        """Accept a path object as well as text."""
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    def recorded(self) -> dict[str, object]:
        """Return the options that archives and fingerprints hold, by name.

        `solver_log` is left out, since where the log goes is no part of a result. So is the default
        `method`, so that a run which uses it matches one from a version that had no other.
        """
        omitted = {"solver_log"}
        if self.method == "search":
            omitted.add("method")
        return self.model_dump(exclude=omitted)

    def all_set(self) -> Self:
        """Return an equal copy in which every option counts as explicitly set.

        An archive stores only the options that are set, so this makes it store the defaults too.
        """
        return self.model_validate(self.model_dump())

    def as_attrs(self) -> dict[str, object]:
        """Return the recorded options as NetCDF attributes.

        An attribute can hold neither None nor a nested value. An option that is None is therefore
        left out, and a table or a list is written as JSON.
        """
        return {
            key: json.dumps(value) if key in _STORED_AS_JSON else value
            for key, value in self.recorded().items()
            if value is not None
        }

    @classmethod
    def names_in(cls, attrs: Mapping[Hashable, object]) -> list[str]:
        """Return the names of those attributes of a dataset that are options.

        `solver_log` is never stored, so an attribute of that name is the user's. So is a `method`
        whose value is not one of debtplan's methods.
        """
        names = [name for name in cls.model_fields if name in attrs and name != "solver_log"]
        if "method" in names and str(attrs["method"]) not in get_args(Method):
            names.remove("method")
        return names

    @classmethod
    def from_attrs(cls, attrs: Mapping[Hashable, object]) -> Self:
        """Return the options that a dataset's attributes hold. This reverses `as_attrs`."""
        stored = {key: attrs[key] for key in cls.names_in(attrs)}
        for key, value in stored.items():
            if key in _STORED_AS_JSON and isinstance(value, str):
                try:
                    stored[key] = json.loads(value)
                except ValueError:
                    raise InputError(f"The attribute {key!r} must hold JSON.") from None
        return cls.parse(stored, "the dataset's attributes")
