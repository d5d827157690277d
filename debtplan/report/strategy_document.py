"""A strategy as a document, and as plain data."""

import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import format_date
from debtplan.models.declarations import get_declaration
from debtplan.models.reconciliation import EDITED, reconcile_once
from debtplan.phrases import format_money_unit
from debtplan.planning.strategy import STRATEGY
from debtplan.problem.codec import decode
from debtplan.report.assumptions import list_breach_lines, list_rules_and_notes
from debtplan.report.document import (
    PERCENT,
    RATE,
    TENTHS,
    TEXT,
    WHOLE,
    Document,
    Picture,
    Section,
    Table,
)
from debtplan.report.summaries import summarise_breaches, summarise_context
from debtplan.studies.strategy import MIX_VARIANTS
from debtplan.studies.strategy_tables import (
    draft_first_remit,
    tabulate_rate_shocks,
    tabulate_variants,
    tabulate_years,
)

Blocks = list[str | Table | Picture]
_FINE = ".3%"
_FLOWS = {
    "borrowing": "Borrowing",
    "redemptions": "Redemptions",
    "bills": "Change in bills",
    "interest": "Interest",
}
_INDICATORS = {
    "interest_to_gdp": ("Interest to GDP", RATE),
    "debt_to_gdp": ("Debt to GDP", PERCENT),
    "average_rate": ("Average rate", RATE),
    "average_maturity": ("Average maturity", TENTHS),
    "due_share": ("Due in a year", PERCENT),
    "refixing_share": ("Refixing in a year", PERCENT),
    "linked_share": ("Linked", PERCENT),
    "bills_share": ("Bills", PERCENT),
}


def summarise_strategy(strategy: xr.Dataset) -> dict[str, object]:
    with reconcile_once(strategy) as s:
        attrs, years = s.attrs, tabulate_years(s)
        issuance = s.cash.to_pandas().to_dict("records")[: len(years)]
        points = {
            "expected_cost": "point_cost",
            "cvar": "point_cvar",
            "average_maturity": "point_maturity",
        }
        return {
            "status": attrs["status"],
            "gap": attrs["proven_gap"],
            "expected_cost": attrs["expected_cost"],
            "risk": {
                key: attrs[key] for key in ("sd", "var", "cvar", "car", "total_cvar", "confidence")
            },
            "years": years.assign(issuance=issuance),
            "maturities": s.term.to_series(),
            "compared": tabulate_variants(s).to_dict("index"),
            "frontier": pd.DataFrame(
                {key: s[name].values for key, name in points.items() if name in s}
            ),
            "lasting_point": tabulate_rate_shocks(s).to_dict("list"),
            "case_toml": "\n".join(draft_first_remit(s)[0]) + "\n",
            "rules": s.rule_state.to_series()[lambda states: states != ""],
            "breaches": summarise_breaches(s),
        } | summarise_context(s)


def build_strategy_document(strategy: xr.Dataset) -> Document:
    with reconcile_once(strategy) as s:
        return _build_document(s)


