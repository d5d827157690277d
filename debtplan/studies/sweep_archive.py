"""A sweep's archive: the results of its runs as one dataset, and those results read back.

The arrays `run_*` and `set_*` describe each run, on the dimension `run`. Each figure is an array on
(run, bucket), whose last bucket is the total. A figure that a run lacks is NaN.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.problem.kinds import infer_kind
from debtplan.studies.comparison import TOTAL
from debtplan.studies.sweep_run import Result, Run


def describe_sweep(runs: Mapping[str, Run]) -> dict[str, object]:
    """Return the attributes of the archive of these runs.

    It counts as `simulated` if any of its cases is. The attribute `method` is stored only if
    every run's method is "direct".
    """
    is_simulated = False
    methods = set()
    for run in runs.values():
        if isinstance(run.case, Case):
            is_simulated = is_simulated or run.case.simulated
            methods.add(run.case.options.but(**run.options).method)

    job = next(iter(runs.values())).job  # which all runs share
    attrs: dict[str, object] = {"kind": "sweep", "job": job, "simulated": int(is_simulated)}
    if methods == {"direct"}:
        attrs["method"] = "direct"
    return attrs


def assemble_sweep(runs: Mapping[str, Run], results: Mapping[str, Result]) -> xr.Dataset:
    """Return the arrays of a sweep's archive, given each run and its result so far, by label."""
    ordered_results = [results[label] for label in runs]
    about = {label: run.about for label, run in runs.items()}
    descriptions = pd.DataFrame.from_dict(about, orient="index").assign(
        run_status=[result.status for result in ordered_results],
        run_message=[result.message for result in ordered_results],
    )
    arrays: dict[str, tuple[object, ...]] = {
        name: ("run", column.to_numpy(object)) for name, column in descriptions.items()
    }
    arrays["run_seconds"] = ("run", [result.seconds for result in ordered_results], {"units": "s"})

    tables = [
        pd.DataFrame() if result.figures is None else result.figures for result in ordered_results
    ]
    buckets, figure_names = _collect_labels(tables)
    aligned_tables = [table.reindex(buckets).reindex(columns=figure_names) for table in tables]
    figures = np.array(aligned_tables, dtype=float)  # (run, bucket, figure)
    for position, name in enumerate(figure_names):
        arrays[name] = (("run", "bucket"), figures[..., position], {"units": _units_of(name)})

    coords = {"run": np.array(list(runs), dtype=object), "bucket": np.array(buckets, dtype=object)}
    return xr.Dataset(arrays, coords=coords)


def _collect_labels(tables: list[pd.DataFrame]) -> tuple[list[str], list[str]]:
    """Return every bucket and every figure in these tables, in order of first appearance.

    Different cases may have different buckets. The total is always present, and always last.
    """
    buckets: list[str] = []
    figure_names: list[str] = []
    for table in tables:
        buckets += [bucket for bucket in table.index if bucket != TOTAL and bucket not in buckets]
        figure_names += [name for name in table.columns if name not in figure_names]
    return [*buckets, TOTAL], figure_names


def _units_of(figure_name: str) -> str:
    """Return the units of a figure, which its name tells."""
    if figure_name.endswith(("share", "gap", "above_floor")):
        return "1"
    if figure_name.endswith("maturity"):
        return "year"
    if "price" in figure_name:
        return "per 100"
    return "million"


def load_finished_runs(path: Path, runs: Mapping[str, Run]) -> dict[str, Result]:
    """Return the results in an earlier sweep's archive that need not be computed again, by label.

    Those are the runs that are done and whose inputs have the same fingerprint. The file is about
    to be rewritten, so it is refused if it is not a sweep, or holds a run that is not among `runs`.
    """
    earlier = load(path)
    if infer_kind(earlier) != "sweep" or set(earlier.run.values) - set(runs):
        raise InputError(
            f"{path}: holds results that this sweep would lose. Name another file with -o, or "
            "replace it with --overwrite."
        )
    finished = {}
    for label in earlier.run.values:
        stored = earlier.sel(run=label)
        fingerprint = runs[label].about["run_fingerprint"]
        if stored.run_status == "done" and stored.run_fingerprint == fingerprint:
            finished[label] = _read_result(stored)
    return finished


def _read_result(stored: xr.Dataset) -> Result:
    """Return the result of a run that is done, given its slice of a sweep's archive."""
    figures = {
        name: array.to_series()
        for name, array in stored.data_vars.items()
        if "bucket" in array.dims
    }
    return Result(
        status="done",
        message=stored.run_message.item(),
        seconds=float(stored.run_seconds),
        figures=pd.DataFrame(figures),
    )
