"""Documents for a scenario set, a plan and a frontier."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.instruments.registry import NON_DEFAULT_INSTRUMENTS
from debtplan.models.auctions.indicators import compute_indicators, has_indicators
from debtplan.models.auctions.measures import find_built_in_measure
from debtplan.models.auctions.valuation import PROGRAMME_FIGURES, compute_programme_figures
from debtplan.models.reconciliation import (
    EDITED,
    mark_dominated,
    read_plan_result,
    read_result,
    reconcile_once,
)
from debtplan.phrases import format_money_unit
from debtplan.planning.calendar import find_central_scenario, list_sales, tabulate_alternatives
from debtplan.planning.issuance_pattern import diagnose_issuance_pattern, tabulate_rule_costs
from debtplan.planning.out_of_sample import diagnose_overfitting, read_or_compute_out_of_sample
from debtplan.problem.codec import decode, encode
from debtplan.problem.problem import Problem
from debtplan.report.assumptions import build_assumptions_section, list_breach_lines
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
from debtplan.scenarios.sales import compute_realised_price
from debtplan.studies.stress import stress

UNCHECKED_NOTE = (
    "Not known, since the archive was edited. `debtplan check` tests a plan or its sales."
)
_DOMINATED_NOTE = (
    "A dominated point only burns money: another is cheaper on average and no dearer in the tail. "
    "It narrows the spread by paying more in good times. --cvar-of total gives no such points."
)
_NO_SHOCK_NOTE = (
    "With no shock, it is the cost on one path, which differs a little from the expected."
)
_INDICATOR_ROWS = {
    "nominal": ("Nominal", WHOLE),
    "with_indexation": ("Nominal with indexation", WHOLE),
    **{f"{each.name}_share": (f"Share {each.label}", PERCENT) for each in NON_DEFAULT_INSTRUMENTS},
    "average_maturity": ("Average maturity, years", TENTHS),
    "duration": ("Modified duration, years", TENTHS),
    "yield_at_issue": ("Average yield at issue", RATE),
    "average_coupon": ("Average coupon", RATE),
    "annual_interest": ("Annual interest", WHOLE),
    "maturing_in_a_year": ("Share maturing in a year", PERCENT),
    "bills": ("Bills, not counted above", WHOLE),
}


def _compose_title(kind: str, dataset: xr.Dataset) -> str:
    day = dataset.attrs.get("review_date")
    return f"{kind} for {dataset.attrs.get('case', 'your scenarios')}" + (
        f" at {day}" if day else ""
    )


def build_sales_table(name: str, sales: pd.DataFrame) -> Table:
    return Table.from_columns(
        name,
        {
            "Date": (sales.date, TEXT),
            "Bucket": (sales.bucket, TEXT),
            "Bond": (sales["name"], TEXT),
            "Cash": (sales.cash, WHOLE),
            "Nominal": (sales.nominal, WHOLE),
            "Price": (compute_realised_price(sales), PRICE),
            **({"Index ratio": (sales.index_ratio, ".4f")} if "index_ratio" in sales else {}),
        },
    )


def build_indicator_table(columns: dict[str, xr.DataArray]) -> Table:
    rows = {
        label: ([float(column.sel(indicator=key)) for column in columns.values()], spec)
        for key, (label, spec) in _INDICATOR_ROWS.items()
        if all(key in column.indicator for column in columns.values())
    }
    return Table.from_rows("indicators", ["Indicator", *columns], rows)


def _build_rates_section(dataset: xr.Dataset) -> Section:
    if any(name not in dataset for name in ("yields", "fitted_yield", "short_rate")):
        return Section("Rates", [])
    fan = "The short rate's lattice. Larger dots are likelier."
    fan = fan if "lattice_rate" in dataset else "How each may move from what is expected."
    pictures = [
        Picture("curve_fit", dataset, "The last market curve, and the model's."),
        Picture("lattice_fan", dataset, fan),
    ]
    return Section("Rates", [*pictures], page_only=True)


def build_scenarios_document(scenarios: xr.Dataset) -> Document:
    problem, sizes = decode(scenarios), scenarios.sizes
    free = problem.free_split
    counts = f"{sizes['auction']} auctions, {sizes['scenario']:,} scenarios, {sizes['bond']} bonds."
    remit = Table.from_columns(
        "remit",
        {
            "Bucket": (scenarios.remit.values, TEXT),
            "Auctions": (
                [int((scenarios.bucket == b).sum()) for b in scenarios.remit.values],
                WHOLE,
            ),
            f"Amount, {format_money_unit(scenarios.attrs)}": (scenarios.amount.values, WHOLE),
            **({"Up to": (problem.amount_max.values, WHOLE)} if free else {}),
        },
    )
    if free:
        counts += f" The buckets raise {float(problem.total_amount):,.0f} in all."
    return Document(
        _compose_title("Scenarios", scenarios),
        [
            Section("Remit", [counts, remit]),
            _build_rates_section(scenarios),
            build_assumptions_section(scenarios),
        ],
        simulated=bool(scenarios.attrs.get("simulated")),
    )


def build_plan_document(plan: xr.Dataset, detailed: bool = True) -> Document:
    """`detailed` adds the sections that only a page or a workbook shows."""
    with reconcile_once(plan) as checked:
        return _build_plan_document(checked, detailed)


def _build_plan_document(plan: xr.Dataset, detailed: bool) -> Document:
    solved, attrs, unit = read_plan_result(plan), plan.attrs, format_money_unit(plan.attrs)
    sales = list_sales(solved)
    firm, later, sold = (sales[sales.state == state] for state in ("firm", "open", "sold"))
    confidence = f"{100 * Options.from_attrs(attrs).confidence:g}%"
    maturity = np.nan
    if "years" in plan:
        weights = plan.cash.dot(plan.probability)
        maturity = float((weights * plan.years).sum()) / (float(weights.sum()) or np.nan)
    binding = plan.rule.values[plan.rule_state.values == "binds"].tolist()
    review = attrs.get("next_review", "")
    until = f", on {review}" if "" < review <= attrs.get("end", "") else ""
    shocked = detailed and has_indicators(plan) and find_built_in_measure(decode(plan))
    sections = [
        Section(
            f"What to sell next ({unit})",
            [f"Firm until the next review{until}.", build_sales_table("firm", firm)]
            if len(firm)
            else ["No sale is firm before the next review."],
        ),
        Section(f"Cost and risk ({unit})", _build_cost_and_risk_section(plan, maturity)),
        *([build_stress_section(plan, stress(plan))] if shocked else []),
        build_rule_costs_section(plan),
        Section(
            "Later auctions, in the central scenario",
            [build_sales_table("later", later)] if len(later) else [],
        ),
        Section(
            "Cash by maturity, and sizes through the year",
            _build_pattern_section(plan),
            page_only=True,
        ),
        Section(
            "What later decisions depend on",
            _describe_alternatives(solved) if len(later) else [],
            True,
        ),
        Section(
            "Rules",
            [
                UNCHECKED_NOTE
                if attrs["status"] == EDITED
                else f"Binding: {', '.join(binding) or 'none'}.",
                *diagnose_issuance_pattern(solved),
            ],
        ),
        _build_breaches_section(plan),
        Section(
            "Already sold", [build_sales_table("sold", sold)] if len(sold) else [], page_only=True
        ),
    ]
    if has_indicators(plan):
        found = compute_indicators(solved)
        columns = {
            p.capitalize(): found.indicators.sel(portfolio=p) for p in found.portfolio.values
        }
        profile = Picture(
            "redemption_profile", found.assign_attrs(attrs), "Nominal due in each year."
        )
        sections.append(Section(f"Indicators ({unit})", [build_indicator_table(columns), profile]))
    return Document(
        _compose_title("Plan", plan),
        [
            *sections,
            _build_rates_section(plan),
            build_assumptions_section(plan, attrs["proven_gap"]),
        ],
        {
            "expected_cost": (f"Expected cost, {unit}", attrs["expected_cost"], TENTHS),
            "cvar": (f"CVaR {confidence} above the mean", attrs["cvar"], TENTHS),
            "average_maturity": ("Average maturity, years", maturity, TENTHS),
            "proven_gap": ("Proven gap", attrs["proven_gap"], ".3%"),
        },
        bool(attrs.get("simulated")),
    )


def _build_cost_and_risk_section(plan: xr.Dataset, maturity: float) -> list[str | Table | Picture]:
    solved, attrs, fresh = read_plan_result(plan), plan.attrs, read_or_compute_out_of_sample(plan)
    confidence = f"{100 * Options.from_attrs(attrs).confidence:g}%"
    figures = {
        "expected_cost": "Expected cost",
        "sd": "Standard deviation",
        "var": f"VaR {confidence}, above the mean",
        "cvar": f"CVaR {confidence}, above the mean",
        "car": "Cost at risk (mean + 1.645 sd)",
    }
    rows = {
        **_build_cash_rows(solved),
        **{
            PROGRAMME_FIGURES[key][0]: ([value.item()], PROGRAMME_FIGURES[key][1])
            for key, value in compute_programme_figures(solved, solved.cash).items()
        },
        **_build_shortfall_rows(solved),
        **{label: ([attrs[key], fresh.get(key)], TENTHS) for key, label in figures.items()},
        "Average maturity, years": ([maturity], TENTHS),
    }
    headings = ["Figure", "Value", *([f"On {fresh['paths']:,} fresh paths"] if fresh else [])]
    rows = {k: ([*values, np.nan][: len(headings) - 1], spec) for k, (values, spec) in rows.items()}
    return [Table.from_rows("risk", headings, rows), *diagnose_overfitting(plan, fresh)]


def _build_cash_rows(plan: Problem) -> dict[str, tuple[list[float], str]]:
    raised = plan.cash.sum(["auction", "bond"]).values
    expected = [plan.probability.values @ raised], WHOLE
    if np.ptp(raised) < 0.5:
        return {"Cash raised": expected}
    return {
        "Cash raised, expected": expected,
        "Cash raised, central scenario": ([raised[find_central_scenario(plan)]], WHOLE),
    }


def _build_shortfall_rows(plan: Problem) -> dict[str, tuple[list[float], str]]:
    if "bill_change" in plan and np.ptp(change := plan.bill_change.values) >= 0.5:
        return {
            "Change in bills, least": ([change.min()], WHOLE),
            "Change in bills, most": ([change.max()], WHOLE),
        }
    if "shortfall" not in plan:
        return {}
    short = plan.shortfall.values
    return {
        "Shortfall at the short rate, expected": ([plan.probability.values @ short], WHOLE),
        "Largest shortfall": ([max(short.max(), 0)], WHOLE),
        "Largest excess": ([max(-short.min(), 0)], WHOLE),
    }


def _build_pattern_section(plan: xr.Dataset) -> list[str | Table | Picture]:
    if "years" not in plan:
        return []
    return [
        Picture("cash_by_maturity", plan, "Cash raised by years to run, in the central scenario."),
        Picture("sizes", plan, "Each auction's size, in the central scenario."),
    ]


def build_rule_costs_section(plan: xr.Dataset) -> Section:
    title = f"What the rules cost ({format_money_unit(plan.attrs)})"
    solved = decode(plan)
    if "worth_of" not in solved:
        return Section(title, [])
    costs, point = tabulate_rule_costs(solved), float(solved.basis_point)
    columns = {
        "Rule": (costs.index, TEXT),
        "At least": (costs.least, TENTHS),
        "At most": (costs.most, TENTHS),
    }
    meaning = "Each is what dropping that rule alone would save, so they do not add up."
    if np.isfinite(point):
        columns |= {
            "At least, bp": (costs.bp_least, TENTHS),
            "At most, bp": (costs.bp_most, TENTHS),
        }
        meaning += f" A basis point on every yield at issue costs {point:,.1f}."
    return Section(
        title,
        [
            Picture(
                "rule_costs", plan, "The dark bar is proven; the cost may reach the light one."
            ),
            Table.from_columns("rule costs", columns),
            f"{meaning} A smaller --gap narrows them. Dropping funding would only raise less.",
        ],
    )


def _describe_alternatives(plan: Problem) -> list[str | Table | Picture]:
    """Show how later sales depend on rates, or say that one calendar serves every scenario."""
    choices = tabulate_alternatives(plan)
    if choices.empty:
        could_adapt = (plan.node != plan.node.isel(scenario=0)).any()
        proof = ": adapting to rates could save no more than the proven gap"
        return [
            "One calendar serves every scenario"
            f"{proof if could_adapt and np.isfinite(plan.attrs['proven_gap']) else ''}. "
            "Later auctions are still decided again at each review."
        ]
    table = Table.from_columns(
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
    return [
        f"The {plan.meta.size_unit} expected of each bond, by where rates stand when it is "
        "decided.",
        table,
    ]


def build_stress_section(plan: xr.Dataset, shocks: pd.DataFrame) -> Section:
    table = Table.from_columns(
        "stress",
        {
            "Shock": (shocks.index, TEXT),
            "Cost": (shocks.cost, TENTHS),
            "Change": (shocks.change, "+,.1f"),
        },
    )
    dated = []
    if shocks.attrs["replays"]:
        dated.append("A dated row replays the curve's moves over that year.")
    risk = read_result(plan).attrs
    own = ", ".join(
        f"{k} {risk[v]:,.1f}" for k, v in (("sd", "sd"), ("VaR", "var"), ("CVaR", "cvar"))
    )
    return Section(
        f"What could go wrong: the central calendar under shocks ({format_money_unit(plan.attrs)})",
        [table, *dated, _NO_SHOCK_NOTE, f"The model's own risk: {own}."],
    )


def build_frontier_document(frontier: xr.Dataset) -> Document:
    found = mark_dominated(read_result(frontier))
    frontier, dominated = encode(found), found["dominated"].values
    unit = format_money_unit(frontier.attrs)
    table = Table.from_columns(
        "frontier",
        {
            "CVaR": (frontier.cvar.values, TENTHS),
            "Expected cost": (frontier.expected_cost.values, TENTHS),
            "sd": (frontier.sd.values, TENTHS),
            "Average maturity": (frontier.average_maturity.values, TENTHS),
            **{
                PROGRAMME_FIGURES[key][0]: (value.values, PROGRAMME_FIGURES[key][1])
                for key, value in compute_programme_figures(found, found["point_cash"]).items()
            },
            "Proven gap": (frontier.proven_gap.values, ".3%"),
            **({"Dominated": (np.where(dominated, "yes", ""), TEXT)} if dominated.any() else {}),
        },
    )
    picture = Picture("frontier", frontier, "Each plan is labelled with its average maturity.")
    return Document(
        _compose_title("Frontier", frontier),
        [
            Section(
                f"From least risk to least cost ({unit})",
                [picture, table, *[_DOMINATED_NOTE] * bool(dominated.any())],
            ),
            build_assumptions_section(frontier, float(frontier.proven_gap.max())),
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


def _build_breaches_section(plan: xr.Dataset) -> Section:
    lines = list_breach_lines(plan)
    if lines:
        lines.append("A plan breaks a rule only if it is soft, or if the past leaves no choice.")
    return Section("Rules that are broken", [*lines])
