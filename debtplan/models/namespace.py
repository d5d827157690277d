"""Access to the problem's built-in arrays from inside a rule.

A rule's argument `m` holds only the arrays that the case sets, and a user's column may shadow a
built-in name there. `problem_of(m)` gives the problem itself. In it each name means the built-in
array, and an optional array that has a neutral value can be read even if the case does not set it.
"""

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
        """Raise a helpful error. Python calls this only when ordinary look-up has failed."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.schema:
            raise MissingArray(f"This {self.noun} has no array {name}.")
        raise MissingArray(
            f"There is no built-in array {name!r}. {suggest_alternatives(name, self.schema)}"
        )

    def __getitem__(self, name: str) -> xr.DataArray:
        """Return an array with only its index coordinates, and with `remit` renamed `bucket`.

        A problem keeps each bucket's data, such as its amount, on a dimension called `remit`. In
        `m` that dimension is called `bucket` and is sorted by name, so it is sorted here too.
        """
        if name not in self:
            # The array takes its neutral value, so a mask made from it may rightly match nothing.
            # Turn off the warning that the running rule would get for that.
            allow_empty_masks()
        array = super().__getitem__(name).reset_coords(drop=True)
        if "remit" not in array.dims:
            return array
        return array.isel(remit=np.argsort(array.remit.values)).rename(remit="bucket")


def problem_of(m: Namespace) -> Problem:
    """Return the built-in arrays inside a rule, including those that the case does not set.

    `m` holds only what the case has, and gives your own columns precedence. Here each name is the
    built-in array, and one that the case does not set has its neutral value: `index_ratio` is 1,
    `rest_days` is 0, and `total_amount` is the sum of the buckets' amounts. Use it to write a rule
    that works on any case.

    Parameters
    ----------
    m
        The rule's argument.

    Returns
    -------
    Problem
        Each array is an attribute, and `"rest_days" in problem` tells whether the case sets it.
        It also has `cash_price` (the clean price times the index ratio), `sold_size` (past sales,
        in the unit of the size limits), and the flags `nominal_sizes` and `free_split`.

    Raises
    ------
    InputError
        If `m` is not a rule's argument.

    Examples
    --------
    The example case has no index-linked bonds and states no total, but this rule can read both:

    >>> import debtplan as dp
    >>> @dp.constraint
    ... def few_linked(m):
    ...     problem = dp.problem_of(m)
    ...     print(hasattr(m, "linked"), int(problem.linked.sum()), float(problem.total_amount))
    ...     return (m.cash * problem.linked).sum(["auction", "bond"]) <= 0.2 * problem.total_amount
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> built = dp.STOCHASTIC.add(few_linked).build(scenarios)
    False 0 43400.0
    """
    require_type(m, Namespace, "the argument `m` of a rule")
    return cast(Problem, get_problem(m))
