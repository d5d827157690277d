"""Build the documents of a back-test, a sweep and a diff, and choose the document of any archive.

A back-test has two sides: the `plan`, and the `actual` sales of the debt office. The labels of
its tables call the second side "real".
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.differences import Diff, describe_diff
from debtplan.errors import InputError
from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.reconciliation import EDITED, correct_stored_figures, reconcile_dataset
from debtplan.phrases import format_count, format_money_unit
from debtplan.problem.codec import decode
from debtplan.problem.kinds import infer_kind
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
    Section,
    Table,
)
from debtplan.report.plan_documents import (
    UNCHECKED_NOTE,
    build_frontier_document,
    build_indicator_table,
    build_plan_document,
    build_sales_table,
    build_scenarios_document,
)
from debtplan.report.strategy_document import build_strategy_document, describe_strategy_assumptions
from debtplan.studies.comparison import (
    TOTAL,
    cash_raised_by,
    comparison,
    is_compared_on_total_cash,
    summarise_backtest_bills,
    tabulate_side_sales,
)

# The label and the format of each column of `comparison` that is shown, as a row.
_COMPARISON_ROWS = {
    "plan_cash": ("Cash raised, plan", WHOLE),
    "actual_cash": ("Cash raised, real", WHOLE),
    "plan_cost": ("Cost, plan", TENTHS),
    "actual_cost": ("Cost, real", TENTHS),
    "actual_like_for_like": ("Cost, real, like for like", TENTHS),
    "saving": ("Saving", TENTHS),
    "saving_share": ("Saving, share", PERCENT),
    "plan_maturity": ("Average maturity, plan", TENTHS),
    "actual_maturity": ("Average maturity, real", TENTHS),
    "equal_maturity_saving": ("Saving at equal maturity", TENTHS),
    "equal_maturity_saving_share": ("Saving at equal maturity, share", PERCENT),
    "floor": ("Hindsight floor", TENTHS),
    "above_floor": ("Plan above the floor", RATE),
    "price_miss": ("Curve against real price, mean", PRICE),
    "largest_price_miss": ("Curve against real price, most", PRICE),
}
# The heading and the format of each figure of a sweep. Its job decides which of them it has.
_SWEEP_COLUMNS = {
    "expected_cost": ("Expected cost", TENTHS),
    "cvar": ("CVaR", TENTHS),
    "plan_cost": ("Cost", WHOLE),
    "saving_share": ("Saving", PERCENT),
    "equal_maturity_saving_share": ("At equal maturity", PERCENT),
    "plan_maturity": ("Years, plan", TENTHS),
    "actual_maturity": ("Years, real", TENTHS),
    "proven_gap": ("Gap", RATE),
}
# The layout of a back-test's fitted parameters on a page.
_PARAMETER_WIDTH = 7  # characters in one value, as in -0.0123
_ROOM_FOR_PARAMETERS = 42  # characters, beside a review's date, cost, risk and gap
_PARAMETERS_PER_TABLE = 4  # where they need more room than that


def build_archive_document(archive: xr.Dataset) -> Document:
    """Return the document of any kind of archive, with figures that agree with its arrays."""
    builders: dict[str, Callable[[xr.Dataset], Document]] = {
        "scenarios": build_scenarios_document,
        "plan": build_plan_document,
        "frontier": build_frontier_document,
        "backtest": build_backtest_document,
        "sweep": build_sweep_document,
        "strategy": build_strategy_document,
    }
    kind = infer_kind(archive)
    try:
        return builders[kind](reconcile_dataset(archive))
    except (KeyError, AttributeError) as error:  # an array or an attribute has been removed
        raise InputError(
            f"This {kind} is not whole ({error}). Write it again with debtplan."
        ) from error


def build_backtest_document(backtest: xr.Dataset) -> Document:
    """Return the document of a back-test: the plan's year, beside any actual sales."""
    table = comparison(backtest)
    unit = format_money_unit(backtest.attrs)
    caption = "The cash raised so far, and the maturity sold at each auction."
    plan_sales = build_sales_table("plan", tabulate_side_sales(backtest, "plan"))

    sections = [
        Section("Through the year", [Picture("issuance", backtest, caption)], page_only=True),
        Section(f"Cost by bucket ({unit})", _describe_costs(backtest, table)),
        Section("Rules", _describe_rules(backtest)),
        Section(f"The plan's sales ({unit})", [plan_sales]),
    ]
    if "actual" in backtest.side:
        actual_sales = build_sales_table("actual", tabulate_side_sales(backtest, "actual"))
        sections.append(Section(f"The real sales ({unit})", [actual_sales], page_only=True))
    sections += [
        Section(f"Indicators ({unit})", _tabulate_indicators(backtest), page_only=True),
        Section("Parameters by review", _tabulate_reviews(backtest), page_only=True),
        Section("Debt to GDP", _describe_debt_to_gdp(backtest)),
        build_assumptions_section(backtest, float(backtest.review_gap.max())),
    ]
    headlines = _build_backtest_headlines(table.loc[TOTAL], unit)
    simulated = bool(backtest.attrs.get("simulated"))
    return Document(f"Back-test of {backtest.attrs['case']}", sections, headlines, simulated)


