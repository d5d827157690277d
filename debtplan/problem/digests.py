"""Detect edits to a scenario set, by recording digests of its prices and of their inputs.

Users may edit a set in xarray, but prices are not worked out again if, say, a coupon changes. To
warn of that, a set records a short hash of each watched array: one that the schema declares with an
`on_edit`. A digest is taken in single precision and in the declared order of dimensions, so
down-casting and transposing do not count as edits.

Selecting or reordering labels changes an array's digest without editing any value. The set
therefore also records digests of its context: the labels of its auctions, scenarios, bonds and
model parameters, and its settings, which are its dates, coupon frequency and rate model. An array's
digest applies only while the settings, and the labels on that array's dimensions, are unchanged.
Both kinds of digest are kept in `Metadata.digests`.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS

# The keys of the context's digests: one for the settings, and one for each of these dimensions.
_SETTINGS_KEY = "settings"
_CONTEXT_DIMS = (*GRID_DIMS, "parameter")

# Digests are stored in archives, so neither their length nor how they are taken may change.
_DIGEST_BYTES = 6


@dataclass(frozen=True)
class DigestComparison:
    """The names of the watched arrays, sorted by what their digests show.

    Attributes
    ----------
    intact
        Those that match their digests.
    edited
        Those that differ from their digests.
    unverified
        Those that have no digest which applies, or whose difference may not be an edit.
    """

    intact: frozenset[str]
    edited: frozenset[str]
    unverified: frozenset[str]


def record_digests(problem: Problem) -> Problem:
    """Return the problem with digests of its context and its watched arrays as they now stand.

    Once a set is known to have been edited, its arrays get no new digests. Each keeps the one that
    it was built with, if that still applies, so that the edit is found again until it is undone.
    The exception is the `unit_cost` of a mean-price problem. Unless it is itself among the edited
    arrays, it has just been averaged, and so needs a new digest.
    """
    earlier_digests = problem.meta.digests or {}
    edited_arrays = problem.meta.edited_arrays
    changed_context = _find_changed_context(problem)

    digests = _digest_context(problem)
    for name in _list_watched_arrays(problem):
        is_newly_averaged = name == "unit_cost" and name not in edited_arrays
        if is_newly_averaged or not edited_arrays:
            digests[name] = _digest_array(problem, name)
        elif _has_applicable_digest(problem, name, changed_context):
            digests[name] = earlier_digests[name]
    return problem.with_meta(digests=digests)


def record_digest(problem: Problem, name: str) -> Problem:
    """Return the problem with a new digest of one array.

    Every other recorded digest is kept, so that an edit of any other array can still be found.
    """
    digests = _digest_context(problem)
    digests.update(problem.meta.digests or {})
    digests[name] = _digest_array(problem, name)
    return problem.with_meta(digests=digests)


def compare_digests(problem: Problem) -> DigestComparison:
    """Compare each watched array with its recorded digest."""
    recorded = problem.meta.digests or {}
    changed_context = _find_changed_context(problem)

    intact = set()
    edited = set()
    unverified = set()
    for name in _list_watched_arrays(problem):
        if not _has_applicable_digest(problem, name, changed_context):
            unverified.add(name)
        elif recorded[name] == _digest_array(problem, name):
            intact.add(name)
        else:
            edited.add(name)

    if "price" in edited:
        # Scenarios may have been sorted and renumbered, or unused prices blanked. Neither is an
        # edit, and only an audit of the arrays against one another can tell.
        on_scenarios = {name for name in edited if "scenario" in problem[name].dims}
        edited -= on_scenarios
        unverified |= on_scenarios
    return DigestComparison(frozenset(intact), frozenset(edited), frozenset(unverified))


def _list_watched_arrays(problem: Problem) -> list[str]:
    """Return the names of the problem's arrays that get digests."""
    names = [name for name, declared in problem.schema.items() if declared.on_edit]
    # Unit costs can usually be checked by working them out again from prices. Mean costs cannot,
    # since they do not follow from mean prices.
    if problem.is_averaged:
        names.append("unit_cost")
    return [name for name in names if name in problem]


def _has_applicable_digest(problem: Problem, name: str, changed_context: set[str]) -> bool:
    """Return whether an array has a recorded digest, and none of that digest's context has changed.

    `changed_context` is the result of `_find_changed_context`.
    """
    if name not in (problem.meta.digests or {}):
        return False
    context = {_SETTINGS_KEY, *map(str, problem[name].dims)}
    return context.isdisjoint(changed_context)


def _find_changed_context(problem: Problem) -> set[str]:
    """Return the keys of those parts of the context that do not match their recorded digests."""
    recorded = problem.meta.digests or {}
    return {key for key, digest in _digest_context(problem).items() if recorded.get(key) != digest}


def _digest_context(problem: Problem) -> dict[str, str]:
    """Return the digests of the problem's settings and of the labels on its main dimensions."""
    meta = problem.meta
    settings = (meta.start, meta.end, meta.review_date, meta.coupon_frequency, meta.options.rates)
    digests = {_SETTINGS_KEY: _digest_as_text(settings)}
    for dim in _CONTEXT_DIMS:
        if dim in problem:
            digests[dim] = _digest_as_text(problem[dim].values.tolist())
    return digests


def _digest_array(problem: Problem, name: str) -> str:
    """Return a digest of an array's values that ignores their precision and their layout."""
    declared = problem.schema[name]
    array = problem.data.variables[name].transpose(*declared.dims, ..., missing_dims="ignore")
    values = array.values

    holds_dates = values.dtype.kind == "M"
    holds_numbers = values.dtype.kind in "biuf"
    if holds_dates:
        return _digest_bytes(values.astype("datetime64[D]").tobytes())
    if not holds_numbers:
        return _digest_bytes(repr(values.tolist()).encode())

    # Equal values must have equal bytes. Adding zero turns -0.0 into 0.0, and NaN, which has many
    # bit patterns, is replaced by infinity.
    values = values.astype("<f4", order="C")  # a little-endian copy in single precision
    values += 0
    values[np.isnan(values)] = np.inf
    # Unit costs belong to one cost measure, so their digest must not match under another's name.
    measure = problem.options.cost if name == "unit_cost" else ""
    return _digest_bytes(measure.encode() + values.tobytes())


def _digest_as_text(values: Iterable[object]) -> str:
    return _digest_bytes("\n".join(map(str, values)).encode())


def _digest_bytes(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).hexdigest()
