"""A dataset once it has been decoded: its arrays under their schema names, and typed metadata.

Public functions take and return `xarray.Dataset`. They decode it on the way in and encode it on
the way out, so nothing in between sees an attribute string, a name clash or an older archive.
"""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np
import xarray as xr

from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.options import Options
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.diagnostics import BreachRecord, Diagnostic, DiagnosticCode
from debtplan.problem.kinds import SCHEMAS, Kind, infer_kind
from debtplan.problem.result_arrays import PlanArrays, RuleArrays
from debtplan.problem.schema import Array, Schema

T = TypeVar("T")

PAR = 100.0
# Before the name of a user's array that is also a name in the schema. No name in a file has a "/".
USER_PREFIX = "own/"


class MissingArray(InputError, AttributeError):
    """A dataset lacks an array that has no neutral value."""


@dataclass(frozen=True)
class Metadata:
    """All that a dataset says besides its arrays. A set built from nothing says very little."""

    options: Options = field(default_factory=Options)
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    review_date: np.datetime64 | None = None
    next_review: np.datetime64 | None = None
    coupon_frequency: int | None = None
    log_likelihood: float | None = None
    size_unit: Literal["cash", "nominal"] = "cash"  # of increments and of the limits on a sale
    diagnostics: tuple[Diagnostic, ...] = ()

    # Whose names are whose
    own_columns: tuple[str, ...] = ()  # the case's columns that have an optional array's name
    shadowed: tuple[str, ...] = ()  # optional arrays whose names a user's rules have taken

    # Provenance
    digests: Mapping[str, str] | None = None
    eligible_from: Mapping[str, Mapping[str, object]] | None = None  # by term, and then by label
    edited_arrays: tuple[str, ...] = ()  # those found to be edited before the last solve
    edited_from: str | None = None  # the cost measure behind an edited unit_cost
    own_measure: str | None = None  # the user's measure that gave unit_cost, if one did

    # What an earlier plan chose for the user's own decisions: see `planning.own_decisions`
    carried: Mapping[str, Any] | None = None

    # Of a result
    dropped: tuple[str, ...] = ()
    own_arrays: tuple[str, ...] = ()  # a user's variables and expressions, and their own dimensions
    own_decisions: tuple[str, ...] = ()  # those variables that are not auxiliary
    plan_notes: tuple[str, ...] = ()
    breaches: tuple[BreachRecord, ...] = ()

    attrs: Mapping[Hashable, Any] = field(default_factory=dict)  # labels, figures, a user's own


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ScenarioArrays, PlanArrays, RuleArrays):
    """A scenario set, or any result, ready to use. Every method returns a new problem.

    Each array of the schema is an attribute. One that the case does not set reads as its neutral
    value, such as an index ratio of 1. `name in problem` tells whether it is set.
    """

    data: xr.Dataset
    meta: Metadata = field(default_factory=Metadata)

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def __getitem__(self, name: str) -> xr.DataArray:
        if name in self:
            if name not in self._array_cache:
                self._array_cache[name] = self.data[name]
            return self._array_cache[name]
        declared = self.schema.get(name)
        if declared is None or declared.neutral is None:
            raise MissingArray(f"This {self.noun} lacks {name}. Restore it.")
        return self._make_neutral_array(declared)

    @cached_property
    def _array_cache(self) -> dict[str, xr.DataArray]:
        """xarray takes a while to put an array's coordinates with it, and a solve reads many."""
        return {}

    def _make_neutral_array(self, declared: Array) -> xr.DataArray:
        """Broadcast the neutral value without copying it. An absent dimension is empty."""
        if callable(declared.neutral):
            return declared.neutral(self)
        shape = [self.sizes.get(dim, 0) for dim in declared.dims]
        indexed = self.data.indexes  # a user's column may have the name of an absent dimension
        labels = {dim: self.data[dim].variable for dim in declared.dims if dim in indexed}
        values = np.broadcast_to(np.asarray(declared.neutral), shape)
        return xr.DataArray(values, labels, declared.dims)

    # What it is

    @cached_property
    def kind(self) -> Kind:
        return infer_kind(self.data)

    @property
    def noun(self) -> str:
        return "scenario set" if self.kind == "scenarios" else self.kind

    @property
    def schema(self) -> Schema:
        return SCHEMAS[self.kind]

    @property
    def sizes(self) -> Mapping[Hashable, int]:
        return self.data.sizes

    @property
    def options(self) -> Options:
        return self.meta.options

    @property
    def attrs(self) -> Mapping[Hashable, Any]:
        return self.meta.attrs

    # Metadata that only a set made from a case is sure to have

    @property
    def today(self) -> np.datetime64:
        """The day of the review."""
        return self._require_attribute(self.meta.review_date, "review_date")

    @property
    def start(self) -> np.datetime64:
        return self._require_attribute(self.meta.start, "start")

    @property
    def end(self) -> np.datetime64:
        """The year's last day."""
        return self._require_attribute(self.meta.end, "end")

    @property
    def coupon_frequency(self) -> int:
        return self._require_attribute(self.meta.coupon_frequency, "coupon_frequency")

    def _require_attribute(self, value: T | None, name: str) -> T:
        if value is None:
            raise InputError(
                f"This {self.noun} lacks the attribute {name}. Set it, or start from a case."
            )
        return value

    # What follows from its arrays

    @property
    def nominal_sizes(self) -> bool:
        """Whether increments and the limits on a sale are face values, and not cash."""
        return self.meta.size_unit == "nominal"

    @property
    def free_split(self) -> bool:
        """Whether the remit states a total, which the plan splits among the buckets."""
        return "total_amount" in self

    @property
    def is_averaged(self) -> bool:
        """Whether its one scenario holds the expected prices and costs of a whole tree."""
        return self.options.decisions == "mean-price" and self.sizes.get("scenario") == 1

    @property
    def cash_price(self) -> xr.DataArray:
        """The cash that 100 of nominal raises: the clean price times the index ratio."""
        if "index_ratio" not in self:  # spare a copy of the largest array
            return self.price
        return self.price * self.index_ratio.variable

    @property
    def sold_nominal(self) -> xr.DataArray:
        """On (auction, bond): the nominal that has already been sold."""
        price = self.price.variable.isel(scenario=0)
        if "index_ratio" in self:
            price = price * self.index_ratio.variable.isel(scenario=0, missing_dims="ignore")
        nominal = PAR * self.sold_cash.variable / price
        return xr.DataArray(nominal, self.sold_cash.coords)

    @property
    def sold_size(self) -> xr.DataArray:
        """On (auction, bond): what has already been sold, in the unit of the size limits."""
        return self.sold_nominal if self.nominal_sizes else self.sold_cash

    # Changed copies

    def with_data(self, data: xr.Dataset) -> Self:
        return replace(self, data=data)

    def assign(self, arrays: Mapping[str, object] | None = None, **more: object) -> Self:
        added = {**(arrays or {}), **more}
        if added.keys() & self.data.coords.keys():
            return self.with_data(self.data.assign(added))
        data = self.data.copy()
        if added:
            data.update(added)  # twice as quick as `assign`, which merges the coordinates first
        return self.with_data(data)

    def drop(self, *names: str) -> Self:
        """Leave out these arrays, if it has them."""
        return self.with_data(self.data.drop_vars(names, errors="ignore"))

    def drop_dims(self, *dims: str) -> Self:
        """Leave out every array on these dimensions, if it has them."""
        return self.with_data(self.data.drop_dims(dims, errors="ignore"))

    def isel(self, **positions: object) -> Self:
        return self.with_data(self.data.isel(positions))

    def with_meta(self, **changes: Any) -> Self:  # noqa: ANN401 (the fields of Metadata)
        return replace(self, meta=replace(self.meta, **changes))

    def with_options(self, **changes: object) -> Self:
        return self.with_meta(options=self.options.but(**changes))

    def assign_attrs(self, attrs: Mapping[str, object] | None = None, **more: object) -> Self:
        return self.with_meta(attrs={**self.attrs, **(attrs or {}), **more})

    def drop_attrs(self, *keys: str) -> Self:
        return self.with_meta(attrs={key: v for key, v in self.attrs.items() if key not in keys})

    def with_notes(self, *notes: str | Diagnostic) -> Self:
        """Add these diagnostics, without repeating any."""
        added = [Diagnostic(note) if isinstance(note, str) else note for note in notes]
        return self.with_meta(diagnostics=tuple(dict.fromkeys([*self.meta.diagnostics, *added])))

    def with_warnings(self, *texts: str) -> Self:
        """Warn of each text now, and keep it as a note on every result."""
        for text in texts:
            warnings.warn(text, DebtplanWarning, stacklevel=5)
        return self.with_notes(*texts)

    def without_notes(self, code: DiagnosticCode) -> Self:
        kept = tuple(note for note in self.meta.diagnostics if note.code != code)
        return self.with_meta(diagnostics=kept)

    def notes_about(self, code: DiagnosticCode) -> list[str]:
        return [note.text for note in self.meta.diagnostics if note.code == code]
