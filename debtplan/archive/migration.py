"""Bringing an archive from version 0.1 up to date as it is loaded.

A scenario set carries records, such as digests of its arrays, by which debtplan finds out what a
user has edited. An archive from version 0.1 lacks them. Migration adds those that can be
reconstructed, so that edits made after loading are found. Nothing that the archive holds is changed
or lost.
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

# The attributes that an archive may gain.
_RECORDS = ("digests", "edited_arrays", "own_columns", "note_codes", "eligible_from")


def migrate(archive: xr.Dataset) -> xr.Dataset:
    """Return the archive with any lost attributes restored, and with the records that it lacks.

    An archive that cannot be decoded gains no records, and no error is raised here: a user must be
    able to load it in order to mend it, and its first use will say what is wrong.
    """
    try:
        archive = restore_attributes(archive)
        problem = decode(archive)
        if not is_legacy(problem):
            return archive
        problem = _add_records(standardise(problem))
    except (InputError, LookupError, TypeError, ValueError):
        return archive

    # Only the additions are copied back, so that the archive's own arrays keep their stored shapes.
    attrs = encode(problem).attrs
    archive = archive.assign_attrs({key: attrs[key] for key in _RECORDS if key in attrs})
    if "costed_price" in problem and "costed_price" not in archive:
        archive = archive.assign(costed_price=problem.costed_price.variable)
    return back_up_attributes(archive)


def _add_records(problem: Problem) -> Problem:
    """Add to a legacy problem the records that its own arrays can vouch for.

    Its arrays are not simply digested as they stand, because they may have been edited before they
    were saved. An array with no digest is checked against the other arrays when it is used.
    """
    problem = problem.with_meta(digests={})
    if not is_made_from_case(problem):
        return problem

    if problem.meta.eligible_from is None and not diagnose_unrecorded_eligibility(problem):
        problem = record_eligibility(problem)

    # A legacy mean-price plan lacks `costed_price`, the prices from which its unit costs came, and
    # mean costs cannot be recomputed from mean prices. If its stored figures still hold, neither
    # has been edited, and so both can be recorded as they are.
    if problem.is_averaged and "costed_price" not in problem and _is_as_solved(problem):
        problem = problem.assign(costed_price=problem.price.copy())
        problem = record_digest(problem, "unit_cost")
    return problem


def _is_as_solved(result: Problem) -> bool:
    """Return whether this is a plan whose stored figures follow from its prices and unit costs."""
    return result.kind == "plan" and reconcile(result).attrs.get("status") != EDITED
