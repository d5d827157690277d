"""What a sweep varies: options, and numbers of case.toml by their dotted keys."""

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
Combination = Mapping[str, object]  # one value for each key


def standardise_settings(given: Iterable[tuple[str, Sequence[object]]]) -> Settings:
    """Return the values to try under each key's standard spelling, once the keys are checked."""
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
        if f"{fold_text(inner)}.".startswith(f"{fold_text(outer)}."):
            raise InputError(f"--set {outer} and --set {inner} set the same value. Leave one out.")
    return settings


def setting_array_name(key: str) -> str:
    """Return the name of the array that holds a key's values. NetCDF allows no slash in one."""
    return "set_" + key.replace("/", "%2F")


def split_combination(mix: Combination) -> tuple[dict[str, object], Overrides]:
    """Return the options in a mix, and its changes to case.toml."""
    options: dict[str, object] = {}
    overrides: dict[DottedKey, float | None] = {}
    for text, value in mix.items():
        key = parse_dotted_key(text)
        if key.is_option:
            options[text] = value
        else:
            overrides[key] = _as_number(key, value)
    return options, overrides


def _as_number(key: DottedKey, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise InputError(
        f"--set {key}: {value!r} is not a number. Write numbers like 10000 or 0.5, with commas "
        "only between them, or `none` to unset the key."
    )


def load_variants(path: str, changes: Sequence[Overrides], read: ReadOptions) -> list[Case | str]:
    """Return the case under each set of changes, loading it once for each distinct set."""
    distinct = {tuple(overrides.items()): overrides for overrides in changes}
    variants = {items: _load_variant(path, each, read) for items, each in distinct.items()}
    return [variants[tuple(overrides.items())] for overrides in changes]


def _load_variant(path: str, overrides: Overrides, read: ReadOptions) -> Case | str:
    """Return the changed case, or the error of one that cannot be read even as it stands.

    Such a case fails only its own runs. A change that a sound case refuses stops the sweep.
    """
    try:
        return load_edited_case(path, partial(apply_overrides, overrides), read)
    except InputError as error:
        if not overrides or not _is_readable(path, read):
            return str(error)
        flags = " ".join(f"--set {key}={str(value).lower()}" for key, value in overrides.items())
        # An error in a table names that file, but one among several cases must be told apart.
        where = "" if path in str(error) else f"{path}: "
        raise InputError(f"{flags}: {where}{error}") from None


def _is_readable(path: str, read: ReadOptions) -> bool:
    try:
        load_case(path, **read)
    except InputError:
        return False
    return True
