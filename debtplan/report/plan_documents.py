"""Build the documents of a scenario set, a plan and a frontier.

A plan's report opens with what a committee asks first: what to sell next, what it costs, what
could go wrong, and what the rules cost. A section that does not apply is given no blocks, and is
then not shown.
"""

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
from debtplan.phrases import format_count, format_money_unit
from debtplan.planning.calendar import find_central_scenario, list_sales, tabulate_alternatives
from debtplan.planning.issuance_pattern import diagnose_issuance_pattern, tabulate_rule_costs
from debtplan.planning.out_of_sample import diagnose_overfitting, read_or_compute_out_of_sample
from debtplan.problem.codec import decode, encode
from debtplan.problem.problem import Problem
from debtplan.report.assumptions import build_assumptions_section, list_breach_lines
from debtplan.report.document import (
    FINE_PERCENT,
    PERCENT,
    PRICE,
    RATE,
    TENTHS,
    TEXT,
    WHOLE,
    Block,
    Column,
    Document,
    Headline,
    Picture,
    Row,
    Section,
    Table,
)
from debtplan.scenarios.sales import compute_realised_price
from debtplan.studies.stress import stress

UNCHECKED_NOTE = (
    "The archive was edited after it was solved, so it is not known which rules are kept. "
    "Run `debtplan check` to test a plan or its sales."
)
_DOMINATED_NOTE = (
    "A plan is dominated if another costs less on average, and no more in the worst scenarios. "
    "Such a plan lowers its CVaR only by paying more in good scenarios, which raises the mean "
    "that CVaR is measured from. With --cvar-of total, no plan is dominated."
)
_NO_SHOCK_NOTE = (
    "The row with no shock is the cost on a single path of rates, so it differs a little from "
    "the expected cost."
)
# In millions. Amounts are shown to the nearest million, so a smaller range would not be seen.
_VISIBLE_RANGE = 0.5
# The label and the format of each indicator, in the order of the table's rows.
_INDICATOR_ROWS = {
    "nominal": ("Nominal", WHOLE),
    "with_indexation": ("Nominal with indexation", WHOLE),
    **{
        f"{instrument.name}_share": (f"Share {instrument.label}", PERCENT)
        for instrument in NON_DEFAULT_INSTRUMENTS
    },
    "average_maturity": ("Average maturity, years", TENTHS),
    "duration": ("Modified duration, years", TENTHS),
    "yield_at_issue": ("Average yield at issue", RATE),
    "average_coupon": ("Average coupon", RATE),
    "annual_interest": ("Annual interest", WHOLE),
    "maturing_in_a_year": ("Share maturing in a year", PERCENT),
    "bills": ("Bills, not counted above", WHOLE),
}


def build_scenarios_document(scenarios: xr.Dataset) -> Document:
    """Return the document of a scenario set: its size, its remit, its rates and its assumptions."""
    problem = decode(scenarios)
    sizes = scenarios.sizes
    buckets = scenarios.remit.values
    auction_counts = [int((scenarios.bucket == bucket).sum()) for bucket in buckets]

    scenario_noun = "scenario" if sizes["scenario"] == 1 else "scenarios"
    summary = (
        f"The set has {format_count(sizes['auction'], 'auction')}, "
        f"{sizes['scenario']:,} {scenario_noun} and {format_count(sizes['bond'], 'bond')}."
    )
    columns: dict[str, Column] = {
        "Bucket": (buckets, TEXT),
        "Auctions": (auction_counts, WHOLE),
        f"Amount, {format_money_unit(scenarios.attrs)}": (scenarios.amount.values, WHOLE),
    }
    if problem.free_split:
        columns["Up to"] = (problem.amount_max.values, WHOLE)
        summary += f" The buckets raise {float(problem.total_amount):,.0f} in all."

    sections = [
        Section("Remit", [summary, Table.from_columns("remit", columns)]),
        _build_rates_section(scenarios),
        build_assumptions_section(scenarios),
    ]
    simulated = bool(scenarios.attrs.get("simulated"))
    return Document(_compose_title("Scenarios", scenarios), sections, simulated=simulated)


def build_plan_document(plan: xr.Dataset, detailed: bool = True) -> Document:
    """Return the document of a plan.

    `detailed` adds a stress test, which a page and a workbook have but the `plan` command omits.
    """
    with reconcile_once(plan) as reconciled:
        return _build_plan_document(reconciled, detailed)


