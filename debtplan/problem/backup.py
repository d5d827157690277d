"""Keep a copy of a scenario set's attributes that survives `xarray.merge`. Part of the codec.

A merge keeps only the first dataset's attributes, but every array keeps its own. The copy is
therefore stored, as JSON, in an attribute of the array `flow_date`. Each set that is made from a
case has that array, and nobody has cause to replace it.
"""

import json

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.problem.attributes import BUILT_IN_ARRAYS, DECODED_ATTRS
from debtplan.problem.kinds import infer_kind

# The array that carries the copy, and the name of the copy among that array's attributes.
_CARRIER_ARRAY = "flow_date"
_BACKUP_ATTR = "dataset_attributes"
# The copy has the attributes that say what the set means, but not a result's figures.
_BACKED_UP_ATTRS = {*DECODED_ATTRS, "kind", "case", "currency", "simulated"}
_RESTORED_NOTE = (
    "The scenario set had lost its attributes, as it does in xarray.merge unless it comes first. "
    "They were restored as debtplan last wrote them."
)


def back_up_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with an up-to-date copy of its attributes on the carrier array.

    It is returned unchanged if it has no such array, or has already lost its attributes.
    """
    if _CARRIER_ARRAY not in dataset or "kind" not in dataset.attrs:
        return dataset
    backup = {key: value for key, value in dataset.attrs.items() if key in _BACKED_UP_ATTRS}
    text = json.dumps(backup, sort_keys=True, default=_convert_numpy_value)

    dataset = dataset.copy()  # a shallow copy, which shares the arrays' values
    carrier = dataset.variables[_CARRIER_ARRAY]
    carrier.attrs = carrier.attrs | {_BACKUP_ATTR: text}
    return dataset


def _convert_numpy_value(value: object) -> object:
    """Return a NumPy scalar or array, as a loaded attribute may be, as a value for JSON."""
    return np.asarray(value).tolist()


def has_backup(dataset: xr.Dataset) -> bool:
    """Return whether the dataset carries a copy of its attributes."""
    return _CARRIER_ARRAY in dataset and _BACKUP_ATTR in dataset.variables[_CARRIER_ARRAY].attrs


def restore_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with any attributes that it has lost restored from their copy.

    debtplan writes `kind` on every dataset, so its absence shows that the attributes are gone. They
    are then restored, with a note. Any that the dataset does have take precedence.

    Raises
    ------
    InputError
        If debtplan made the dataset, and both its attributes and their copy are gone.
    """
    has_lost_attrs = "kind" not in dataset.attrs
    if not has_backup(dataset):
        if has_lost_attrs and "review_date" not in dataset.attrs and _needs_attributes(dataset):
            raise InputError(
                "This dataset has lost its attributes, which hold its options and say what its "
                "arrays mean. Put them back with .assign_attrs(original.attrs). xarray.merge keeps "
                "only those of its first dataset."
            )
        return dataset

    backup = json.loads(dataset.variables[_CARRIER_ARRAY].attrs[_BACKUP_ATTR])
    if has_lost_attrs:
        attrs = backup | dataset.attrs
        notes = [*str(attrs.get("notes", "")).splitlines(), _RESTORED_NOTE]
        return dataset.assign_attrs(attrs, notes="\n".join(notes))
    if BUILT_IN_ARRAYS in backup and BUILT_IN_ARRAYS not in dataset.attrs:
        # It has taken the attributes of a set that has no optional arrays. Without the list, its
        # own optional arrays would be mistaken for the user's.
        return dataset.assign_attrs({BUILT_IN_ARRAYS: backup[BUILT_IN_ARRAYS]})
    return dataset


def _needs_attributes(dataset: xr.Dataset) -> bool:
    """Return whether the dataset's arrays show that debtplan made it, and so gave it attributes.

    A scenario set that a user built from nothing never had any, and does not need them.
    """
    if infer_kind(dataset) in ("strategy", "backtest"):
        return True
    return _CARRIER_ARRAY in dataset and "parameters" in dataset
