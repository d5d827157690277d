"""Documents for a back-test, a sweep and a diff; and the choice of document for any archive."""

import numpy as np
import xarray as xr

from debtplan.archive.differences import Diff, describe_diff
from debtplan.errors import InputError
from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.reconciliation import EDITED, correct_stored_figures, reconcile_dataset
from debtplan.phrases import format_money_unit
from debtplan.problem.codec import decode
from debtplan.problem.kinds import infer_kind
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
_FIGURE_WIDTH = 7  # characters, as in -0.0123
_ROOM_FOR_PARAMETERS = 42  # characters, beside a review's date, cost, risk and gap


def build_archive_document(archive: xr.Dataset) -> Document:
    kind = infer_kind(archive)
    builders = {
        "scenarios": build_scenarios_document,
        "plan": build_plan_document,
        "frontier": build_frontier_document,
        "backtest": build_backtest_document,
        "sweep": build_sweep_document,
        "strategy": build_strategy_document,
    }
    try:
        return builders[kind](reconcile_dataset(archive))  # type: ignore[operator]
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"This {kind} is not whole ({error}). Write it again with debtplan."
        ) from error


def build_backtest_document(backtest: xr.Dataset) -> Document:
    table, unit = comparison(backtest), format_money_unit(backtest.attrs)
    total, compared = table.loc[TOTAL], "actual" in backtest.side
    rows = {label: (table[key], spec) for key, (label, spec) in _COMPARISON_ROWS.items()}
    costs: list[str | Table | Picture] = [
        Table.from_rows("comparison", ["Figure", *table.index], rows)
    ]
    year = decode(backtest)
    for instrument in list_non_default_instruments(year):
        raised = (
            f"{cash_raised_by(instrument, year, side):,.1f} {words}"
            for side, words in (("plan", "under the plan"), ("actual", "in fact"))
            if side in backtest.side
        )
        costs.append(f"{instrument.label.capitalize()} bonds raised {', and '.join(raised)}.")
    if bills := summarise_backtest_bills(year):
        costs.append(
            f"Bills raised {bills['bills']:,.0f}, at a cost of {bills['bills_cost']:,.1f}. "
            "Both sides are given the same bills, so the table leaves them out."
        )
    elif year.nominal_sizes:
        due = float(year.total_amount)
        costs.append(
            f"Sizes are nominal, so the plan's cash missed the amount of {due:,.0f} by "
            f"{total.plan_cash - due:+,.0f} ({total.plan_cash / due - 1:+.2%})."
        )
    if compared:
        whole = is_compared_on_total_cash(year)
        costs += [
            "Like for like is the real sales at curve prices, scaled to the plan's "
            f"{'total ' * whole}cash. The saving at equal maturity is from a second run, which is "
            f"held to {'the year' if whole else 'each bucket'}'s real average maturity.",
            Picture("cost_by_bucket", backtest, "Cost by bucket, with average maturities."),
        ]
    edited = backtest.attrs.get("status") == EDITED
    ratio: list[str | Table | Picture] = []
    if "debt_to_gdp" in backtest and backtest.sizes["month"] and backtest.sizes["side"] == 2:
        last = backtest.debt_to_gdp.sel(month=backtest.month.max())
        planned, real = last.sel(side=["plan", "actual"]).values
        ratio = [
            f"On {format_date(last.month)}: {planned:.2%} under the plan, and {real:.2%} in fact. The "
            "published debt is adjusted for the difference in discounts and accrued interest.",
            Picture("debt_to_gdp", backtest, "Net debt as a share of GDP."),
        ]
    headlines = {
        "plan_cost": (f"Plan's cost, {unit}", total.plan_cost, TENTHS),
        "actual_cost": (f"Real cost, {unit}", total.actual_cost, TENTHS),
        "saving_share": ("Saving, like for like", total.saving_share, PERCENT),
        "plan_maturity": ("Plan's maturity, years", total.plan_maturity, TENTHS),
        "actual_maturity": ("Real maturity, years", total.actual_maturity, TENTHS),
        "equal_maturity_saving_share": (
            "Saving at equal maturity",
            total.equal_maturity_saving_share,
            PERCENT,
        ),
    }
    through = Picture("issuance", backtest, "Cash raised and the maturity sold at each auction.")
    return Document(
        f"Back-test of {backtest.attrs['case']}",
        [
            Section("Through the year", [through], page_only=True),
            Section(f"Cost by bucket ({unit})", costs),
            Section(
                "Rules",
                [*list_breach_lines(backtest)]
                or [UNCHECKED_NOTE if edited else "The plan's sales keep every rule."],
            ),
            Section(
                f"The plan's sales ({unit})",
                [build_sales_table("plan", tabulate_side_sales(backtest, "plan"))],
            ),
            Section(
                f"The real sales ({unit})",
                [build_sales_table("actual", tabulate_side_sales(backtest, "actual"))]
                if compared
                else [],
                page_only=True,
            ),
            Section(f"Indicators ({unit})", _tabulate_indicators(backtest), page_only=True),
            Section("Parameters by review", _tabulate_reviews(backtest), page_only=True),
            Section("Debt to GDP", ratio),
            build_assumptions_section(backtest, float(backtest.review_gap.max())),
        ],
        {key: line for key, line in headlines.items() if not np.isnan(line[1])},
        bool(backtest.attrs.get("simulated")),
    )


