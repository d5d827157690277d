"""The declaration of an array.

Each array is declared once, as an attribute of a class in `arrays` or `strategy_arrays`. Its units
in a file, its validation, its place in a diff, its row in the manual and its type as a member of
`m` or of a `Problem` all follow from that declaration.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, Literal, Self, overload

import numpy as np
import xarray as xr

MONEY = "million"  # of the case's currency
GRID_DIMS = ("auction", "scenario", "bond")


@dataclass(frozen=True)
class Domain:
    """The values that an array may hold, and the words that say so."""

    contains: Callable[[xr.Variable], xr.Variable]
    description: str


AMOUNT = Domain(lambda values: (values >= 0) & (values < np.inf), "a number from 0 up")
LIMIT = Domain(lambda values: values >= 0, "from 0 up; inf is no limit")
POSITIVE = Domain(lambda values: (values > 0) & (values < np.inf), "above zero")


@dataclass(eq=False)
class Array:
    """One array of a dataset. Read from an instance, the declaration gives the array itself.

    Parameters
    ----------
    dimensions
        The names of its dimensions, in their usual order, with spaces between.
    units, meaning
        What a file stores as `units` and `long_name`. Dates have no units.
    required
        Whether a scenario set cannot do without it.
    optional
        Whether only some cases have it. A user's column may then have the same name.
    reserved
        Whether no user's column may have its name. An optional array is never reserved.
    neutral
        The value at which it has no effect, or a function of the problem that gives that value.
        A problem that lacks the array reads this in its place.
    group
        Arrays of one group are present together or not at all.
    holds
        The type of its values.
    domain
        The values that validation accepts.
    role
        Whether it is a limit of the remit, another input, or the result of a solve.
    addable
        Whether `with_limits` can add it to a scenario set that lacks it.
    whole_remit
        Whether it concerns all the buckets together, so that one bucket's plan leaves it out.
    derived_from
        The arrays, dimensions and settings from which it is worked out.
    on_edit
        What comes of an edit. A plan simply follows most. It follows an edit of the `paths` too,
        but they are then no longer the rate model's. The `terms` and the `rates` have already
        gone into the prices, so an edit of them is warned of. The `prices` are costed again.
    compared
        Whether `diff` looks at it.
    since_format
        The first archive format whose readers understand it.
    """

    dimensions: str
    units: str
    meaning: str
    _: KW_ONLY
    required: bool = False
    optional: bool = False
    reserved: bool = True
    neutral: float | Callable[[Any], xr.DataArray] | None = None
    group: str | None = None
    holds: Literal["numbers", "flags", "dates", "text", "labels"] = "numbers"
    domain: Domain | None = None
    role: Literal["remit", "input", "result"] | None = None
    addable: bool = False
    whole_remit: bool = False
    derived_from: tuple[str, ...] = ()
    on_edit: Literal["paths", "terms", "rates", "prices"] | None = None
    compared: bool = True
    since_format: int = 1
    name: str = field(init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type) -> xr.DataArray: ...

    def __get__(self, instance: Any, owner: type) -> Self | xr.DataArray:
        return self if instance is None else instance[self.name]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.dimensions.split())


Schema = dict[str, Array]


@cache
def collect_schema(*classes: type) -> Schema:
    """Return the arrays that these classes declare, by name. A later class overrides."""
    return {
        name: declared
        for each in classes
        for name, declared in vars(each).items()
        if isinstance(declared, Array)
    }