def _build_document(s: xr.Dataset) -> Document:
    attrs, unit, years, compared = (
        s.attrs,
        format_money_unit(s.attrs),
        tabulate_years(s),
        tabulate_variants(s),
    )
    days, cash = (years.start, TEXT), s.cash[: len(years)]
    shares = {
        f"{name}, {term:g}y": ((cash.sel(bucket=name) / cash.sum("bucket")).values, PERCENT)
        for name, term in s.term.to_series().items()
    }
    mix = Table.from_columns(
        "mix", {"Year from": days, "Bonds": (cash.sum("bucket").values, WHOLE)} | shares
    )
    flows = Table.from_columns(
        "flows", {"Year from": days} | {label: (years[key], WHOLE) for key, label in _FLOWS.items()}
    )
    indicators = Table.from_columns(
        "indicators",
        {"Year from": days}
        | {label: (years[key], spec) for key, (label, spec) in _INDICATORS.items()},
    )
    added = {f"On {name}": (values, WHOLE) for name, values in tabulate_rate_shocks(s).items()}
    lines, remark = draft_first_remit(s)
    kind = "A stated mix" if attrs["status"] == "stated" else "Strategy"
    frontier = Picture(
        "strategy_frontier", s, "No mix within the limits is below or left of the line."
    )
    mixes = compared.index.isin(MIX_VARIANTS)
    return Document(
        f"{kind} for {attrs['case']}, {len(years)} years from {attrs['review_date']}",
        [
            Section(
                f"The mix, with each bucket's maturity ({unit})",
                [
                    Picture("strategy_mix", s, "Cash raised by each bucket. Bills raise the rest."),
                    mix,
                ],
            ),
            Section(
                "Beside today's mix",
                [*[frontier] * ("point_cost" in s), *_tabulate_variants(s, "Mix", compared[mixes])],
            ),
            Section("What drives the answer", _tabulate_variants(s, "With", compared[~mixes])),
            Section(
                "What could go wrong",
                [Picture("strategy_fans", s, "The range of paths. GDP is as forecast.")],
                page_only=True,
            ),
            Section(
                f"Interest that a lasting point adds ({unit})",
                [Table.from_columns("lasting point", {"Year from": days} | added)],
                page_only=True,
            ),
            Section("Expected indicators, at each year's end", [indicators]),
            Section(
                f"Expected flows ({unit})",
                [
                    flows,
                    Picture(
                        "strategy_redemptions",
                        s,
                        "Bonds due each year. The dashes end the years shown.",
                    ),
                ],
                page_only=True,
            ),
            Section("The first year, as lines of case.toml", [remark, *lines]),
            Section(
                "Limits",
                [*_describe_limits(s), *[f"Broken: {line}" for line in list_breach_lines(s)]],
            ),
            Section("Data and assumptions", describe_strategy_assumptions(s)),
        ],
        {
            "expected_cost": ("Expected interest, of GDP", attrs["expected_cost"], _FINE),
            "cvar": (f"CVaR {100 * attrs['confidence']:g}% above the mean", attrs["cvar"], _FINE),
            "average_maturity": (
                "Closing maturity, years",
                years.average_maturity.iloc[-1],
                TENTHS,
            ),
        },
        bool(attrs.get("simulated")),
    )


def _tabulate_variants(s: xr.Dataset, heading: str, rows: pd.DataFrame) -> Blocks:
    if rows.empty:
        return []
    columns = {
        heading: (rows.index, TEXT),
        "Interest to GDP": (rows.expected_cost, _FINE),
        "CVaR": (rows.cvar, _FINE),
        "Closing maturity": (rows.average_maturity, TENTHS),
    }
    shares = {f"{name} share": ([mix[name] for mix in rows.mix], ".0%") for name in s.bucket.values}
    table = Table.from_columns("mixes" if heading == "Mix" else "assumptions", columns | shares)
    remark = "The answer rests on assumptions, the term premium above all. Each row changes one."
    impact = ", ".join(f"{share:.3%} ({name})" for name, share in rows.price_impact.items())
    return (
        [table, f"Of that interest, price impact is {impact}."]
        if heading == "Mix"
        else [remark, table]
    )


def _describe_limits(s: xr.Dataset) -> list[str]:
    strategy = decode(s)
    if strategy.attrs["status"] == EDITED:
        return ["Not known, since the archive was edited."]
    summaries = {rule.name: get_declaration(rule).summarise for rule in STRATEGY}
    lines = []
    rules = zip(s.rule.values, s.rule_state.values, s.rule_built_in.values, strict=True)
    for name, state, built_in in rules:
        if state not in ("", "does not apply"):
            summarise = summaries.get(name) if built_in else None
            limit = f": {summarise(strategy)}" if summarise else ""
            lines.append(f"{name} ({state}){limit}.")
    return lines


def describe_strategy_assumptions(s: xr.Dataset) -> Blocks:
    attrs, options = s.attrs, Options.from_attrs(s.attrs)
    inflation = f", and the inflation premium {options.inflation_premium_bp or 0:g} bp" * (
        "inflation" in s
    )
    values = ", ".join(f"{key} {value:.4g}" for key, value in s.parameters.to_series().items())
    usual = ", ".join(f"{name} {share:.1%}" for name, share in s.usual_share.to_series().items())
    return [
        f"Cost is the mean of interest over GDP for {s.sizes['year']} years: those shown, and as "
        "many again, so that the last ones have consequences too. CVaR is of that mean.",
        f"The term premium is assumed to be {options.term_premium_bp:g} bp{inflation}. Doubling a "
        f"bucket's sales raises its marginal yield by {1e4 * float(s.price_impact):g} bp.",
        f"Borrowing misses its forecast with a deviation of {attrs['borrowing_sd']:.1%} of GDP a "
        f"year, which bills absorb. The forecast holds the interest of today's mix: {usual}.",
        f"Rates: {options.rates} ({values}), on the curve of {format_date(s.yield_date[-1])}; "
        f"{s.sizes['scenario']:,} paths, sampled with seed {options.seed}.",
        f"Solver: {options.solver} ({attrs['solver_version']}); the mix is {attrs['status']}.",
        *list_rules_and_notes(s, None),
    ]
