"""Digests of the arrays that went into a scenario set's prices, which show any later edit.

A digest is taken in single precision and in the usual order of dimensions, so down-casting and
transposing are no edits. It vouches for an array only while the set has the same auctions,
scenarios and bonds, and the same dates and rate model.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID

_SETTINGS = "settings"
_DIGEST_BYTES = 6


@dataclass(frozen=True)
class Changes:
    """The arrays that differ from their digests, and those for which no digest can vouch."""

    edited: frozenset[str]
    unverified: frozenset[str]


def record_digests(problem: Problem) -> Problem:
    """Record the digests of the arrays as they now stand, if the set was made from a case."""
    if problem.meta.review_date is None:
        return problem
    digests = {name: _array_digest(problem, name) for name in _watched_arrays(problem)}
    return problem.with_meta(digests=_context_digests(problem) | digests)


def record_digest(problem: Problem, name: str) -> Problem:
    """Record one array afresh, so that an edit of any other can still be found."""
    digests = {**_context_digests(problem), **(problem.meta.digests or {})}
    return problem.with_meta(digests=digests | {name: _array_digest(problem, name)})


def compare_digests(problem: Problem) -> Changes:
    """Compare each watched array with its recorded digest."""
    recorded = problem.meta.digests or {}
    context = _context_digests(problem)
    moved = {key for key, digest in context.items() if recorded.get(key) != digest}
    edited, unverified = set(), set()
    for name in _watched_arrays(problem):
        if name not in recorded or moved & {_SETTINGS, *problem[name].dims}:
            unverified.add(name)
        elif recorded[name] != _array_digest(problem, name):
            edited.add(name)
    return Changes(frozenset(edited), frozenset(unverified))


def _watched_arrays(problem: Problem) -> list[str]:
    names = [name for name, declared in problem.schema.items() if declared.on_edit]
    if problem.is_averaged:  # other unit costs can be checked by working them out again
        names.append("unit_cost")
    return [name for name in names if name in problem]


def _context_digests(problem: Problem) -> dict[str, str]:
    meta = problem.meta
    settings = (meta.start, meta.end, meta.review_date, meta.coupon_frequency, meta.options.rates)
    labels = {dim: problem[dim].values.tolist() for dim in (*GRID, "parameter") if dim in problem}
    texts = {
        key: "\n".join(map(str, each)) for key, each in {_SETTINGS: settings, **labels}.items()
    }
    return {key: _digest(text.encode()) for key, text in texts.items()}


def _array_digest(problem: Problem, name: str) -> str:
    declared = problem.schema[name]
    array = problem.data.variables[name].transpose(*declared.dims, ..., missing_dims="ignore")
    values = array.values
    if values.dtype.kind == "M":
        return _digest(values.astype("datetime64[D]").tobytes())
    if values.dtype.kind not in "biuf":
        return _digest(repr(values.tolist()).encode())
    # Adding zero and replacing NaN leave one bit pattern for each value.
    values = np.nan_to_num(values.astype(np.float32) + np.float32(0), nan=np.inf)
    if declared.on_edit == "rates" and "scenario" in array.dims:
        # Scenarios may be sorted and numbered afresh, with their prices.
        values = np.sort(values, axis=array.get_axis_num("scenario"))
    return _digest(values.astype("<f4").tobytes())


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).hexdigest()