def _build_plan_document(plan: xr.Dataset, detailed: bool) -> Document:
    """Return the document of a plan whose stored figures are already reconciled with its arrays."""
    attrs = plan.attrs
    problem = read_plan_result(plan)
    sales = list_sales(problem)
    later_sales = sales[sales.state == "open"]
    past_sales = sales[sales.state == "sold"]
    average_maturity = _compute_average_maturity(plan)

    sections = [
        _build_firm_sales_section(plan, sales[sales.state == "firm"]),
        _build_cost_and_risk_section(plan, average_maturity),
    ]
    # A stress test costs the sales again, and an archive cannot run a user-defined measure.
    if detailed and has_indicators(plan) and find_built_in_measure(decode(plan)):
        sections.append(build_stress_section(plan, stress(plan)))
    sections.append(build_rule_costs_section(plan))
    if len(later_sales):
        table = build_sales_table("later", later_sales)
        sections.append(Section("Later auctions, in the central scenario", [table]))
    sections.append(_build_pattern_section(plan))
    if len(later_sales):
        alternatives = _describe_alternatives(problem)
        sections.append(Section("What later decisions depend on", alternatives, page_only=True))
    advice = diagnose_issuance_pattern(problem)
    sections.append(Section("Rules", [_name_binding_rules(plan), *advice]))
    sections.append(_build_breaches_section(plan))
    if len(past_sales):
        table = build_sales_table("sold", past_sales)
        sections.append(Section("Already sold", [table], page_only=True))
    if has_indicators(plan):
        sections.append(_build_indicators_section(plan, problem))
    sections.append(_build_rates_section(plan))
    sections.append(build_assumptions_section(plan, attrs["proven_gap"]))

    unit = format_money_unit(attrs)
    confidence = _format_confidence(plan)
    headlines = {
        "expected_cost": Headline(f"Expected cost, {unit}", attrs["expected_cost"], TENTHS),
        "cvar": Headline(f"CVaR {confidence} above the mean", attrs["cvar"], TENTHS),
        "average_maturity": Headline("Average maturity, years", average_maturity, TENTHS),
        "proven_gap": Headline("Proven gap", attrs["proven_gap"], FINE_PERCENT),
    }
    simulated = bool(attrs.get("simulated"))
    return Document(_compose_title("Plan", plan), sections, headlines, simulated)


def build_frontier_document(frontier: xr.Dataset) -> Document:
    """Return the document of a frontier: the cost and risk of each plan, drawn and tabulated."""
    problem = mark_dominated(read_result(frontier))
    frontier = encode(problem)
    unit = format_money_unit(frontier.attrs)

    blocks: list[Block] = [
        Picture("frontier", frontier, "Each plan is labelled with its average maturity."),
        _tabulate_frontier(problem),
    ]
    if problem["dominated"].values.any():
        blocks.append(_DOMINATED_NOTE)
    sections = [
        Section(f"From least risk to least cost ({unit})", blocks),
        build_assumptions_section(frontier, float(frontier.proven_gap.max())),
    ]
    lowest_cost = float(frontier.expected_cost.min())
    lowest_cvar = float(frontier.cvar.min())
    headlines = {
        "least_cost": Headline(f"Least expected cost, {unit}", lowest_cost, TENTHS),
        "least_cvar": Headline(f"Least CVaR found, {unit}", lowest_cvar, TENTHS),
    }
    simulated = bool(frontier.attrs.get("simulated"))
    return Document(_compose_title("Frontier", frontier), sections, headlines, simulated)


def build_sales_table(name: str, sales: pd.DataFrame) -> Table:
    """Return a table with a row for each sale, at the price that it fetches after price impact."""
    columns: dict[str, Column] = {
        "Date": (sales.date, TEXT),
        "Bucket": (sales.bucket, TEXT),
        "Bond": (sales["name"], TEXT),
        "Cash": (sales.cash, WHOLE),
        "Nominal": (sales.nominal, WHOLE),
        "Price": (compute_realised_price(sales), PRICE),
    }
    if "index_ratio" in sales:
        columns["Index ratio"] = (sales.index_ratio, ".4f")
    return Table.from_columns(name, columns)


