"""A copy of a scenario set's attributes that outlasts `xarray.merge`. Part of the codec.

A merge keeps only the first dataset's attributes, but every array keeps its own. The copy therefore
rides on `flow_date`, which each set made from a case has, and which nobody has cause to replace.
"""

import json

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.problem.attributes import BUILT_IN_ARRAYS, DECODED_ATTRS
from debtplan.problem.kinds import infer_kind

_CARRIER_ARRAY = "flow_date"
_BACKUP_ATTR = "dataset_attributes"
_BACKED_UP_ATTRS = {*DECODED_ATTRS, "kind", "case", "currency", "simulated"}
_RESTORED_NOTE = (
    "The scenario set had lost its attributes, as it does in xarray.merge unless it comes first. "
    "They were restored as debtplan last wrote them."
)


def back_up_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with a fresh copy of its attributes."""
    if _CARRIER_ARRAY not in dataset or "kind" not in dataset.attrs:
        return dataset
    copied = {key: value for key, value in dataset.attrs.items() if key in _BACKED_UP_ATTRS}
    text = json.dumps(copied, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    dataset = dataset.copy()
    carrier = dataset.variables[_CARRIER_ARRAY]
    carrier.attrs = carrier.attrs | {_BACKUP_ATTR: text}
    return dataset


def has_backup(dataset: xr.Dataset) -> bool:
    return _CARRIER_ARRAY in dataset and _BACKUP_ATTR in dataset.variables[_CARRIER_ARRAY].attrs


def restore_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with any attributes that it has lost, or refuse it if they are gone."""
    is_bare = "kind" not in dataset.attrs
    if not has_backup(dataset):
        if is_bare and "review_date" not in dataset.attrs and _needs_attributes(dataset):
            raise InputError(
                "This dataset has lost its attributes, which hold its options and say what its "
                "arrays mean. Put them back with .assign_attrs(original.attrs). xarray.merge keeps "
                "only those of its first dataset."
            )
        return dataset

    backup = json.loads(dataset.variables[_CARRIER_ARRAY].attrs[_BACKUP_ATTR])
    if is_bare:
        attrs = backup | dataset.attrs
        notes = [*str(attrs.get("notes", "")).splitlines(), _RESTORED_NOTE]
        return dataset.assign_attrs(attrs, notes="\n".join(notes))
    if BUILT_IN_ARRAYS in backup and BUILT_IN_ARRAYS not in dataset.attrs:
        # It has taken the attributes of a set that has no optional arrays.
        return dataset.assign_attrs({BUILT_IN_ARRAYS: backup[BUILT_IN_ARRAYS]})
    return dataset


def _needs_attributes(dataset: xr.Dataset) -> bool:
    """Whether debtplan made it. A set built from nothing never had any attributes."""
    if infer_kind(dataset) in ("strategy", "backtest"):
        return True
    return _CARRIER_ARRAY in dataset and "parameters" in dataset