def _build_backtest_headlines(totals: pd.Series, unit: str) -> dict[str, Headline]:
    """Return the key figures that a back-test has, from the last row of its `comparison`."""
    labels = {
        "plan_cost": (f"Plan's cost, {unit}", TENTHS),
        "actual_cost": (f"Real cost, {unit}", TENTHS),
        "saving_share": ("Saving, like for like", PERCENT),
        "plan_maturity": ("Plan's maturity, years", TENTHS),
        "actual_maturity": ("Real maturity, years", TENTHS),
        "equal_maturity_saving_share": ("Saving at equal maturity", PERCENT),
    }
    return {
        key: Headline(label, totals[key], spec)
        for key, (label, spec) in labels.items()
        if not np.isnan(totals[key])
    }


def _describe_costs(backtest: xr.Dataset, table: pd.DataFrame) -> list[Block]:
    """Return `table`, which is the back-test's `comparison`, with the notes that explain it."""
    problem = decode(backtest)
    rows = {label: (table[key], spec) for key, (label, spec) in _COMPARISON_ROWS.items()}
    blocks: list[Block] = [Table.from_rows("comparison", ["Figure", *table.index], rows)]

    for instrument in list_non_default_instruments(problem):
        amounts = [
            f"{cash_raised_by(instrument, problem, side):,.1f} {words}"
            for side, words in (("plan", "under the plan"), ("actual", "in the actual sales"))
            if side in backtest.side
        ]
        blocks.append(f"{instrument.label.capitalize()} bonds raised {', and '.join(amounts)}.")

    if bills := summarise_backtest_bills(problem):
        blocks.append(
            f"Bills raised {bills['bills']:,.0f}, at a cost of {bills['bills_cost']:,.1f}. "
            "The plan and the actual sales are given the same bills, so the table leaves them out."
        )
    elif problem.nominal_sizes:
        target = float(problem.total_amount)
        raised = table.loc[TOTAL].plan_cash
        blocks.append(
            "Auction sizes are nominal, so the cash raised depends on prices. The plan's cash "
            f"missed the amount of {target:,.0f} by {raised - target:+,.0f} "
            f"({raised / target - 1:+.2%})."
        )

    if "actual" in backtest.side:
        blocks.append(_explain_comparison(problem))
        caption = "The cost of each bucket. Each bar is labelled with its average maturity."
        blocks.append(Picture("cost_by_bucket", backtest, caption))
    return blocks


def _explain_comparison(backtest: Problem) -> str:
    """Say how the plan and the actual sales were put on the same footing."""
    if is_compared_on_total_cash(backtest):
        cash = "the plan's total cash"
        maturity = "over the whole year"
    else:
        cash = "the plan's cash in each bucket"
        maturity = "in each bucket"
    return (
        '"Real" means the sales that were actually made. The saving is measured against their '
        "like-for-like cost, for which they are priced on the yield curve, as the plan's sales "
        f"are, and scaled to {cash}. The saving at equal maturity is that of a second plan, which "
        f"must match their average maturity {maturity}."
    )


def _describe_rules(backtest: xr.Dataset) -> list[str]:
    """List the breaches of the sales that were carried out, or say why none is listed."""
    breaches = list_breach_lines(backtest)
    if breaches:
        return breaches
    if backtest.attrs.get("status") == EDITED:
        return [UNCHECKED_NOTE]
    return ["The plan's sales keep every rule."]


def _describe_debt_to_gdp(backtest: xr.Dataset) -> list[Block]:
    """Return the closing debt ratio of both sides and its picture, if the back-test has both."""
    if "debt_to_gdp" not in backtest or not backtest.sizes["month"] or backtest.sizes["side"] != 2:
        return []
    closing = backtest.debt_to_gdp.sel(month=backtest.month.max())
    planned, actual = closing.sel(side=["plan", "actual"]).values
    return [
        f"On {format_date(closing.month)}, net debt would have been {planned:.2%} of GDP under the "
        f"plan, and was {actual:.2%} in fact. The plan's figure is the published debt, adjusted "
        "for how its sales differ from the actual ones in discounts to par and accrued interest.",
        Picture("debt_to_gdp", backtest, "Net debt as a share of GDP."),
    ]


