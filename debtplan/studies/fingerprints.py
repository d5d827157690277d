"""Whether a run on disk had the same inputs as this one."""

from dataclasses import fields
from importlib import metadata

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.netcdf import fingerprint
from debtplan.dsl.reads import reached_by
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.planning.model import Model


def inputs_fingerprint(case: Case, model: Model, options: Options, keep: bool = False) -> str:
    """A digest of all that decides a run, wherever its files are kept."""
    parts: list[object] = [metadata.version("debtplan"), options.model_dump(), keep]
    values = {field.name: getattr(case, field.name) for field in fields(case)}
    if linking := values.pop("linking"):
        values |= {
            "linkers": linking.terms,
            "real": linking.real_yields,
            "first": linking.index.first,
            "index": linking.index.levels,
        }
    for name, value in values.items():
        if isinstance(value, pd.DataFrame):
            parts.append(value.to_csv(index=name == "bonds"))
        elif isinstance(value, xr.DataArray):
            parts += [np.nan_to_num(value.values, nan=-9), value.date.values, value.tenor.values]
        elif name not in ("notes", "options", "strategy"):
            parts.append(value)
    for rule in model:
        parts += [rule.name, rule.source, *([] if rule.built_in else [reached_by(rule)])]
    return fingerprint(*parts)
