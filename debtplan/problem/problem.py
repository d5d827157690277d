"""`Problem`: a decoded dataset, with its arrays under their schema names and typed metadata.

Public functions take and return an `xarray.Dataset`. They decode it on the way in and encode it on
the way out (see `codec`), so nothing in between has to deal with an attribute stored as text, a
name that a user has taken, or an archive from an older version.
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

# The nominal for which prices and payments are quoted, and so the price of a bond at par.
PAR = 100.0

# In a problem, this goes before the name of a user's array that could clash with a built-in one.
# The result can clash with nothing, since no name in a NetCDF file may have a "/".
USER_PREFIX = "own/"

# The number of frames up the stack at which a warning is reported. It is meant to pass over the
# package's own calls, and reach the user's.
_WARNING_STACKLEVEL = 5


class MissingArray(InputError, AttributeError):
    """A problem lacks an array that has no neutral value.

    It is also an `AttributeError`, so that `hasattr` and `getattr` work as usual on a problem.
    """


@dataclass(frozen=True)
class Metadata:
    """Everything that a dataset says besides its arrays, in typed form.

    Every field has a default, since a scenario set that a user builds from nothing has no
    attributes. Most fields are stored as the attribute of the same name: see `attributes`.

    Attributes
    ----------
    options
        The options with which it was built or solved.
    start, end
        The first and last days of the year.
    review_date, next_review
        The day on which the plan is made, and the day on which it will next be made again.
    coupon_frequency
        The number of coupons that a bond pays in a year.
    log_likelihood
        That of the fitted rate model.
    size_unit
        Whether increments and the limits on an auction's size are in cash or in nominal.
    diagnostics
        The notes on what was assumed or left out.
    own_columns
        The case's user-defined columns that have the name of an optional built-in array.
    shadowed
        The optional built-in arrays whose names the user has taken, for instance for a rule.
    digests
        Hashes by which later edits are detected (see `digests`), or None if none was recorded.
    eligible_from
        The terms from which `eligible` was derived, by term and then by label. They show whether a
        term has since been edited without it.
    edited_arrays
        The arrays that were found to have been edited before the last solve.
    edited_from
        The cost measure that gave `unit_cost` before the user edited it.
    own_measure
        The user-defined cost measure that gave `unit_cost`, if one did.
    carried
        What an earlier plan chose for user-defined decisions: see `planning.user_decisions`.
    dropped
        In a result, the rules that it was solved without.
    own_arrays
        In a result, the user's variables and expressions, and any dimensions of their own.
    own_decisions
        Those of the user's variables that are decisions, as opposed to auxiliary variables.
    plan_notes
        In a result, the notes on the solve, as opposed to those on its inputs.
    breaches
        In a result, the rules that it violates.
    attrs
        Every other attribute, unparsed: labels such as the currency, a result's figures, and any
        that the user has added.
    """

    options: Options = field(default_factory=Options)
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    review_date: np.datetime64 | None = None
    next_review: np.datetime64 | None = None
    coupon_frequency: int | None = None
    log_likelihood: float | None = None
    size_unit: Literal["cash", "nominal"] = "cash"
    diagnostics: tuple[Diagnostic, ...] = ()

    # Names that the user has taken
    own_columns: tuple[str, ...] = ()
    shadowed: tuple[str, ...] = ()

    # Provenance
    digests: Mapping[str, str] | None = None
    eligible_from: Mapping[str, Mapping[str, object]] | None = None
    edited_arrays: tuple[str, ...] = ()
    edited_from: str | None = None
    own_measure: str | None = None
    carried: Mapping[str, Any] | None = None

    # Only in a result
    dropped: tuple[str, ...] = ()
    own_arrays: tuple[str, ...] = ()
    own_decisions: tuple[str, ...] = ()
    plan_notes: tuple[str, ...] = ()
    breaches: tuple[BreachRecord, ...] = ()

    attrs: Mapping[Hashable, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ScenarioArrays, PlanArrays, RuleArrays):
    """A scenario set or a result, with every built-in array under its standard name.

    Inside a rule, `dp.problem_of(m)` gives the problem that is being solved. Read an array as
    `problem["rest_days"]`, or for the arrays of a year's plan as `problem.rest_days`. One that the
    case does not set reads as its neutral value, at which it has no effect: an `index_ratio` of 1,
    say, or `rest_days` of 0. One rule can therefore serve every case. `"rest_days" in problem`
    tells whether the array is set.

    A problem is immutable. The methods that change something return a new problem.

    Attributes
    ----------
    data
        The arrays that are set, as a dataset with no attributes.
    meta
        The typed metadata: options, dates, notes and provenance.
    cash_price
        The cash that 100 of nominal raises, on (auction, scenario, bond).
    sold_size
        What has already been sold, in the unit of the size limits, on (auction, bond).
    nominal_sizes
        Whether increments and size limits are in nominal, as opposed to cash.
    free_split
        Whether the remit states one total, which the plan splits among the buckets.

    Examples
    --------
    >>> import debtplan as dp
    >>> seen = {}
    >>> @dp.constraint
    ... def few_linked(m):
    ...     problem = dp.problem_of(m)
    ...     seen["sets linked"] = "linked" in problem
    ...     seen["linked bonds"] = int(problem.linked.sum())
    ...     seen["total"] = float(problem.total_amount)
    ...     return (m.cash * problem.linked).sum(["auction", "bond"]) <= 0.2 * problem.total_amount
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> built = dp.STOCHASTIC.add(few_linked).build(scenarios)
    >>> seen
    {'sets linked': False, 'linked bonds': 0, 'total': 10000.0}
    """

    data: xr.Dataset
    meta: Metadata = field(default_factory=Metadata)

    # Reading arrays. The inherited declarations are descriptors, which call `__getitem__`.

    def __contains__(self, name: str) -> bool:
        """Return whether the array is set, as opposed to absent or merely neutral."""
        return name in self.data.variables

    def __getitem__(self, name: str) -> xr.DataArray:
        """Return an array, or its neutral value if it is not set, or else raise `MissingArray`."""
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
        """The arrays that have been read so far.

        xarray is slow to attach an array's coordinates to it, and a solve reads many arrays.
        """
        return {}

    def _make_neutral_array(self, declared: Array) -> xr.DataArray:
        """Return an array's neutral value on its declared dimensions.

        A constant is broadcast as a read-only view, which takes no memory. A dimension that the
        problem lacks has length zero.
        """
        if callable(declared.neutral):
            return declared.neutral(self)
        shape = [self.sizes.get(dim, 0) for dim in declared.dims]
        values = np.broadcast_to(np.asarray(declared.neutral), shape)
        # Only an index can be a dimension's labels. A user's column may have an absent one's name.
        indexed = self.data.indexes
        labels = {dim: self.data[dim].variable for dim in declared.dims if dim in indexed}
        return xr.DataArray(values, coords=labels, dims=declared.dims)

    # What kind of problem it is

    @cached_property
    def kind(self) -> Kind:
        """Whether it is a scenario set, a plan, a frontier, a back-test, a sweep or a strategy."""
        return infer_kind(self.data)

    @property
    def noun(self) -> str:
        """The name of its kind in a sentence, such as `scenario set`."""
        return "scenario set" if self.kind == "scenarios" else self.kind

    @property
    def schema(self) -> Schema:
        """The declarations of the built-in arrays that a problem of its kind may have."""
        return SCHEMAS[self.kind]

    @property
    def sizes(self) -> Mapping[Hashable, int]:
        """The length of each dimension."""
        return self.data.sizes

    @property
    def options(self) -> Options:
        """The options with which it was built or solved."""
        return self.meta.options

    @property
    def attrs(self) -> Mapping[Hashable, Any]:
        """The attributes that have no typed field in `meta`, such as a result's figures."""
        return self.meta.attrs

    # Metadata that a set built from nothing may lack. Each of these then raises an `InputError`.

    @property
    def today(self) -> np.datetime64:
        """The date of the review, on which the plan is made."""
        return self._require_attribute(self.meta.review_date, "review_date")

    @property
    def start(self) -> np.datetime64:
        """The first day of the year."""
        return self._require_attribute(self.meta.start, "start")

    @property
    def end(self) -> np.datetime64:
        """The last day of the year."""
        return self._require_attribute(self.meta.end, "end")

    @property
    def coupon_frequency(self) -> int:
        """The number of coupons that a bond pays in a year."""
        return self._require_attribute(self.meta.coupon_frequency, "coupon_frequency")

    def _require_attribute(self, value: T | None, name: str) -> T:
        """Return `value`, or if it is None raise an error that names the missing attribute."""
        if value is None:
            raise InputError(
                f"This {self.noun} lacks the attribute {name}. Set it, or start from a case."
            )
        return value

    # Derived quantities

    @property
    def nominal_sizes(self) -> bool:
        """Whether increments and the limits on an auction's size are in nominal, and not cash."""
        return self.meta.size_unit == "nominal"

    @property
    def free_split(self) -> bool:
        """Whether the remit states one total, which the plan splits among the buckets."""
        return "total_amount" in self

    @property
    def is_averaged(self) -> bool:
        """Whether its one scenario holds the expected prices and costs of a whole scenario tree."""
        return self.options.decisions == "mean-price" and self.sizes.get("scenario") == 1

    @property
    def cash_price(self) -> xr.DataArray:
        """The cash that 100 of nominal raises, on (auction, scenario, bond).

        It is the clean price times the index ratio, which is 1 unless the bond is index-linked.
        """
        if "index_ratio" not in self:  # multiplying by 1 would copy the largest array
            return self.price
        return self.price * self.index_ratio.variable

    @property
    def sold_nominal(self) -> xr.DataArray:
        """The nominal that was sold before the review, on (auction, bond)."""
        # A past sale has the same price in every scenario, so the first scenario will do.
        cash_price = self.price.variable.isel(scenario=0)
        if "index_ratio" in self:
            index_ratio = self.index_ratio.variable.isel(scenario=0, missing_dims="ignore")
            cash_price = cash_price * index_ratio
        nominal = PAR * self.sold_cash.variable / cash_price
        return xr.DataArray(nominal, coords=self.sold_cash.coords)

    @property
    def sold_size(self) -> xr.DataArray:
        """What was sold before the review, on (auction, bond), in the unit of the size limits.

        That is nominal if `nominal_sizes` is true, and otherwise cash.
        """
        return self.sold_nominal if self.nominal_sizes else self.sold_cash

    # Copies with other arrays

    def with_data(self, data: xr.Dataset) -> Self:
        """Return a problem with these arrays and the same metadata."""
        return replace(self, data=data)

    def assign(self, arrays: Mapping[str, object] | None = None, **more: object) -> Self:
        """Return a copy with some arrays added or replaced, as `xarray.Dataset.assign` does."""
        added = {**(arrays or {}), **more}
        replaces_coordinate = bool(added.keys() & self.data.coords.keys())
        if replaces_coordinate:
            return self.with_data(self.data.assign(added))
        data = self.data.copy()
        if added:
            data.update(added)  # twice as quick as `assign`, which merges the coordinates first
        return self.with_data(data)

    def drop(self, *names: str) -> Self:
        """Return a copy without these arrays. A name that it lacks is ignored."""
        return self.with_data(self.data.drop_vars(names, errors="ignore"))

    def drop_dims(self, *dims: str) -> Self:
        """Return a copy without any array on these dimensions. One that it lacks is ignored."""
        return self.with_data(self.data.drop_dims(dims, errors="ignore"))

    def isel(self, **positions: object) -> Self:
        """Return a selection by position along some dimensions, as `xarray.Dataset.isel` does."""
        return self.with_data(self.data.isel(positions))

    # Copies with other metadata

    def with_meta(self, **changes: Any) -> Self:  # noqa: ANN401 (the fields of Metadata)
        """Return a copy with some fields of `meta` replaced."""
        return replace(self, meta=replace(self.meta, **changes))

    def with_options(self, **changes: object) -> Self:
        """Return a copy with some options changed. None leaves an option as it is."""
        return self.with_meta(options=self.options.but(**changes))

    def assign_attrs(self, attrs: Mapping[str, object] | None = None, **more: object) -> Self:
        """Return a copy with some entries of `attrs` added or replaced."""
        return self.with_meta(attrs={**self.attrs, **(attrs or {}), **more})

    def drop_attrs(self, *keys: str) -> Self:
        """Return a copy without these entries of `attrs`. A key that it lacks is ignored."""
        kept = {key: value for key, value in self.attrs.items() if key not in keys}
        return self.with_meta(attrs=kept)

    # Notes

    def with_notes(self, *notes: str | Diagnostic) -> Self:
        """Return a copy with these notes appended, except for any that it already has."""
        added = [Diagnostic(note) if isinstance(note, str) else note for note in notes]
        distinct = dict.fromkeys([*self.meta.diagnostics, *added])
        return self.with_meta(diagnostics=tuple(distinct))

    def with_warnings(self, *texts: str) -> Self:
        """Issue each text as a `DebtplanWarning`, and return a copy that has it as a note.

        The note stays with every result that is made from the copy.
        """
        for text in texts:
            warnings.warn(text, DebtplanWarning, stacklevel=_WARNING_STACKLEVEL)
        return self.with_notes(*texts)

    def without_notes(self, code: DiagnosticCode) -> Self:
        """Return a copy without the notes that have this code."""
        kept = tuple(note for note in self.meta.diagnostics if note.code != code)
        return self.with_meta(diagnostics=kept)

    def notes_about(self, code: DiagnosticCode) -> list[str]:
        """Return the text of each note that has this code."""
        return [note.text for note in self.meta.diagnostics if note.code == code]
