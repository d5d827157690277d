"""A strategy as a document, and as plain data."""

import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import iso
from debtplan.models.declarations import declaration_of
from debtplan.models.stored_figures import EDITED, reading
from debtplan.phrases import money
from debtplan.planning.strategy import STRATEGY
from debtplan.problem.codec import decode
from debtplan.report.assumptions import breach_lines, closing_lines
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
from debtplan.report.summaries import about, breaches_of
from debtplan.studies.strategy import MIXES
from debtplan.studies.strategy_tables import by_year, first_remit, shocks, variants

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


def strategy_summary(strategy: xr.Dataset) -> dict[str, object]:
    with reading(strategy) as s:
        attrs, years = s.attrs, by_year(s)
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
            "compared": variants(s).to_dict("index"),
            "frontier": pd.DataFrame(
                {key: s[name].values for key, name in points.items() if name in s}
            ),
            "lasting_point": shocks(s).to_dict("list"),
            "case_toml": "\n".join(first_remit(s)[0]) + "\n",
            "rules": s.rule_state.to_series()[lambda states: states != ""],
            "breaches": breaches_of(s),
        } | about(s)


def strategy_document(strategy: xr.Dataset) -> Document:
    with reading(strategy) as s:
        return _document(s)


def _document(s: xr.Dataset) -> Document:
    attrs, unit, years, compared = s.attrs, money(s.attrs), by_year(s), variants(s)
    days, cash = (years.start, TEXT), s.cash[: len(years)]
    shares = {
        f"{name}, {term:g}y": ((cash.sel(bucket=name) / cash.sum("bucket")).values, PERCENT)
        for name, term in s.term.to_series().items()
    }
    mix = Table.of("mix", {"Year from": days, "Bonds": (cash.sum("bucket").values, WHOLE)} | shares)
    flows = Table.of(
        "flows", {"Year from": days} | {label: (years[key], WHOLE) for key, label in _FLOWS.items()}
    )
    indicators = Table.of(
        "indicators",
        {"Year from": days}
        | {label: (years[key], spec) for key, (label, spec) in _INDICATORS.items()},
    )
    added = {f"On {name}": (values, WHOLE) for name, values in shocks(s).items()}
    lines, remark = first_remit(s)
    kind = "A stated mix" if attrs["status"] == "stated" else "Strategy"
    frontier = Picture(
        "strategy_frontier", s, "No mix within the limits is below or left of the line."
    )
    mixes = compared.index.isin(MIXES)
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
                [*[frontier] * ("point_cost" in s), *_compared(s, "Mix", compared[mixes])],
            ),
            Section("What drives the answer", _compared(s, "With", compared[~mixes])),
            Section(
                "What could go wrong",
                [Picture("strategy_fans", s, "The range of paths. GDP is as forecast.")],
                page_only=True,
            ),
            Section(
                f"Interest that a lasting point adds ({unit})",
                [Table.of("lasting point", {"Year from": days} | added)],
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
            Section("Limits", [*_limits(s), *[f"Broken: {line}" for line in breach_lines(s)]]),
            Section("Data and assumptions", strategy_assumptions(s)),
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


def _compared(s: xr.Dataset, heading: str, rows: pd.DataFrame) -> Blocks:
    if rows.empty:
        return []
    columns = {
        heading: (rows.index, TEXT),
        "Interest to GDP": (rows.expected_cost, _FINE),
        "CVaR": (rows.cvar, _FINE),
        "Closing maturity": (rows.average_maturity, TENTHS),
    }
    shares = {f"{name} share": ([mix[name] for mix in rows.mix], ".0%") for name in s.bucket.values}
    table = Table.of("mixes" if heading == "Mix" else "assumptions", columns | shares)
    remark = "The answer rests on assumptions, the term premium above all. Each row changes one."
    impact = ", ".join(f"{share:.3%} ({name})" for name, share in rows.price_impact.items())
    return (
        [table, f"Of that interest, price impact is {impact}."]
        if heading == "Mix"
        else [remark, table]
    )


def _limits(s: xr.Dataset) -> list[str]:
    strategy = decode(s)
    if strategy.attrs["status"] == EDITED:
        return ["Not known, since the archive was edited."]
    summaries = {rule.name: declaration_of(rule).summarise for rule in STRATEGY}
    lines = []
    rules = zip(s.rule.values, s.rule_state.values, s.rule_built_in.values, strict=True)
    for name, state, built_in in rules:
        if state not in ("", "does not apply"):
            summarise = summaries.get(name) if built_in else None
            limit = f": {summarise(strategy)}" if summarise else ""
            lines.append(f"{name} ({state}){limit}.")
    return lines


def strategy_assumptions(s: xr.Dataset) -> Blocks:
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
        f"Rates: {options.rates} ({values}), on the curve of {iso(s.yield_date[-1])}; "
        f"{s.sizes['scenario']:,} paths, sampled with seed {options.seed}.",
        f"Solver: {options.solver} ({attrs['solver_version']}); the mix is {attrs['status']}.",
        *closing_lines(s, None),
    ]
