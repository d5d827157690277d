"""A strategy read as tables: year by year, beside other mixes, and as the first year's remit."""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import (
    INDICATORS,
    compute_debt_indicators,
    compute_interest_sensitivities,
)
from debtplan.phrases import format_figure, format_list


def tabulate_years(s: xr.Dataset) -> pd.DataFrame:
    """Expected flows and indicators, for the years shown. `bills` is the change in their stock."""
    names = ["borrowing", "redemptions", "need", "interest", "debt", "bills"]
    table = s[names].weighted(s.probability).mean("scenario").to_dataframe()
    opening = float(s.outstanding.sum() + s.bills_outstanding)
    table = table.assign(
        start=s.start.values,
        gdp=s.gdp.values,
        bills=np.diff(table.bills, prepend=float(s.bills_outstanding)),
        interest_to_gdp=table.interest / s.gdp.values,
        debt_to_gdp=table.debt / s.gdp.values,
        average_rate=2 * table.interest / (table.debt + table.debt.shift(fill_value=opening)),
        **compute_debt_indicators(Accounts(s), s.cash.values, list(INDICATORS)),
    )
    return table[: s.attrs["years"]]


def tabulate_variants(s: xr.Dataset) -> pd.DataFrame:
    """Cost, CVaR, closing maturity, and each bucket's share of the bonds of the years shown."""
    if "variant" not in s.dims:
        return pd.DataFrame()
    cash = s.variant_cash.isel(year=slice(s.attrs["years"])).sum("year")
    table = s[["variant_cost", "variant_cvar", "variant_maturity", "variant_impact"]].to_dataframe()
    table.columns = pd.Index(["expected_cost", "cvar", "average_maturity", "price_impact"])
    return table.assign(mix=(cash / cash.sum("bucket")).to_pandas().to_dict("records"))


def tabulate_rate_shocks(s: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(compute_interest_sensitivities(s), s.year.values)[: s.attrs["years"]]


def draft_first_remit(s: xr.Dataset) -> tuple[list[str], str]:
    """Lines of case.toml with the first year's mix, and what was done to make them fit."""
    cash, remark = s.cash.values[0], "These are the first year's whole sales of bonds."
    amounts = cash.round()
    if "total_amount" in s and cash.any():
        total, steps = float(s.total_amount), s.increment.values
        least, most = (
            np.ceil(s.calendar_min.values / steps) * steps,
            s.calendar_max.values // steps * steps,
        )
        wanted = total * (cash / cash.sum() + 1e-9)
        amounts = wanted
        if least.sum() < total < most.sum():
            scales = np.sort(np.r_[least / wanted, most / wanted])
            totals = np.outer(scales, wanted).clip(least, most).sum(axis=1)
            amounts = (np.interp(total, totals, scales) * wanted).clip(least, most)
        held = s.bucket.values[
            ((amounts == least) | (amounts == most)) & (abs(amounts - wanted) > 1)
        ]
        amounts = _round_to_increments(amounts, steps, total)
        remark = (
            f"The year's bonds raise {cash.sum():,.0f}. These amounts scale their mix to the "
            f"remit's {format_figure(total)}, in place of any ranges, and leave bills as they are."
        )
        if len(held):
            remark += f" The shares differ, as the calendar limits {format_list(held.tolist())}."
    lines = []
    for name, amount in zip(s.bucket.values, amounts, strict=True):
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)
        lines += [f"[buckets.{key}]", f"amount = {amount:.10g}"]
    return lines, remark


def _round_to_increments(amounts: np.ndarray, steps: np.ndarray, total: float) -> np.ndarray:
    """Rounded down, and then up again where most was lost, until they come to the total."""
    rounded = np.floor(amounts / steps + 1e-6) * steps
    for bucket in np.argsort(rounded - amounts):
        rounded[bucket] += np.clip(round(total - rounded.sum(), 6), 0, steps[bucket])
    return rounded
