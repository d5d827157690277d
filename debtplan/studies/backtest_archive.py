"""Assembling a back-test's archive from its costed sides and the plans of its reviews.

The archive holds no scenarios. It has every side's sales on `sale`, what each review expected on
`review`, the indicators of the plan and of the actual sales on `side`, and notes on the run.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.instruments.bills import classify_residual
from debtplan.instruments.registry import INSTRUMENTS, list_non_default_instruments
from debtplan.models.auctions.indicators import compute_indicators
from debtplan.models.auctions.measures import compute_short_rate_cost
from debtplan.phrases import format_list
from debtplan.problem.attributes import RESULT_ATTRS
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import Problem
from debtplan.studies.realised_sales import added_net_debt

# The array on `review` that holds each of these attributes of the reviews' plans.
_REVIEW_ARRAYS = {
    "expected_cost": "review_cost",
    "cvar": "review_cvar",
    "proven_gap": "review_gap",
}
# Debt to GDP starts this many days before the year, to take in the last monthly figure before it.
_ECONOMY_LEAD_DAYS = 31
_MAX_BONDS_NAMED = 3  # in the note on coupons that were known too early


class CostedSide(NamedTuple):
    """One side of a back-test, in the two forms that `realised_sales.cost_sales` gives."""

    sales: pd.DataFrame  # a row for each sale, with its cost
    as_plan: Problem  # a plan of one scenario, from which indicators can be computed


def assemble_backtest(
    case: Case,
    year: Problem,
    sides: Mapping[str, CostedSide],
    plans: list[Problem],
    notes: Sequence[str | Diagnostic],
) -> Problem:
    """Gather the results of a back-test into one problem, ready to be encoded.

    Parameters
    ----------
    case
        The case that was tested.
    year
        The realised year in which the plan's side was costed. It supplies the bonds and the remit
        as it stood at the year's end.
    sides
        The costed sides, by name.
    plans
        The plan of each review. The first supplies the rules, the options and other metadata.
    notes
        The notes that arose while the sides were made and costed.
    """
    first_plan = plans[0]
    rule_arrays = [name for name, array in first_plan.data.items() if array.dims == ("rule",)]
    data = xr.merge(
        [
            _build_sale_arrays(sides),
            _build_review_arrays(plans),
            _select_bonds_and_remit(year),
            first_plan.data[rule_arrays].drop_vars("rule_state"),
            _build_indicator_arrays(sides),
            _build_debt_to_gdp(case, sides),
        ],
        join="exact",
        compat="no_conflicts",
    )
    result = first_plan.with_data(data.sel(remit=first_plan.remit.values))
    if classify_residual(year).is_decision:
        result = result.assign(bill_cost=compute_short_rate_cost(year).item())

    # Remove the metadata that is true only of the first review's fit and solve.
    result = result.drop_attrs(*(key for key in RESULT_ATTRS if key != "solver_version"))
    result = result.with_meta(
        log_likelihood=None, digests={}, own_arrays=(), plan_notes=(), diagnostics=()
    )
    return result.with_notes(
        *case.notes,
        *notes,
        *_collect_review_notes(case, plans),
        *_describe_coupons(case, sides["plan"].sales),
    )


def _build_sale_arrays(sides: Mapping[str, CostedSide]) -> xr.Dataset:
    """Stack the sales of all sides on `sale`, with an array `sale_<column>` for each column."""
    table = pd.concat([side.sales.assign(side=name) for name, side in sides.items()])
    arrays = {}
    for name, column in table.items():
        is_float_or_date = column.dtype.kind in "fM"
        values = column.to_numpy() if is_float_or_date else column.to_numpy(object)
        arrays[f"sale_{name}"] = ("sale", values)
    return xr.Dataset(arrays)


def _build_review_arrays(plans: list[Problem]) -> xr.Dataset:
    """Return each review's expected cost, CVaR, proven gap and fitted rate model, on `review`."""
    figures = {
        array_name: ("review", [plan.attrs[attribute] for plan in plans])
        for attribute, array_name in _REVIEW_ARRAYS.items()
    }
    parameters = (("review", "parameter"), [plan.parameters.values for plan in plans])
    dates = np.array([plan.today for plan in plans], dtype="datetime64[ns]")
    return xr.Dataset(
        figures | {"parameters": parameters},
        coords={"review": dates, "parameter": plans[0].parameter.values},
    )


