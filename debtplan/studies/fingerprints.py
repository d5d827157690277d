"""Whether a run on disk had the same inputs as this one."""

from dataclasses import fields, is_dataclass
from importlib import metadata

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.netcdf import compute_fingerprint
from debtplan.dsl.rule_dependencies import describe_dependencies
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.planning.model import Model


def fingerprint_inputs(case: Case, model: Model, options: Options, keep: bool = False) -> str:
    """A digest of all that decides a run, wherever its files are kept."""
    parts: list[object] = [metadata.version("debtplan"), options.recorded(), keep]
    for field in fields(case):
        if field.name not in ("notes", "options", "strategy"):
            parts += _extract_contents(getattr(case, field.name))
    for rule in model:
        parts += [rule.name, rule.source, *([] if rule.built_in else [describe_dependencies(rule)])]
    return compute_fingerprint(*parts)


def _extract_contents(value: object) -> list[object]:
    """Return what a part of a case holds, without the places in files that it was read from."""
    if isinstance(value, pd.DataFrame):
        return [value.to_csv(index=value.index.name == "bond")]
    if isinstance(value, xr.DataArray):
        return [np.nan_to_num(value.values, nan=-9), value.date.values, value.tenor.values]
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.name != "source"]
        return [part for name in names for part in _extract_contents(getattr(value, name))]
    return [value]
