"""Change numbers in a parsed case.toml, as an edit of the file would.

`dotted_keys` has checked each key against what any case may hold. This module finds it in one
particular case. The changed tables are then validated like those of any file.
"""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.dotted_keys import DottedKey, KeyStep
from debtplan.inputs.case.remit import Bills
from debtplan.inputs.tables.text import match_spelling

# The new number for each key. None deletes the key.
Overrides = Mapping[DottedKey, float | None]
# A table or a list, as TOML parses them.
Container = Any

# The ranges that have a default, so that one end can be set even if the file states neither.
_DEFAULT_RANGES: dict[tuple[KeyStep, ...], tuple[float, float]] = {
    ("bills", "change"): Bills.model_fields["change"].default
}


def apply_overrides(overrides: Overrides, tables: dict[str, object]) -> dict[str, object]:
    """Return a copy of a file's parsed `tables`, with each key set to its number or deleted.

    Examples
    --------
    >>> overrides = {DottedKey(("remit", "max_uses")): 3, DottedKey(("remit", "max_age")): None}
    >>> apply_overrides(overrides, {"remit": {"increment": 250, "max_age": 4}})
    {'remit': {'increment': 250, 'max_uses': 3}}
    """
    tables = deepcopy(tables)
    edited_lists = {}
    for key, value in overrides.items():
        if value is None and isinstance(key.steps[-1], int):
            raise InputError(f"{key} is part of a list, so it cannot be unset. Give it a number.")
        container, step = _locate(tables, key, create=value is not None)
        if isinstance(step, int):
            edited_lists[key.prefix(-1)] = container
        if value is None:
            container.pop(step, None)
        else:
            container[step] = value

    # A range that the file lacked was created as [None, None]. Its two ends are separate overrides,
    # so only now can we tell whether both were given.
    for key, ends in edited_lists.items():
        if None in ends:
            raise InputError(
                f"{key} is not set, so it needs both ends. Give {key}.{ends.index(None)} too."
            )
    return tables


def _locate(
    tables: dict[str, object], key: DottedKey, *, create: bool
) -> tuple[Container, KeyStep]:
    """Return the table or list that holds the value at `key`, and the value's name or position.

    If the file lacks a table on the way, an empty one stands in for it. That is added to `tables`
    only if `create` is true, so that deleting an absent key leaves no empty table behind.
    """
    container: Container = tables
    last_depth = len(key.steps) - 1
    for depth in range(last_depth):
        step = _resolve_step(container, key, depth)
        if isinstance(step, int) or step in container:
            container = container[step]
        else:
            stand_in = _make_missing_container(key, depth)
            if create:
                container[step] = stand_in
            container = stand_in

    step = _resolve_step(container, key, last_depth)
    if key.steps[0] == "parameters":
        _require_number(key, container[step])
    return container, step


def _make_missing_container(key: DottedKey, depth: int) -> Container:
    """Return a stand-in for the table or list at the key's step `depth`, which the file lacks.

    The next step tells which it is. A name needs a table. A position that ends the key is one end
    of a range, which starts as its default or as [None, None]. Any other position needs a list.
    """
    next_depth = depth + 1
    if isinstance(key.steps[next_depth], str):
        return {}
    is_range = next_depth == len(key.steps) - 1
    if is_range:
        return list(_DEFAULT_RANGES.get(key.prefix(-1).steps, (None, None)))
    return []


def _resolve_step(container: Container, key: DottedKey, depth: int) -> KeyStep:
    """Return the key's step at `depth` as the file spells it, or refuse a step that cannot be.

    `container` is the value to which the earlier steps have led. A position must exist in it. A
    name need not, unless it is that of a bucket or a parameter.
    """
    step = key.steps[depth]
    parent = key.prefix(depth)
    if isinstance(step, int):
        _require_entry(container, parent, step)
        return step
    if not isinstance(container, dict):
        raise InputError(
            f"{parent} is {container!r}, which has no {step!r}. Write it as a table in the file."
        )

    name = match_spelling(step, container)
    # Any other key may be added, but a new bucket or parameter is more likely a typing mistake.
    must_exist = parent.steps == ("buckets",) or parent.steps[:1] == ("parameters",)
    if must_exist and name not in container:
        remedy = suggest_alternatives(name, container) if container else "Add it to the file."
        raise InputError(f"[{parent}] has no {name!r}. {remedy}")
    return name


def _require_entry(entries: Container, key: DottedKey, position: int) -> None:
    """Require `entries`, the value at `key`, to be a list that has an entry at `position`."""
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
    """Refuse to override a user's parameter whose value in the file is a table or text."""
    if isinstance(parameter, dict):
        raise InputError(f"{key} has a value for each bucket. Name one, as {key}.BUCKET.")
    if isinstance(parameter, str):
        raise InputError(
            f"{key} is {parameter!r}, not a number. Make a copy of the case for each value."
        )
