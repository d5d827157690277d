"""What a sweep varies: the settings that `--set KEY=A,B` gives it.

A key is either an option, such as `steps`, or the dotted path of a number in case.toml, such as
`buckets.long.amount`. An option is passed to the run. A number of case.toml is changed as the case
is loaded, so that the changed case goes through all the usual checks.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import permutations

from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.dotted_keys import DottedKey, parse_dotted_key
from debtplan.inputs.case.loading import load_case, load_edited_case
from debtplan.inputs.case.overrides import Overrides, apply_overrides
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.inputs.tables.text import fold_text

Settings = Mapping[str, Sequence[object]]  # the values to try, by key
Combination = Mapping[str, object]  # one of those values for each key


def standardise_settings(given: Iterable[tuple[str, Sequence[object]]]) -> Settings:
    """Check the keys of (key, values) pairs, and return the values by each key's standard spelling.

    A key is refused if it is unknown, if a sweep would never read it, or if it overlaps another. A
    key that is given twice keeps its last values, with a warning.
    """
    settings: dict[str, Sequence[object]] = {}
    for text, values in given:
        try:
            key = parse_dotted_key(text)
        except InputError as error:
            raise InputError(f"--set {text}: {error}") from None
        if key.steps[0] == "strategy":
            raise InputError(
                f"--set {text}: only `debtplan strategy` reads [strategy], so it would change no "
                "plan or back-test. Leave it out."
            )
        if str(key) in settings:
            message = f"--set {key} is given twice, and only the last counts. Write {key}=A,B."
            warnings.warn(message, DebtplanWarning, stacklevel=2)
        settings[str(key)] = values

    for outer, inner in permutations(settings, 2):
        if _is_within(inner, outer):
            raise InputError(f"--set {outer} and --set {inner} set the same value. Leave one out.")
    return settings


def _is_within(inner: str, outer: str) -> bool:
    """Return whether the dotted key `inner` is `outer` in another spelling, or is a part of it."""
    # The final dots keep "amount" from matching "amount_max".
    return f"{fold_text(inner)}.".startswith(f"{fold_text(outer)}.")


def setting_array_name(key: str) -> str:
    """Return the name of the array that holds a key's value in each run of a sweep.

    NetCDF allows no slash in a name, so one is escaped as in a URL.

    Examples
    --------
    >>> setting_array_name("buckets.5/10.amount")
    'set_buckets.5%2F10.amount'
    """
    return "set_" + key.replace("/", "%2F")


def split_combination(combination: Combination) -> tuple[dict[str, object], Overrides]:
    """Split a combination of settings into its options and its changes to case.toml."""
    options: dict[str, object] = {}
    overrides: dict[DottedKey, float | None] = {}
    for text, value in combination.items():
        key = parse_dotted_key(text)
        if key.is_option:
            options[text] = value
        else:
            overrides[key] = _as_number(key, value)
    return options, overrides


def _as_number(key: DottedKey, value: object) -> float | None:
    """Return a value for a key of case.toml, which must be a finite number, or None to unset it."""
    if value is None:
        return None
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise InputError(
        f"--set {key}: {value!r} is not a number. Write numbers like 10000 or 0.5, with commas "
        "only between them, or `none` to unset the key."
    )


def load_variants(path: str, changes: Sequence[Overrides], read: ReadOptions) -> list[Case | str]:
    """Return the case at `path` under each set of changes, or an error message in its place.

    Combinations that differ only in options have the same changes, and share one loaded case.
    """
    distinct_changes = {tuple(overrides.items()): overrides for overrides in changes}
    loaded = {
        items: _load_variant(path, overrides, read) for items, overrides in distinct_changes.items()
    }
    return [loaded[tuple(overrides.items())] for overrides in changes]


def _load_variant(path: str, overrides: Overrides, read: ReadOptions) -> Case | str:
    """Return the case with `overrides` applied, or the error message if the case is at fault.

    A case that cannot be read even as it stands fails only its own runs. If the case is sound and
    the overrides are at fault, the error is raised, and stops the sweep before it starts.
    """
    try:
        return load_edited_case(path, partial(apply_overrides, overrides), read)
    except InputError as error:
        if not overrides or not _is_readable(path, read):
            return str(error)
        flags = " ".join(f"--set {key}={str(value).lower()}" for key, value in overrides.items())
        # A sweep may have several cases, so the message must name this one if it does not already.
        where = "" if path in str(error) else f"{path}: "
        raise InputError(f"{flags}: {where}{error}") from None


def _is_readable(path: str, read: ReadOptions) -> bool:
    try:
        load_case(path, **read)
    except InputError:
        return False
    return True
