"""Fingerprints of a run's inputs, by which a back-test or a sweep knows what it can resume."""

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

# The fields of a case that do not decide a year's plan. The options in force replace its own.
_IGNORED_CASE_FIELDS = ("notes", "options", "strategy")
# Stands in for a missing yield, because yields are hashed as bytes and NaN has many bit patterns.
_MISSING_YIELD = -9


def fingerprint_inputs(case: Case, model: Model, options: Options, keep: bool = False) -> str:
    """Return a digest of everything that decides the result of a run.

    That is the version of debtplan, the options in force, a back-test's flag `keep`, the contents
    of the case, and each rule's source. For a user's rule it also covers the constants and helper
    functions that the rule reads. It does not depend on where the case's files are kept.
    """
    parts: list[object] = [metadata.version("debtplan"), options.recorded(), keep]
    for field in fields(case):
        if field.name not in _IGNORED_CASE_FIELDS:
            parts += _extract_contents(getattr(case, field.name))
    for rule in model:
        parts += [rule.name, rule.source]
        if not rule.built_in:
            parts.append(describe_dependencies(rule))
    return compute_fingerprint(*parts)


def _extract_contents(value: object) -> list[object]:
    """Return the data in one field of a case, without any record of where it was read from."""
    if isinstance(value, pd.DataFrame):
        # An index of bond ids is data. Any other index only says which row of a file this was.
        is_indexed_by_bond = value.index.name == "bond"
        return [value.to_csv(index=is_indexed_by_bond)]
    if isinstance(value, xr.DataArray):  # yields, on (date, tenor)
        yields = np.nan_to_num(value.values, nan=_MISSING_YIELD)
        return [yields, value.date.values, value.tenor.values]
    if is_dataclass(value):
        contents = []
        for field in fields(value):
            if field.name != "source":
                contents += _extract_contents(getattr(value, field.name))
        return contents
    return [value]
