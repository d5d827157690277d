"""Digests of a scenario set's prices and of what went into them, which show any later edit.

A digest is taken in single precision and in the usual order of dimensions, so down-casting and
transposing are no edits. It vouches for an array only while the set has the same auctions,
scenarios and bonds, and the same dates and rate model.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS

_SETTINGS_KEY = "settings"
_DIGEST_BYTES = 6


@dataclass(frozen=True)
class DigestComparison:
    """The arrays that match their digests, that differ, and for which no digest can vouch."""

    intact: frozenset[str]
    edited: frozenset[str]
    unverified: frozenset[str]


def record_digests(problem: Problem) -> Problem:
    """Record the digests of the arrays as they now stand.

    Once a set has been edited, no array gets a new digest. Each keeps the one that it was built
    with, if that still applies, so that the edit is found again until it is undone.
    """
    earlier, moved = problem.meta.digests or {}, _find_changed_context(problem)
    digests = _digest_context(problem)
    for name in _list_watched_arrays(problem):
        is_new = name == "unit_cost" and name not in problem.meta.edited_arrays  # just averaged
        if is_new or not problem.meta.edited_arrays:
            digests[name] = _digest_array(problem, name)
        elif name in earlier and not moved & _list_context_keys(problem, name):
            digests[name] = earlier[name]
    return problem.with_meta(digests=digests)


def record_digest(problem: Problem, name: str) -> Problem:
    """Record one array afresh, so that an edit of any other can still be found."""
    digests = {**_digest_context(problem), **(problem.meta.digests or {})}
    return problem.with_meta(digests=digests | {name: _digest_array(problem, name)})


def compare_digests(problem: Problem) -> DigestComparison:
    """Compare each watched array with its recorded digest."""
    recorded, moved = problem.meta.digests or {}, _find_changed_context(problem)
    intact, edited, unverified = set(), set(), set()
    for name in _list_watched_arrays(problem):
        if name not in recorded or moved & _list_context_keys(problem, name):
            unverified.add(name)
        elif recorded[name] == _digest_array(problem, name):
            intact.add(name)
        else:
            edited.add(name)
    if "price" in edited:
        # Scenarios may have been sorted and numbered afresh, or unused prices blanked. Neither is
        # an edit, and only an audit can tell.
        on_scenarios = {name for name in edited if "scenario" in problem[name].dims}
        edited -= on_scenarios
        unverified |= on_scenarios
    return DigestComparison(frozenset(intact), frozenset(edited), frozenset(unverified))


def _list_watched_arrays(problem: Problem) -> list[str]:
    names = [name for name, declared in problem.schema.items() if declared.on_edit]
    if problem.is_averaged:  # other unit costs can be checked by working them out again
        names.append("unit_cost")
    return [name for name in names if name in problem]


def _list_context_keys(problem: Problem, name: str) -> set[str]:
    """Return the keys of the settings and labels under which an array's digest holds."""
    return {_SETTINGS_KEY, *map(str, problem[name].dims)}


def _find_changed_context(problem: Problem) -> set[str]:
    recorded = problem.meta.digests or {}
    return {key for key, digest in _digest_context(problem).items() if recorded.get(key) != digest}


def _digest_context(problem: Problem) -> dict[str, str]:
    meta = problem.meta
    settings = (meta.start, meta.end, meta.review_date, meta.coupon_frequency, meta.options.rates)
    labels = {
        dim: problem[dim].values.tolist() for dim in (*GRID_DIMS, "parameter") if dim in problem
    }
    texts = {
        key: "\n".join(map(str, each)) for key, each in {_SETTINGS_KEY: settings, **labels}.items()
    }
    return {key: _digest_bytes(text.encode()) for key, text in texts.items()}


def _digest_array(problem: Problem, name: str) -> str:
    declared = problem.schema[name]
    array = problem.data.variables[name].transpose(*declared.dims, ..., missing_dims="ignore")
    values = array.values
    if values.dtype.kind == "M":
        return _digest_bytes(values.astype("datetime64[D]").tobytes())
    if values.dtype.kind not in "biuf":
        return _digest_bytes(repr(values.tolist()).encode())
    # Adding zero and replacing NaN leave one bit pattern for each value.
    values = values.astype("<f4", order="C")
    values += 0
    values[np.isnan(values)] = np.inf
    # Unit costs are of one measure, and do not hold under another's name.
    measure = problem.options.cost if name == "unit_cost" else ""
    return _digest_bytes(measure.encode() + values.tobytes())


def _digest_bytes(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).hexdigest()