def build_indicator_table(columns: dict[str, xr.DataArray]) -> Table:
    """Return a table with a row for each indicator that every one of the `columns` has.

    `columns` maps a heading, such as `Opening stock`, to that portfolio's values on (indicator).
    """
    rows: dict[str, Row] = {}
    for key, (label, spec) in _INDICATOR_ROWS.items():
        if all(key in column.indicator for column in columns.values()):
            values = [float(column.sel(indicator=key)) for column in columns.values()]
            rows[label] = (values, spec)
    return Table.from_rows("indicators", ["Indicator", *columns], rows)


def build_stress_section(plan: xr.Dataset, shocks: pd.DataFrame) -> Section:
    """Return the section on a stress test. `shocks` is the table that `stress` gave for `plan`."""
    columns = {
        "Shock": (shocks.index, TEXT),
        "Cost": (shocks.cost, TENTHS),
        "Change": (shocks.change, "+,.1f"),
    }
    blocks: list[Block] = [Table.from_columns("stress", columns)]
    if shocks.attrs["replays"]:
        blocks.append(
            "A row with a date replays the moves of the yield curve over the year that began on "
            "that date."
        )
    blocks.append(_NO_SHOCK_NOTE)
    risk = read_result(plan).attrs
    blocks.append(
        f"For comparison, the plan's own scenarios give a standard deviation of {risk['sd']:,.1f}, "
        f"a VaR of {risk['var']:,.1f} and a CVaR of {risk['cvar']:,.1f}."
    )
    unit = format_money_unit(plan.attrs)
    return Section(f"What could go wrong: the central calendar under shocks ({unit})", blocks)


def build_rule_costs_section(plan: xr.Dataset) -> Section:
    """Return the section on each rule's cost, which is empty unless `worth --of rules` was run."""
    title = f"What the rules cost ({format_money_unit(plan.attrs)})"
    problem = decode(plan)
    if "worth_of" not in problem:
        return Section(title, [])

    costs = tabulate_rule_costs(problem)
    columns = {
        "Rule": (costs.index, TEXT),
        "At least": (costs.least, TENTHS),
        "At most": (costs.most, TENTHS),
    }
    sentences = [
        "A rule's cost is what dropping that rule alone would save, so the costs do not add up.",
        "Each is proven to lie in the range shown, and a smaller --gap narrows the range.",
    ]
    basis_point_cost = float(problem.basis_point)
    if np.isfinite(basis_point_cost):
        columns["At least, bp"] = (costs.bp_least, TENTHS)
        columns["At most, bp"] = (costs.bp_most, TENTHS)
        sentences.append(
            "For scale, a rise of one basis point (bp) in every yield at issue would cost "
            f"{basis_point_cost:,.1f}."
        )
    sentences.append(
        "The rule funding is left out, because dropping it would only raise less cash."
    )

    caption = "Each rule costs at least its dark bar, and at most its light one."
    table = Table.from_columns("rule costs", columns)
    return Section(title, [Picture("rule_costs", plan, caption), table, " ".join(sentences)])


def _compose_title(kind: str, dataset: xr.Dataset) -> str:
    """Return a title such as `Plan for example at 2030-04-01`."""
    title = f"{kind} for {dataset.attrs.get('case', 'your scenarios')}"
    review_date = dataset.attrs.get("review_date")
    return f"{title} at {review_date}" if review_date else title


def _format_confidence(plan: xr.Dataset) -> str:
    """Return the confidence level of VaR and CVaR, as in `95%`."""
    return f"{100 * Options.from_attrs(plan.attrs).confidence:g}%"


def _compute_average_maturity(plan: xr.Dataset) -> float:
    """Return the years to maturity of the year's sales, weighted by their expected cash.

    It is NaN if the plan raises nothing, or does not know its bonds' maturities.
    """
    if "years" not in plan:
        return np.nan
    expected_cash = plan.cash.dot(plan.probability)  # (auction, bond)
    total_cash = float(expected_cash.sum())
    if total_cash == 0:
        return np.nan
    return float((expected_cash * plan.years).sum()) / total_cash