def _tabulate_reviews(backtest: xr.Dataset) -> list[str | Table | Picture]:
    days, fitted = {"Review": (backtest.review.values, TEXT)}, backtest.parameters.to_pandas()
    parameters = [(str(name), (values, ".4f")) for name, values in fitted.items()]
    figures = {
        "Expected cost": (backtest.review_cost.values, TENTHS),
        "CVaR": (backtest.review_cvar.values, TENTHS),
        "Proven gap": (backtest.review_gap.values, ".3%"),
    }
    if sum(max(len(name), _FIGURE_WIDTH) for name, _ in parameters) <= _ROOM_FOR_PARAMETERS:
        return [Table.from_columns("reviews", days | dict(parameters) | figures)]
    # A page has room for only so many across.
    parts = [dict(parameters[n : n + 4]) for n in range(0, len(parameters), 4)]
    tables = (Table.from_columns(f"parameters {n}", days | part) for n, part in enumerate(parts, 1))
    return [Table.from_columns("reviews", days | figures), *tables]


def _tabulate_indicators(backtest: xr.Dataset) -> list[str | Table | Picture]:
    if "indicators" not in backtest:
        return []
    found = backtest.indicators
    columns = {"Opening stock": found.isel(side=0).sel(portfolio="opening stock")} | {
        f"{portfolio.capitalize()}, {side.replace('actual', 'real')}": found.sel(
            side=side, portfolio=portfolio
        )
        for portfolio in ("sales", "closing stock")
        for side in backtest.side.values
    }
    return [build_indicator_table(columns)]


def build_sweep_document(sweep: xr.Dataset) -> Document:
    totals, status = sweep.sel(bucket=TOTAL), sweep.run_status.values
    columns = {
        heading: (totals[key].values, spec)
        for key, (heading, spec) in _SWEEP_COLUMNS.items()
        if key in totals
    }
    blocks: list[str | Table | Picture] = [
        Table.from_columns("runs", {"Run": (sweep.run.values, TEXT)} | columns)
    ]
    if (status == "done").any():
        blocks.append(Picture("sweep", sweep, "The runs that finished."))
    remarks = [
        f"{label} ({state}): {message or 'not yet run'}"
        for label, state, message in zip(
            sweep.run.values, status, sweep.run_message.values, strict=True
        )
        if message or state != "done"
    ]
    solvers, measures = (
        ", ".join(sorted(set(sweep[n].values) - {""})) for n in ("run_solver", "run_cost")
    )
    assumed = [
        "Each run has its case's data, and amounts are millions of that case's currency.",
        f"Cost measures: {measures}. Solvers: {solvers}. A run's gap is its largest.",
    ]
    return Document(
        f"Sweep of {len(status)} {sweep.attrs['job']} runs",
        [
            Section("Results", blocks),
            Section("Remarks", [*remarks]),
            Section("Data and assumptions", [*assumed]),
        ],
        {
            "done": ("Runs finished", int((status == "done").sum()), WHOLE),
            "failed": ("Runs failed", int((status == "failed").sum()), WHOLE),
        },
        bool(sweep.attrs.get("simulated")),
    )


def build_diff_document(diff: Diff, old: xr.Dataset, new: xr.Dataset, title: str) -> Document:
    picture = (
        [Picture("cost_change", diff, "Why the expected cost moved.")]
        if diff.cost_change.abs().sum()
        else []
    )
    headlines = {}
    if "expected_cost" in diff.figures.index:
        before, after = diff.figures.loc["expected_cost"]
        unit, spec = (
            ("of GDP", ".3%")
            if infer_kind(new) == "strategy"
            else (format_money_unit(new.attrs), TENTHS)
        )
        headlines = {
            "old_cost": (f"Expected cost before, {unit}", before, spec),
            "new_cost": (f"Expected cost after, {unit}", after, spec),
        }
    bases = [
        Section(
            f"Data and assumptions, {when}",
            describe_strategy_assumptions(each)
            if infer_kind(each) == "strategy"
            else build_assumptions_section(each, each.attrs.get("proven_gap")).blocks,
        )
        for when, each in (
            ("before", correct_stored_figures(old)),
            ("after", correct_stored_figures(new)),
        )
        if infer_kind(each) != "sweep"
    ]
    simulated = bool(old.attrs.get("simulated") or new.attrs.get("simulated"))
    return Document(
        title,
        [Section("What changed", [*describe_diff(diff), *picture]), *bases],
        headlines,
        simulated,
    )
