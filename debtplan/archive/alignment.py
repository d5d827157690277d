"""Two archives side by side: auctions by date and bucket, bonds by id, never by position."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.problem.problem import Problem


def label_by_identity(dataset: xr.Dataset) -> xr.Dataset:
    """With auctions and sales labelled by what they are. A repeat on one day gets a number."""
    if "auction" in dataset.dims:
        dataset = dataset.set_coords(["date", "bucket"])
        if "auction" in dataset.indexes:  # so that two alike keep their order when shuffled
            dataset = dataset.sortby("auction")
        dataset = dataset.assign_coords(
            auction=_date_and_bucket_labels(dataset.date, dataset.bucket)
        )
    others = set(dataset.coords) - {*dataset.dims, "date", "bucket"}
    dataset = dataset.reset_coords(others - set(dataset.indexes))
    if "sale" in dataset.dims:
        labels = _date_and_bucket_labels(dataset.sale_date, dataset.sale_bucket)
        sides = dataset.sale_side.values
        dataset = dataset.assign_coords(
            sale=_number_repeats(pd.Series(sides + " " + _strip_repeat_numbers(labels)))
        )
    return dataset


def _date_and_bucket_labels(dates: xr.DataArray, buckets: xr.DataArray) -> np.ndarray:
    days = np.datetime_as_string(dates.values, "D").astype(object)
    return _number_repeats(pd.Series(days + " " + buckets.values.astype(object)))


def _strip_repeat_numbers(labels: np.ndarray) -> np.ndarray:
    return pd.Series(labels).str.replace(r" #\d+$", "", regex=True).to_numpy(object)


def _number_repeats(labels: pd.Series) -> np.ndarray:
    repeat = labels.groupby(labels).cumcount()
    return labels.where(repeat == 0, labels + " #" + (repeat + 1).astype(str)).to_numpy(object)


def select_shared_labels(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both on the labels that they share. Scenarios are matched only if they are the same set."""
    shared = {
        dim: a.indexes[dim].intersection(b.indexes[dim], sort=False).to_numpy()
        for dim in a.indexes
        if dim in b.indexes and (dim != "scenario" or have_same_scenarios(a, b))
    }
    return a.sel(shared), b.sel(shared)


def have_same_scenarios(a: xr.Dataset, b: xr.Dataset) -> bool:
    if "scenario" not in a.dims or "scenario" not in b.dims:
        return False
    return (
        a.attrs.get("review_date") == b.attrs.get("review_date")
        and a.sizes["scenario"] == b.sizes["scenario"]
        and set(a.get_index("scenario")) == set(b.get_index("scenario"))
    )


def scenario_mean(dataset: xr.Dataset | Problem, array: xr.DataArray) -> xr.DataArray:
    """The probability-weighted mean, which can be compared between different trees."""
    if "scenario" not in array.dims:
        return array
    return (array * (dataset.probability / dataset.probability.values.sum())).sum("scenario")
