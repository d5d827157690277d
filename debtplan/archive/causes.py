"""Which changed arrays merely follow from another change, and which are news."""

from collections.abc import Collection

import xarray as xr

from debtplan.errors import InputError
from debtplan.models.auctions.costing import has_built_in_costs
from debtplan.problem.codec import find_stored_schema
from debtplan.problem.problem import Problem
from debtplan.scenarios.edits import find_edits, is_made_from_case

_STUDY_DIMS = {"point", "sale", "review", "side", "run", "worth_row", "variant"}
_OFTEN_EDITED = {"price", "unit_cost", "probability"}


def find_consequences(
    changed: Collection[str], causes: Collection[str], archive: xr.Dataset, own: Collection[str]
) -> list[str]:
    """Return those of the `changed` arrays that they and other `causes` account for.

    `own` are the arrays that hold the values of a user's variables and expressions.
    """
    schema = find_stored_schema(archive)

    def is_result(name: str) -> bool:
        if name == "parameters":  # a back-test's market, though it lies on `review`
            return False
        is_decided = name in own or (name in schema and schema[name].role == "result")
        return is_decided or bool(_STUDY_DIMS & set(archive[name].dims))

    def sources_of(name: str) -> tuple[str, ...]:
        return schema[name].derived_from if name in schema else ()

    # A result causes nothing. The option `cost` does, though a result has its name too.
    inputs = {name for name in changed if not is_result(name)} | (set(causes) - {"status"})
    return [
        name for name in changed if (is_result(name) and inputs) or inputs & set(sources_of(name))
    ]


def find_hand_edits(problem: Problem) -> set[str]:
    """Return the arrays that users most often edit, where they are not as debtplan made them."""
    if not is_made_from_case(problem):
        return set()
    try:
        edited = _OFTEN_EDITED & set(find_edits(problem).arrays)
        return edited if has_built_in_costs(problem) else edited | {"unit_cost"}
    except (InputError, AttributeError, LookupError, ValueError):  # too little is left to tell
        return set(_OFTEN_EDITED)
