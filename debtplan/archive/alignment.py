"""Aligning two archives by label, so that like is compared with like.

An archive numbers its auctions and sales by position, and one extra auction shifts every later
number. Before two archives are compared, auctions are therefore relabelled by date and bucket, and
a back-test's sales by side, date and bucket. Bonds are already labelled by id. Scenarios can be
matched only between trees of the same size and review date, and otherwise an array is compared by
its probability-weighted mean.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.problem.problem import Problem


def label_by_identity(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its auctions and sales labelled by what they are, not by position.

    An auction becomes "2030-06-03 long", and a back-test's sale "plan 2030-06-03 long". A second
    one with the same label gets " #2". Coordinates that are not indexes become data variables, so
    that they are compared too, except for `date` and `bucket`, which are part of the label.
    """
    if "auction" in dataset.dims:
        dataset = dataset.set_coords(["date", "bucket"])
        if "auction" in dataset.indexes:
            # Two auctions of one day and bucket must get the same numbers in a shuffled copy.
            dataset = dataset.sortby("auction")
        auction_labels = _date_and_bucket_labels(dataset.date, dataset.bucket)
        dataset = dataset.assign_coords(auction=auction_labels)

    label_coords = {*dataset.dims, *dataset.indexes, "date", "bucket"}
    dataset = dataset.reset_coords(set(dataset.coords) - label_coords)

    if "sale" in dataset.dims:
        # Repeats are numbered within each side, so that one side's sales do not renumber another's.
        numbered = _date_and_bucket_labels(dataset.sale_date, dataset.sale_bucket)
        sale_labels = dataset.sale_side.values + " " + _strip_repeat_numbers(numbered)
        dataset = dataset.assign_coords(sale=_number_repeats(pd.Series(sale_labels)))
    return dataset


def _date_and_bucket_labels(dates: xr.DataArray, buckets: xr.DataArray) -> np.ndarray:
    """Return a unique label, such as "2030-06-03 long", for each pair of a date and a bucket."""
    days = np.datetime_as_string(dates.values, "D").astype(object)
    return _number_repeats(pd.Series(days + " " + buckets.values.astype(object)))


def _strip_repeat_numbers(labels: np.ndarray) -> np.ndarray:
    """Remove the suffixes, such as " #2", that `_number_repeats` adds."""
    return pd.Series(labels).str.replace(r" #\d+$", "", regex=True).to_numpy(object)


def _number_repeats(labels: pd.Series) -> np.ndarray:
    """Make labels unique by numbering the second and later occurrences of each.

    Examples
    --------
    >>> _number_repeats(pd.Series(["long", "short", "long"])).tolist()
    ['long', 'short', 'long #2']
    """
    occurrence = labels.groupby(labels).cumcount() + 1
    numbered = labels + " #" + occurrence.astype(str)
    return labels.where(occurrence == 1, numbered).to_numpy(object)


def select_shared_labels(old: xr.Dataset, new: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Return both datasets cut down to the labels that they share, in the same order.

    The `scenario` dimension is left alone unless `have_same_scenarios` holds, since scenario 3 of
    one tree has nothing to do with scenario 3 of another.
    """
    shared = {}
    for dim in old.indexes:
        if dim not in new.indexes:
            continue
        if dim == "scenario" and not have_same_scenarios(old, new):
            continue
        shared[dim] = old.indexes[dim].intersection(new.indexes[dim], sort=False).to_numpy()
    return old.sel(shared), new.sel(shared)


def have_same_scenarios(old: xr.Dataset, new: xr.Dataset) -> bool:
    """Return whether two datasets can be compared scenario by scenario.

    They can if they have the same review date and the same scenario labels, in any order.
    """
    if "scenario" not in old.dims or "scenario" not in new.dims:
        return False
    return (
        old.attrs.get("review_date") == new.attrs.get("review_date")
        and old.sizes["scenario"] == new.sizes["scenario"]
        and set(old.get_index("scenario")) == set(new.get_index("scenario"))
    )


def scenario_mean(dataset: xr.Dataset | Problem, array: xr.DataArray) -> xr.DataArray:
    """Return the mean of `array` over the scenarios, weighted by the dataset's probabilities.

    Means can be compared between different trees. The probabilities are normalised, since a user
    may have selected some of the scenarios. An array with no `scenario` dimension is returned as
    it is.
    """
    if "scenario" not in array.dims:
        return array
    weights = dataset.probability / dataset.probability.values.sum()
    return (array * weights).sum("scenario")