def _tabulate_reviews(backtest: xr.Dataset) -> list[Table]:
    """Return each review's fitted parameters, and the cost, risk and gap of its plan.

    They share one table if a page has room. Otherwise the parameters get tables of their own.
    """
    dates: dict[str, Column] = {"Review": (backtest.review.values, TEXT)}
    fitted = backtest.parameters.to_pandas()
    parameters = [(str(name), (values, ".4f")) for name, values in fitted.items()]
    figures = {
        "Expected cost": (backtest.review_cost.values, TENTHS),
        "CVaR": (backtest.review_cvar.values, TENTHS),
        "Proven gap": (backtest.review_gap.values, FINE_PERCENT),
    }
    width = sum(max(len(name), _PARAMETER_WIDTH) for name, _ in parameters)
    if width <= _ROOM_FOR_PARAMETERS:
        return [Table.from_columns("reviews", dates | dict(parameters) | figures)]

    tables = [Table.from_columns("reviews", dates | figures)]
    starts = range(0, len(parameters), _PARAMETERS_PER_TABLE)
    for number, start in enumerate(starts, start=1):
        columns = dict(parameters[start : start + _PARAMETERS_PER_TABLE])
        tables.append(Table.from_columns(f"parameters {number}", dates | columns))
    return tables


def _tabulate_indicators(backtest: xr.Dataset) -> list[Table]:
    """Return the indicators of the opening stock, and of each side's sales and closing stock."""
    if "indicators" not in backtest:
        return []
    indicators = backtest.indicators
    # Both sides open with the same stock.
    columns = {"Opening stock": indicators.isel(side=0).sel(portfolio="opening stock")}
    for portfolio in ("sales", "closing stock"):
        for side in backtest.side.values:
            heading = f"{portfolio.capitalize()}, {side.replace('actual', 'real')}"
            columns[heading] = indicators.sel(side=side, portfolio=portfolio)
    return [build_indicator_table(columns)]


def build_sweep_document(sweep: xr.Dataset) -> Document:
    """Return the document of a sweep: a row of totals for each run, and what became of the runs."""
    statuses = sweep.run_status.values
    totals = sweep.sel(bucket=TOTAL)
    columns: dict[str, Column] = {"Run": (sweep.run.values, TEXT)}
    for key, (heading, spec) in _SWEEP_COLUMNS.items():
        if key in totals:
            columns[heading] = (totals[key].values, spec)
    results: list[Block] = [Table.from_columns("runs", columns)]
    if (statuses == "done").any():
        results.append(Picture("sweep", sweep, "The runs that finished."))

    runs = zip(sweep.run.values, statuses, sweep.run_message.values, strict=True)
    remarks = [
        f"{label} ({status}): {message or 'not yet run'}"
        for label, status, message in runs
        if message or status != "done"
    ]
    assumptions = [
        "Each run uses the data of its own case, and its amounts are in millions of that case's "
        "currency.",
        f"Cost measures: {_list_distinct(sweep.run_cost)}. "
        f"Solvers: {_list_distinct(sweep.run_solver)}. "
        "Where a run made several plans, the gap shown is the largest of theirs.",
    ]
    sections = [
        Section("Results", results),
        Section("Remarks", remarks),
        Section("Data and assumptions", assumptions),
    ]
    headlines = {
        "done": Headline("Runs finished", int((statuses == "done").sum()), WHOLE),
        "failed": Headline("Runs failed", int((statuses == "failed").sum()), WHOLE),
    }
    title = "Sweep of " + format_count(len(statuses), f"{sweep.attrs['job']} run")
    return Document(title, sections, headlines, simulated=bool(sweep.attrs.get("simulated")))


def _list_distinct(names: xr.DataArray) -> str:
    """Return the distinct names in an array, sorted and joined by commas. Blanks are left out."""
    return ", ".join(sorted(set(names.values) - {""}))


def build_diff_document(diff: Diff, old: xr.Dataset, new: xr.Dataset, title: str) -> Document:
    """Return the document of `diff`, which compares `old` with `new`, and what each assumed."""
    changes: list[Block] = [*describe_diff(diff)]
    if diff.cost_change.abs().sum():
        changes.append(Picture("cost_change", diff, "Why the expected cost moved."))
    sections = [Section("What changed", changes)]

    for when, given in (("before", old), ("after", new)):
        archive = correct_stored_figures(given)
        heading = f"Data and assumptions, {when}"
        kind = infer_kind(archive)
        if kind == "strategy":
            sections.append(Section(heading, describe_strategy_assumptions(archive)))
        elif kind != "sweep":  # the runs of a sweep share no one set of assumptions
            assumptions = build_assumptions_section(archive, archive.attrs.get("proven_gap"))
            sections.append(Section(heading, assumptions.blocks))

    simulated = bool(old.attrs.get("simulated") or new.attrs.get("simulated"))
    return Document(title, sections, _build_diff_headlines(diff, new), simulated)


def _build_diff_headlines(diff: Diff, new: xr.Dataset) -> dict[str, Headline]:
    """Return the expected cost before and after, in the unit of `new`, if the diff has it."""
    if "expected_cost" not in diff.figures.index:
        return {}
    before, after = diff.figures.loc["expected_cost"]
    if infer_kind(new) == "strategy":
        unit = "of GDP"
        spec = FINE_PERCENT
    else:
        unit = format_money_unit(new.attrs)
        spec = TENTHS
    return {
        "old_cost": Headline(f"Expected cost before, {unit}", before, spec),
        "new_cost": Headline(f"Expected cost after, {unit}", after, spec),
    }