def _build_firm_sales_section(plan: xr.Dataset, firm_sales: pd.DataFrame) -> Section:
    """Return the section on the sales that are to be made before the next review."""
    title = f"What to sell next ({format_money_unit(plan.attrs)})"
    if not len(firm_sales):
        return Section(title, ["No sale is firm before the next review."])

    review = "the next review"
    next_review = plan.attrs.get("next_review", "")
    if next_review and next_review <= plan.attrs.get("end", ""):  # ISO dates sort as text
        review += f", on {next_review}"
    introduction = f"These sales are the same in every scenario, and are firm until {review}."
    return Section(title, [introduction, build_sales_table("firm", firm_sales)])


def _build_cost_and_risk_section(plan: xr.Dataset, average_maturity: float) -> Section:
    """Return the section on a plan's cash, cost and risk, beside any out-of-sample figures."""
    problem = read_plan_result(plan)
    out_of_sample = read_or_compute_out_of_sample(plan)
    confidence = _format_confidence(plan)
    risk_labels = {
        "expected_cost": "Expected cost",
        "sd": "Standard deviation",
        "var": f"VaR {confidence}, above the mean",
        "cvar": f"CVaR {confidence}, above the mean",
        "car": "Cost at risk (mean + 1.645 sd)",
    }

    rows = _build_cash_rows(problem)
    for key, value in compute_programme_figures(problem, problem.cash).items():
        label, spec = PROGRAMME_FIGURES[key]
        rows[label] = ([value.item()], spec)
    rows |= _build_shortfall_rows(problem)
    for key, label in risk_labels.items():
        rows[label] = ([plan.attrs[key]], TENTHS)
    rows["Average maturity, years"] = ([average_maturity], TENTHS)

    headings = ["Figure", "Value"]
    if out_of_sample:
        headings.append(f"On {out_of_sample['paths']:,} fresh paths")
        by_label = {label: out_of_sample[key] for key, label in risk_labels.items()}
        for label, (values, spec) in rows.items():
            rows[label] = ([*values, by_label.get(label, np.nan)], spec)

    table = Table.from_rows("risk", headings, rows)
    title = f"Cost and risk ({format_money_unit(plan.attrs)})"
    return Section(title, [table, *diagnose_overfitting(plan, out_of_sample)])


def _build_cash_rows(plan: Problem) -> dict[str, Row]:
    """Return the row of the cash raised, or two rows if that differs between scenarios."""
    cash = plan.cash.sum(["auction", "bond"]).values  # (scenario,)
    expected_cash = plan.probability.values @ cash
    if np.ptp(cash) < _VISIBLE_RANGE:
        return {"Cash raised": ([expected_cash], WHOLE)}
    return {
        "Cash raised, expected": ([expected_cash], WHOLE),
        "Cash raised, central scenario": ([cash[find_central_scenario(plan)]], WHOLE),
    }


def _build_shortfall_rows(plan: Problem) -> dict[str, Row]:
    """Return rows on the cash that the bonds leave to be raised, where scenarios differ in that.

    Bills raise it if the plan has them. Otherwise it is a shortfall, or an excess if negative.
    """
    if "bill_change" in plan:
        bill_change = plan.bill_change.values  # (scenario,)
        if np.ptp(bill_change) >= _VISIBLE_RANGE:
            return {
                "Change in bills, least": ([bill_change.min()], WHOLE),
                "Change in bills, most": ([bill_change.max()], WHOLE),
            }
    if "shortfall" not in plan:
        return {}
    shortfall = plan.shortfall.values  # (scenario,)
    return {
        "Shortfall at the short rate, expected": ([plan.probability.values @ shortfall], WHOLE),
        "Largest shortfall": ([max(shortfall.max(), 0)], WHOLE),
        "Largest excess": ([max(-shortfall.min(), 0)], WHOLE),
    }


def _build_pattern_section(plan: xr.Dataset) -> Section:
    """Return the pictures that show any hole in the maturities sold, or swing in auction sizes."""
    title = "Cash by maturity, and sizes through the year"
    if "years" not in plan:
        return Section(title, [])
    pictures = [
        Picture(
            "cash_by_maturity", plan, "Cash raised by years to maturity, in the central scenario."
        ),
        Picture("sizes", plan, "Each auction's size, in the central scenario."),
    ]
    return Section(title, pictures, page_only=True)


