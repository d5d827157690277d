"""Documents for a scenario set, a plan and a frontier."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.settings import Options
from debtplan.models.costs import find_measure
from debtplan.models.indicators import has_indicators, indicators
from debtplan.planning.calendar import alternatives, calendar
from debtplan.report.assumptions import basis, breach_lines, money
from debtplan.report.document import (
    PERCENT,
    PRICE,
    RATE,
    TENTHS,
    TEXT,
    WHOLE,
    Document,
    Picture,
    Section,
    Table,
)
from debtplan.studies.stress import stress

_INDICATOR_ROWS = {
    "nominal": ("Nominal", WHOLE),
    "average_maturity": ("Average maturity, years", TENTHS),
    "duration": ("Modified duration, years", TENTHS),
    "yield_at_issue": ("Average yield at issue", RATE),
    "average_coupon": ("Average coupon", RATE),
    "annual_interest": ("Annual interest", WHOLE),
    "maturing_in_a_year": ("Share maturing in a year", PERCENT),
}


def _title(kind: str, dataset: xr.Dataset) -> str:
    day = dataset.attrs.get("review_date")
    return f"{kind} for {dataset.attrs.get('case', 'your scenarios')}" + (
        f" at {day}" if day else ""
    )


def sales_table(name: str, sales: pd.DataFrame) -> Table:
    return Table.of(
        name,
        {
            "Date": (sales.date, TEXT),
            "Bucket": (sales.bucket, TEXT),
            "Bond": (sales["name"], TEXT),
            "Cash": (sales.cash, WHOLE),
            "Nominal": (sales.nominal, WHOLE),
            "Price": (sales.price, PRICE),
        },
    )


def indicator_table(columns: dict[str, xr.DataArray]) -> Table:
    rows = {
        label: ([float(column.sel(indicator=key)) for column in columns.values()], spec)
        for key, (label, spec) in _INDICATOR_ROWS.items()
    }
    return Table.of_rows("indicators", ["Indicator", *columns], rows)


def _market_section(dataset: xr.Dataset) -> Section:
    if "lattice_rate" not in dataset or "yields" not in dataset:
        return Section("Rates", [])
    pictures = [
        Picture("curve_fit", dataset, "The last market curve, and the model's."),
        Picture("lattice_fan", dataset, "The short rate's lattice. Larger dots are likelier."),
    ]
    return Section("Rates", [*pictures], page_only=True)


def scenarios_document(scenarios: xr.Dataset) -> Document:
    sizes = scenarios.sizes
    counts = f"{sizes['auction']} auctions, {sizes['scenario']:,} scenarios, {sizes['bond']} bonds."
    remit = Table.of(
        "remit",
        {
            "Bucket": (scenarios.remit.values, TEXT),
            "Auctions": (
                [int((scenarios.bucket == b).sum()) for b in scenarios.remit.values],
                WHOLE,
            ),
            f"Amount, {money(scenarios)}": (scenarios.amount.values, WHOLE),
        },
    )
    return Document(
        _title("Scenarios", scenarios),
        [Section("Remit", [counts, remit]), _market_section(scenarios), basis(scenarios)],
        simulated=bool(scenarios.attrs.get("simulated")),
    )


def plan_document(plan: xr.Dataset, detailed: bool = True) -> Document:
    """`detailed` adds the sections that only a page or a workbook shows."""
    sales, attrs, unit = calendar(plan), plan.attrs, money(plan)
    firm, later, sold = (sales[sales.state == state] for state in ("firm", "open", "sold"))
    confidence = f"{100 * Options.from_attrs(attrs).confidence:g}%"
    maturity = np.nan
    if "years" in plan:
        weights = plan.cash * plan.probability
        maturity = float((weights * plan.years).sum()) / (float(weights.sum()) or np.nan)
    risk = {
        "Cash raised": ([sales.cash.sum()], WHOLE),
        "Expected cost": ([attrs["expected_cost"]], TENTHS),
        "Standard deviation": ([attrs["sd"]], TENTHS),
        f"VaR {confidence}, above the mean": ([attrs["var"]], TENTHS),
        f"CVaR {confidence}, above the mean": ([attrs["cvar"]], TENTHS),
        "Cost at risk (mean + 1.645 sd)": ([attrs["car"]], TENTHS),
        "Average maturity, years": ([maturity], TENTHS),
    }
    binding = plan.rule.values[plan.rule_state.values == "binds"].tolist()
    sections = [
        Section(
            f"Firm until the next review ({unit})",
            [
                sales_table("firm", firm)
                if len(firm)
                else "No auction falls before the next review."
            ],
        ),
        Section(
            "Later auctions, in the central scenario",
            [sales_table("later", later)] if len(later) else [],
        ),
        Section("What later decisions depend on", _dependence(plan) if len(later) else [], True),
        Section(f"Cost and risk ({unit})", [Table.of_rows("risk", ["Figure", "Value"], risk)]),
        Section("Rules", [f"Binding: {', '.join(binding) or 'none'}."]),
        Section("Broken by past sales, and not enforced", [*breach_lines(plan)]),
        Section("Already sold", [sales_table("sold", sold)] if len(sold) else [], page_only=True),
    ]
    if has_indicators(plan):
        found = indicators(plan)
        columns = {
            p.capitalize(): found.indicators.sel(portfolio=p) for p in found.portfolio.values
        }
        profile = Picture(
            "redemption_profile", found.assign_attrs(attrs), "Nominal due in each year."
        )
        sections.append(Section(f"Indicators ({unit})", [indicator_table(columns), profile]))
        if detailed and find_measure(attrs["cost"]):
            sections.append(stress_section(plan, stress(plan)))
    return Document(
        _title("Plan", plan),
        [*sections, _market_section(plan), basis(plan, attrs["proven_gap"])],
        {
            "expected_cost": (f"Expected cost, {unit}", attrs["expected_cost"], TENTHS),
            "cvar": (f"CVaR {confidence} above the mean", attrs["cvar"], TENTHS),
            "average_maturity": ("Average maturity, years", maturity, TENTHS),
            "proven_gap": ("Proven gap", attrs["proven_gap"], ".3%"),
        },
        bool(attrs.get("simulated")),
    )


def _dependence(plan: xr.Dataset) -> list[str | Table | Picture]:
    choices = alternatives(plan)
    if choices.empty:
        return [
            "One calendar serves every scenario: adapting to rates could save no more than the "
            "proven gap. Later auctions are still decided again at each review."
        ]
    table = Table.of(
        "alternatives",
        {
            "Date": (choices.date, TEXT),
            "Bucket": (choices.bucket, TEXT),
            "Bond": (choices["name"], TEXT),
            "Chance": (choices.chance, PERCENT),
            "Rates low": (choices.low, WHOLE),
            "Middle": (choices.middle, WHOLE),
            "High": (choices.high, WHOLE),
        },
    )
    return ["The cash expected from each bond, by where rates stand when it is decided.", table]


def stress_section(plan: xr.Dataset, shocks: pd.DataFrame) -> Section:
    table = Table.of(
        "stress",
        {
            "Shock": (shocks.index, TEXT),
            "Cost": (shocks.cost, TENTHS),
            "Change": (shocks.change, "+,.1f"),
        },
    )
    own = ", ".join(
        f"{k} {plan.attrs[v]:,.1f}" for k, v in (("sd", "sd"), ("VaR", "var"), ("CVaR", "cvar"))
    )
    return Section(
        f"The central calendar under shocks ({money(plan)})",
        [table, f"The model's own risk: {own}."],
    )


def frontier_document(frontier: xr.Dataset) -> Document:
    unit = money(frontier)
    table = Table.of(
        "frontier",
        {
            "CVaR": (frontier.cvar.values, TENTHS),
            "Expected cost": (frontier.expected_cost.values, TENTHS),
            "sd": (frontier.sd.values, TENTHS),
            "Average maturity": (frontier.average_maturity.values, TENTHS),
            "Proven gap": (frontier.proven_gap.values, ".3%"),
        },
    )
    picture = Picture("frontier", frontier, "Each plan is labelled with its average maturity.")
    return Document(
        _title("Frontier", frontier),
        [
            Section(f"From least risk to least cost ({unit})", [picture, table]),
            basis(frontier, float(frontier.proven_gap.max())),
        ],
        {
            "least_cost": (
                f"Least expected cost, {unit}",
                float(frontier.expected_cost.min()),
                TENTHS,
            ),
            "least_cvar": (f"Least CVaR found, {unit}", float(frontier.cvar.min()), TENTHS),
        },
        bool(frontier.attrs.get("simulated")),
    )
