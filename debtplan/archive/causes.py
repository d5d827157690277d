"""Telling which differences between two archives merely follow from other differences.

A new yield curve changes the lattice, the prices, the costs and the plan, and a reader wants to
hear about the curve. `diff` therefore lists such consequences together on one line, and gives
details only of the arrays that nothing else accounts for. If a user has edited `price`, `unit_cost`
or `probability` by hand, that array is never treated as a consequence.
"""

from collections.abc import Collection

import xarray as xr

from debtplan.errors import InputError
from debtplan.models.auctions.costing import has_built_in_costs
from debtplan.problem.codec import find_stored_schema
from debtplan.problem.problem import Problem
from debtplan.scenarios.edits import find_edits, is_made_from_case

# An array on one of these dimensions is the output of a study, such as a frontier or a back-test.
_STUDY_DIMS = {"point", "sale", "review", "side", "run", "worth_row", "variant"}
# The derived arrays that users most often overwrite, and whose edits a new curve would hide.
_OFTEN_EDITED = {"price", "unit_cost", "probability"}


def find_consequences(
    changed_arrays: Collection[str],
    other_changes: Collection[str],
    archive: xr.Dataset,
    user_arrays: Collection[str],
) -> list[str]:
    """Return the changed arrays that some other change accounts for.

    A result, such as a plan's `cash`, is accounted for by a change in any input. Any array is also
    accounted for by a change in something from which the schema says that it is derived.

    Parameters
    ----------
    changed_arrays
        The names of the arrays whose values differ.
    other_changes
        The names of whatever else differs: settings, dimensions, rules and `yields`.
    archive
        The newer archive, which gives the schema and each array's dimensions.
    user_arrays
        The arrays that hold the values of a user's variables and expressions, which are results.
    """
    schema = find_stored_schema(archive)

    def is_result(name: str) -> bool:
        if name == "parameters":  # the fitted rate model, which a back-test stores on `review`
            return False
        is_declared_result = name in schema and schema[name].role == "result"
        if is_declared_result or name in user_arrays:
            return True
        return not _STUDY_DIMS.isdisjoint(archive[name].dims)

    # Results cause nothing, and `status` is a result too. Only arrays are tested with `is_result`,
    # because the option `cost` is a cause although a result array has the same name.
    changed_inputs = {name for name in changed_arrays if not is_result(name)}
    changed_inputs |= set(other_changes) - {"status"}

    consequences = []
    for name in changed_arrays:
        sources = schema[name].derived_from if name in schema else ()
        has_changed_source = not changed_inputs.isdisjoint(sources)
        if has_changed_source or (is_result(name) and changed_inputs):
            consequences.append(name)
    return consequences


def find_hand_edits(problem: Problem) -> set[str]:
    """Return which of `price`, `unit_cost` and `probability` are not as debtplan computed them.

    A scenario set that was not made from a case has nothing to be checked against, and so has no
    edits. If too little of a set is left to tell, all three are taken to be edited.
    """
    if not is_made_from_case(problem):
        return set()
    try:
        edited = _OFTEN_EDITED & set(find_edits(problem).arrays)
        if not has_built_in_costs(problem):
            edited.add("unit_cost")
    except (InputError, AttributeError, LookupError, ValueError):
        return set(_OFTEN_EDITED)
    return edited