def _describe_alternatives(plan: Problem) -> list[Block]:
    """Show how later sales depend on rates, or say that one calendar serves every scenario."""
    alternatives = tabulate_alternatives(plan)
    if alternatives.empty:
        sentence = "One calendar serves every scenario"
        tree_branches = (plan.node != plan.node.isel(scenario=0)).any()
        if tree_branches and np.isfinite(plan.attrs["proven_gap"]):
            sentence += ": adapting to rates could save no more than the proven gap"
        return [f"{sentence}. Later auctions are still decided again at each review."]

    columns = {
        "Date": (alternatives.date, TEXT),
        "Bucket": (alternatives.bucket, TEXT),
        "Bond": (alternatives["name"], TEXT),
        "Chance": (alternatives.chance, PERCENT),
        "Rates low": (alternatives.low, WHOLE),
        "Middle": (alternatives.middle, WHOLE),
        "High": (alternatives.high, WHOLE),
    }
    introduction = (
        "These auctions depend on how rates move. Chance is the probability that the auction sells "
        f"the bond. The last three columns give the {plan.meta.size_unit} that it is expected to "
        "sell, if rates are low, in the middle or high when the auction is decided."
    )
    return [introduction, Table.from_columns("alternatives", columns)]


def _name_binding_rules(plan: xr.Dataset) -> str:
    """Return a sentence that names the rules that bind, if that is known."""
    if plan.attrs["status"] == EDITED:
        return UNCHECKED_NOTE
    binding = plan.rule.values[plan.rule_state.values == "binds"].tolist()
    if not binding:
        return "No rule binds."
    return f"These rules bind, so the plan is at their limits: {', '.join(binding)}."


def _build_breaches_section(plan: xr.Dataset) -> Section:
    """Return the section that lists a plan's breaches, which is empty if it has none."""
    lines = list_breach_lines(plan)
    if lines:
        lines.append(
            "A plan breaks only a soft rule, or one that the past makes impossible to keep."
        )
    return Section("Rules that are broken", lines)


def _build_indicators_section(plan: xr.Dataset, problem: Problem) -> Section:
    """Return the section on the indicators of the sales and the stock, and on their redemptions.

    `problem` is `plan`, decoded.
    """
    computed = compute_indicators(problem)
    columns = {
        portfolio.capitalize(): computed.indicators.sel(portfolio=portfolio)
        for portfolio in computed.portfolio.values
    }
    # The figure takes the currency from the plan's attributes.
    subject = computed.assign_attrs(plan.attrs)
    profile = Picture("redemption_profile", subject, "The nominal that falls due in each year.")
    title = f"Indicators ({format_money_unit(plan.attrs)})"
    return Section(title, [build_indicator_table(columns), profile])


def _build_rates_section(dataset: xr.Dataset) -> Section:
    """Return the pictures of the fitted curve and the scenarios, if a rate model made them."""
    if any(name not in dataset for name in ("yields", "fitted_yield", "short_rate")):
        return Section("Rates", [])
    if "lattice_rate" in dataset:
        fan_caption = "The levels that the short rate may reach. Larger dots are likelier."
    else:
        fan_caption = "How far each risk factor may move from its expected path."
    pictures = [
        Picture("curve_fit", dataset, "The last market curve, and the rate model's fit to it."),
        Picture("lattice_fan", dataset, fan_caption),
    ]
    return Section("Rates", pictures, page_only=True)


def _tabulate_frontier(frontier: Problem) -> Table:
    """Return a table with a row for each point of a frontier whose dominated points are marked."""
    points = frontier.data
    columns: dict[str, Column] = {
        "CVaR": (points.cvar.values, TENTHS),
        "Expected cost": (points.expected_cost.values, TENTHS),
        "sd": (points.sd.values, TENTHS),
        "Average maturity": (points.average_maturity.values, TENTHS),
    }
    for key, by_point in compute_programme_figures(frontier, frontier["point_cash"]).items():
        heading, spec = PROGRAMME_FIGURES[key]
        columns[heading] = (by_point.values, spec)
    columns["Proven gap"] = (points.proven_gap.values, FINE_PERCENT)
    is_dominated = frontier["dominated"].values
    if is_dominated.any():
        columns["Dominated"] = (np.where(is_dominated, "yes", ""), TEXT)
    return Table.from_columns("frontier", columns)
