"""Changing numbers in a parsed case.toml, as an edit of the file would."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.dotted_keys import DottedKey, KeyStep
from debtplan.inputs.case.remit import Bills
from debtplan.inputs.tables.text import match_spelling

Overrides = Mapping[DottedKey, float | None]  # None deletes the key
Container = Any  # a table or a list, as TOML parses them

_DEFAULT_RANGES: dict[tuple[KeyStep, ...], tuple[float, float]] = {
    ("bills", "change"): Bills.model_fields["change"].default
}


def apply_overrides(overrides: Overrides, tables: dict[str, object]) -> dict[str, object]:
    """Return a copy of a file's `tables`, with each key set to its number or deleted."""
    tables = deepcopy(tables)
    ranges = {}
    for key, value in overrides.items():
        if value is None and isinstance(key.steps[-1], int):
            raise InputError(f"{key} is part of a list, so it cannot be unset. Give it a number.")
        container, step = _locate(tables, key, create=value is not None)
        if isinstance(step, int):
            ranges[key.prefix(-1)] = container
        if value is None:
            container.pop(step, None)
        else:
            container[step] = value
    for key, ends in ranges.items():
        if None in ends:
            raise InputError(
                f"{key} is not set, so it needs both ends. Give {key}.{ends.index(None)} too."
            )
    return tables


def _locate(tables: dict[str, object], key: DottedKey, create: bool) -> tuple[Container, KeyStep]:
    """Return the table or list that holds `key`, and its place there.

    Tables on the way that the file lacks are added to it only if `create`.
    """
    container: Container = tables
    for depth in range(len(key.steps) - 1):
        step = _resolve_step(container, key, depth)
        if isinstance(step, int) or step in container:
            container = container[step]
        elif create:
            container = container.setdefault(step, _make_missing_container(key, depth))
        else:
            container = _make_missing_container(key, depth)
    step = _resolve_step(container, key, len(key.steps) - 1)
    if key.steps[0] == "parameters":
        _require_number(key, container[step])
    return container, step


def _make_missing_container(key: DottedKey, depth: int) -> Container:
    """Return what stands for the table or list at `depth` when the file leaves it out."""
    if isinstance(key.steps[depth + 1], str):
        return {}
    is_range = depth == len(key.steps) - 2
    return list(_DEFAULT_RANGES.get(key.steps[:-1], (None, None))) if is_range else []


def _resolve_step(container: Container, key: DottedKey, depth: int) -> KeyStep:
    """Return the key's step at `depth` as the file spells it, if `container` can take it."""
    step, parent = key.steps[depth], key.prefix(depth)
    if isinstance(step, int):
        _require_entry(container, parent, step)
        return step
    if not isinstance(container, dict):
        raise InputError(
            f"{parent} is {container!r}, which has no {step!r}. Write it as a table in the file."
        )
    name = match_spelling(step, container)
    # Any other key may be added, but a new bucket or parameter is likelier a slip of the pen.
    must_exist = parent.steps == ("buckets",) or parent.steps[:1] == ("parameters",)
    if must_exist and name not in container:
        remedy = suggest_alternatives(name, container) if container else "Add it to the file."
        raise InputError(f"[{parent}] has no {name!r}. {remedy}")
    return name


def _require_entry(entries: Container, key: DottedKey, position: int) -> None:
    if not isinstance(entries, list):
        raise InputError(f"{key} is {entries!r}, not a list. Set {key} itself.")
    if not entries:
        raise InputError(f"{key} has no entry. Add one to the file.")
    if position >= len(entries):
        raise InputError(
            f"{key} has no entry {position}. Positions count from 0, so the last is "
            f"{key}.{len(entries) - 1}."
        )


def _require_number(key: DottedKey, parameter: object) -> None:
    if isinstance(parameter, dict):
        raise InputError(f"{key} has a value for each bucket. Name one, as {key}.BUCKET.")
    if isinstance(parameter, str):
        raise InputError(
            f"{key} is {parameter!r}, not a number. Make a copy of the case for each value."
        )
