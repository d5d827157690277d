"""`Array`, the declaration of one array of a dataset, and the schemas that are made of them.

Each built-in array is declared once, as an attribute of a class in `arrays`, `result_arrays` or
`strategy_arrays`. Its units in a file, its validation, its place in a diff, its row in the manual
and its type as a member of `m` or of a `Problem` all follow from that declaration.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, Literal, Self, overload

import numpy as np
import xarray as xr

# The units of an amount of money. The case's currency is put before it when a dataset is encoded.
MONEY = "million"
# The dimensions of prices, costs and decisions, in their standard order.
GRID_DIMS = ("auction", "scenario", "bond")


@dataclass(frozen=True)
class Domain:
    """The values that an array may hold.

    Attributes
    ----------
    contains
        A function that returns, element by element, whether the values are allowed.
    description
        The words that complete the error message "NAME must be ...".
    """

    contains: Callable[[xr.Variable], xr.Variable]
    description: str


# NaN is in none of these domains, since every comparison with it is false.
AMOUNT = Domain(lambda values: (values >= 0) & (values < np.inf), "a number from 0 up")
LIMIT = Domain(lambda values: values >= 0, "from 0 up; inf is no limit")
POSITIVE = Domain(lambda values: (values > 0) & (values < np.inf), "above zero")


@dataclass(eq=False)
class Array:
    """The declaration of one built-in array.

    It is a descriptor. On the class that declares it, it gives the declaration. On an instance,
    such as a `Problem`, it gives the array itself: `problem.price` is `problem["price"]`, and type
    checkers know that it is a `DataArray`.

    Attributes
    ----------
    dimensions
        The names of its dimensions, in their standard order, with spaces between. A scalar has
        none.
    units, meaning
        What a file stores as `units` and `long_name`. The units are `"1"` for a pure number or a
        label, and empty for dates.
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
        The name of a group of arrays that must be present together or not at all.
    holds
        The type of its values. Flags are booleans, and labels may be numbers or text.
    domain
        The values that validation accepts.
    role
        Whether it is a term of the `"remit"`, another `"input"`, or the `"result"` of a solve.
        `diff` groups the first two, and results are removed before a plan is solved again.
    addable
        Whether `with_limits` can add it to a scenario set that lacks it.
    whole_remit
        Whether it concerns all the buckets together, so that one bucket's plan leaves it out.
    derived_from
        The arrays, dimensions and settings from which it is worked out. If one of those has changed
        too, `diff` reports a change in this array as its consequence.
    on_edit
        What happens if a user edits it. By default the plan simply follows the new values.
        Otherwise the array gets a digest, by which the edit is detected:

        - `"paths"`: the plan follows the edit, but the paths are no longer the rate model's.
        - `"terms"` and `"rates"`: the old values have gone into the prices, which are not worked
          out again, so the user is warned.
        - `"prices"`: the unit costs are worked out again.
    compared
        Whether `diff` looks at it.
    since_format
        The first archive format whose readers understand it.
    name
        The name of the class attribute to which it is assigned, and so of the array.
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
        if instance is None:  # read from the class
            return self
        return instance[self.name]

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of its dimensions, in their standard order."""
        return tuple(self.dimensions.split())


# The declarations of a kind of dataset, by the arrays' names.
Schema = dict[str, Array]


@cache
def collect_schema(*classes: type) -> Schema:
    """Return the arrays that these classes declare, by name, in the order of their declarations.

    If two classes declare the same name, the later declaration is used. The result is cached and
    shared, so it must not be changed.
    """
    schema = {}
    for declaring_class in classes:
        for name, attribute in vars(declaring_class).items():
            if isinstance(attribute, Array):
                schema[name] = attribute
    return schema