def _select_bonds_and_remit(year: Problem) -> xr.Dataset:
    """Return the arrays of the realised year that describe its bonds and its amounts."""
    names = ["name", "maturity", "outstanding", "amount"]
    names += [name for name, array in year.schema.items() if array.whole_remit and name in year]
    names += [instrument.name for instrument in list_non_default_instruments(year)]
    return year.data[names]


def _build_indicator_arrays(sides: Mapping[str, CostedSide]) -> xr.Dataset:
    """Return the debt indicators of the plan, and then of any actual sales, on `side`."""
    names = [name for name in ("plan", "actual") if name in sides]
    labels = xr.DataArray(np.array(names, dtype=object), dims="side")
    return xr.concat([compute_indicators(sides[name].as_plan) for name in names], labels)


def _build_debt_to_gdp(case: Case, sides: Mapping[str, CostedSide]) -> xr.Dataset:
    """Return net debt over GDP on (side, month), or nothing without an economy and actual sales.

    The actual side has the published figures. For the plan's side, what the actual sales added to
    net debt is replaced by what the plan's sales would have added, with both at curve prices.
    """
    if case.economy is None or "actual" not in sides:
        return xr.Dataset()
    is_in_year = case.economy.date.between(case.start - _ECONOMY_LEAD_DAYS, case.end + 1)
    economy = case.economy[is_in_year]
    months = economy.date.to_numpy("datetime64[ns]")

    added_by_plan = added_net_debt(sides["plan"].sales, months)
    added_by_actual = added_net_debt(sides["actual on curve"].sales, months)
    plan_ratio = (economy.net_debt + (added_by_plan - added_by_actual)) / economy.gdp
    actual_ratio = economy.net_debt / economy.gdp
    return xr.Dataset(
        {"debt_to_gdp": (("side", "month"), [plan_ratio, actual_ratio])}, coords={"month": months}
    )


def _collect_review_notes(case: Case, plans: list[Problem]) -> list[str]:
    """Return the notes of the reviews' plans, each prefixed with its review's date.

    Every note on a solve is kept. A note on the inputs is given only at the first review that
    makes it. Notes on blank coupons are left to `_describe_coupons`.
    """
    notes = []
    already_given = set(case.notes)
    for plan in plans:
        diagnostics = plan.without_notes(DiagnosticCode.BLANK_COUPON).meta.diagnostics
        input_notes = [note.text for note in diagnostics if note.text not in already_given]
        already_given.update(input_notes)
        notes += [f"{plan.today}: {note}" for note in (*plan.meta.plan_notes, *input_notes)]
    return notes


def _describe_coupons(case: Case, plan_sales: pd.DataFrame) -> list[str]:
    """Return notes on the coupons of new fixed-coupon bonds.

    A blank coupon is estimated afresh at each review, so only the one at which the bond was sold
    is reported. A stated coupon on a bond first issued during the year is knowledge of the future,
    which the reader is told of.
    """
    has_fixed_coupon = [INSTRUMENTS[name].interest.is_fixed for name in case.instruments]
    bonds = case.bonds[has_fixed_coupon]
    notes = []

    blank_names = bonds["name"][bonds.coupon.isna()]  # by bond id
    if len(blank_names):
        first_sales = plan_sales[plan_sales.bond.isin(blank_names.index)].drop_duplicates("bond")
        coupons = [
            f"{blank_names[sale.bond]} at {sale.coupon:.3%}" for sale in first_sales.itertuples()
        ]
        sold = format_list(coupons) if coupons else "no such bond"
        notes.append(
            "Each blank coupon is set at its bond's first auction, from that day's curve. "
            f"The plan sold {sold}."
        )

    is_new = bonds.first_issue.between(case.start, case.end)
    foreseen_names = bonds["name"][bonds.coupon.notna() & is_new].tolist()
    if foreseen_names:
        notes.append(
            f"The coupons of {format_list(foreseen_names, _MAX_BONDS_NAMED)} were not yet set when "
            "the year began, so earlier reviews knew that much of the future. Leave them blank to "
            "set each at auction."
        )
    return notes
