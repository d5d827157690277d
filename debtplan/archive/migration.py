"""Bringing an archive that an earlier release wrote up to date, as it is loaded.

Nothing that it holds is changed or lost. It only gains the records that later edits are judged by.
"""

import xarray as xr

from debtplan.errors import InputError
from debtplan.models.reconciliation import EDITED, reconcile
from debtplan.problem.backup import back_up_attributes, restore_attributes
from debtplan.problem.codec import decode, encode
from debtplan.problem.digests import record_digest
from debtplan.problem.legacy import is_legacy
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise
from debtplan.scenarios.edits import is_made_from_case
from debtplan.scenarios.eligibility import diagnose_unrecorded_eligibility, record_eligibility

_RECORDS = ("digests", "edited_arrays", "own_columns", "note_codes", "eligible_from")


def migrate(archive: xr.Dataset) -> xr.Dataset:
    """Return the archive with the records that it lacks, or as it is if it is out of shape."""
    try:
        archive = restore_attributes(archive)
        problem = decode(archive)
        if not is_legacy(problem):
            return archive
        problem = _add_records(standardise(problem))
    except (InputError, LookupError, TypeError, ValueError):  # its first use will say why
        return archive
    attrs = encode(problem).attrs
    archive = archive.assign_attrs({key: attrs[key] for key in _RECORDS if key in attrs})
    if "costed_price" in problem and "costed_price" not in archive:
        archive = archive.assign(costed_price=problem.costed_price.variable)
    return back_up_attributes(archive)


def _add_records(problem: Problem) -> Problem:
    """An array with no digest is audited when used, in case it was edited before it was saved."""
    problem = problem.with_meta(digests={})
    if not is_made_from_case(problem):
        return problem
    if problem.meta.eligible_from is None and not diagnose_unrecorded_eligibility(problem):
        problem = record_eligibility(problem)
    if problem.is_averaged and "costed_price" not in problem and _is_as_solved(problem):
        # A mean-price plan used to lose the array, so its own figures must vouch for its costs.
        problem = record_digest(problem.assign(costed_price=problem.price.copy()), "unit_cost")
    return problem


def _is_as_solved(result: Problem) -> bool:
    """Whether its stored figures are those that its prices and unit costs give."""
    return result.kind == "plan" and reconcile(result).attrs.get("status") != EDITED
