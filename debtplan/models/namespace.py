"""The problem behind `m`, as any rule may read it."""

from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np
import xarray as xr

from debtplan.dsl.context import allow_empty_masks
from debtplan.dsl.namespace import Namespace, get_problem
from debtplan.errors import require_type, suggest_alternatives
from debtplan.problem.problem import MissingArray, Problem


@dataclass(frozen=True, eq=False, repr=False)
class ProblemForRules(Problem):
    """A problem whose arrays are labelled as those of `m` are, so that the two can be combined."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.schema:
            raise MissingArray(f"This {self.noun} has no array {name}.")
        raise MissingArray(
            f"There is no built-in array {name!r}. {suggest_alternatives(name, self.schema)}"
        )

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self:
            allow_empty_masks()
        array = super().__getitem__(name).reset_coords(drop=True)
        if "remit" not in array.dims:
            return array
        return array.isel(remit=np.argsort(array.remit.values)).rename(remit="bucket")


def problem_of(m: Namespace) -> Problem:
    """Return debtplan's own arrays, inside a rule, whatever the case sets or leaves out.

    `m` holds only what the case has, and gives your own columns precedence. Here each name is the
    built-in array, and one that the case does not set has its neutral value: `index_ratio` is 1,
    `rest_days` is 0, and `total_amount` is the sum of the buckets' amounts.

    Parameters
    ----------
    m
        The rule's argument.

    Returns
    -------
    Problem
        Each array is an attribute, and `"rest_days" in problem` tells whether the case sets it.
        There are also `cash_price`, `sold_size`, `nominal_sizes` and `free_split`.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def few_linked(m):
    ...     problem = dp.problem_of(m)
    ...     return (m.cash * problem.linked).sum(["auction", "bond"]) <= 0.2 * problem.total_amount
    """
    require_type(m, Namespace, "the argument `m` of a rule")
    return cast(Problem, get_problem(m))
