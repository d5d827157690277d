"""Present a strategy of several years, as a document and as plain data.

A strategy is solved for twice as many years as it shows. Its tables cover only the years shown.
It may also hold a frontier, and variants: other mixes, and the answers under other assumptions.
"""

import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import format_date
from debtplan.models.declarations import get_declaration
from debtplan.models.reconciliation import EDITED, reconcile_once
from debtplan.phrases import format_count, format_money_unit
from debtplan.planning.strategy import STRATEGY
from debtplan.problem.codec import decode
from debtplan.report.assumptions import describe_parameters, list_breach_lines, list_rules_and_notes
from debtplan.report.document import (
    FINE_PERCENT,
    PERCENT,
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
from debtplan.report.summaries import (
    summarise_breaches,
    summarise_context,
    summarise_risk,
    summarise_rules,
)
from debtplan.studies.strategy import MIX_VARIANTS
from debtplan.studies.strategy_tables import (
    draft_first_remit,
    tabulate_rate_shocks,
    tabulate_variants,
    tabulate_years,
)
from debtplan.units import BASIS_POINTS_PER_UNIT

# The heading and the format of each column of `tabulate_years` that is shown.
_FLOW_COLUMNS = {
    "borrowing": ("Borrowing", WHOLE),
    "redemptions": ("Redemptions", WHOLE),
    "bills": ("Change in bills", WHOLE),
    "interest": ("Interest", WHOLE),
}
_INDICATOR_COLUMNS = {
    "interest_to_gdp": ("Interest to GDP", RATE),
    "debt_to_gdp": ("Debt to GDP", PERCENT),
    "average_rate": ("Average rate", RATE),
    "average_maturity": ("Average maturity", TENTHS),
    "due_share": ("Due in a year", PERCENT),
    "refixing_share": ("Refixing in a year", PERCENT),
    "linked_share": ("Linked", PERCENT),
    "bills_share": ("Bills", PERCENT),
}
# The array that holds each JSON key of the frontier's points.
_FRONTIER_ARRAYS = {
    "expected_cost": "point_cost",
    "cvar": "point_cvar",
    "average_maturity": "point_maturity",
}


def summarise_strategy(strategy: xr.Dataset) -> dict[str, object]:
    """Return a strategy as plain data, for `--json`."""
    with reconcile_once(strategy) as strategy:
        attrs = strategy.attrs
        years = tabulate_years(strategy)
        issuance = strategy.cash.to_pandas().to_dict("records")[: len(years)]
        frontier = {
            key: strategy[name].values for key, name in _FRONTIER_ARRAYS.items() if name in strategy
        }
        remit_lines, _ = draft_first_remit(strategy)
        summary = {
            "status": attrs["status"],
            "gap": attrs["proven_gap"],
            "expected_cost": attrs["expected_cost"],
            "risk": summarise_risk(strategy),
            "years": years.assign(issuance=issuance),
            "maturities": strategy.term.to_series(),
            "compared": tabulate_variants(strategy).to_dict("index"),
            "frontier": pd.DataFrame(frontier),
            "lasting_point": tabulate_rate_shocks(strategy).to_dict("list"),
            "case_toml": "\n".join(remit_lines) + "\n",
            "rules": summarise_rules(strategy),
            "breaches": summarise_breaches(strategy),
        }
        return summary | summarise_context(strategy)


def build_strategy_document(strategy: xr.Dataset) -> Document:
    """Return the document of a strategy: its mix, its variants, its accounts and its limits."""
    with reconcile_once(strategy) as reconciled:
        return _build_document(reconciled)


def _build_document(strategy: xr.Dataset) -> Document:
    """Return the document of a strategy whose figures are already reconciled with its arrays."""
    attrs = strategy.attrs
    years = tabulate_years(strategy)
    variants = tabulate_variants(strategy)
    is_mix = variants.index.isin(MIX_VARIANTS)
    remit_lines, remit_remark = draft_first_remit(strategy)
    indicators = _tabulate_by_year("indicators", years, _INDICATOR_COLUMNS)
    fans_caption = "The range of interest and debt over all paths. GDP is taken to be as forecast."
    fans = Picture("strategy_fans", strategy, fans_caption)
    breaches = [f"Broken: {line}" for line in list_breach_lines(strategy)]

    sections = [
        _build_mix_section(strategy, years),
        Section("Beside today's mix", _compare_mixes(strategy, variants[is_mix])),
        Section("What drives the answer", _compare_assumptions(strategy, variants[~is_mix])),
        Section("What could go wrong", [fans], page_only=True),
        _build_rate_shocks_section(strategy, years),
        Section("Expected indicators, at each year's end", [indicators]),
        _build_flows_section(strategy, years),
        Section("The first year, as lines of case.toml", [remit_remark, *remit_lines]),
        Section("Limits", [*_describe_limits(strategy), *breaches]),
        Section("Data and assumptions", describe_strategy_assumptions(strategy)),
    ]
    cvar_label = f"CVaR {100 * attrs['confidence']:g}% above the mean"
    closing_maturity = years.average_maturity.iloc[-1]
    headlines = {
        "expected_cost": Headline(
            "Expected interest, of GDP", attrs["expected_cost"], FINE_PERCENT
        ),
        "cvar": Headline(cvar_label, attrs["cvar"], FINE_PERCENT),
        "average_maturity": Headline("Closing maturity, years", closing_maturity, TENTHS),
    }
    kind = "A stated mix" if attrs["status"] == "stated" else "Strategy"
    span = format_count(len(years), "year")
    title = f"{kind} for {attrs['case']}, {span} from {attrs['review_date']}"
    return Document(title, sections, headlines, simulated=bool(attrs.get("simulated")))


def _tabulate_by_year(name: str, years: pd.DataFrame, shown: dict[str, tuple[str, str]]) -> Table:
    """Return a table of some columns of `years`. `shown` gives each one's heading and format."""
    columns: dict[str, Column] = {"Year from": (years.start, TEXT)}
    for key, (heading, spec) in shown.items():
        columns[heading] = (years[key], spec)
    return Table.from_columns(name, columns)


def _build_mix_section(strategy: xr.Dataset, years: pd.DataFrame) -> Section:
    """Return the section on each year's sales of bonds, and each bucket's share of them."""
    cash = strategy.cash[: len(years)]  # (year, bucket)
    total_cash = cash.sum("bucket")
    columns: dict[str, Column] = {
        "Year from": (years.start, TEXT),
        "Bonds": (total_cash.values, WHOLE),
    }
    for bucket, term in strategy.term.to_series().items():
        share = cash.sel(bucket=bucket) / total_cash
        columns[f"{bucket}, {term:g}y"] = (share.values, PERCENT)

    caption = "The cash that each bucket raises. Bills raise the rest of what is needed."
    blocks: list[Block] = [
        Picture("strategy_mix", strategy, caption),
        Table.from_columns("mix", columns),
    ]
    unit = format_money_unit(strategy.attrs)
    return Section(f"The mix, with each bucket's maturity ({unit})", blocks)


def _build_rate_shocks_section(strategy: xr.Dataset, years: pd.DataFrame) -> Section:
    """Return the section on the interest that a lasting rise of one percentage point would add."""
    columns: dict[str, Column] = {"Year from": (years.start, TEXT)}
    for rate, added_interest in tabulate_rate_shocks(strategy).items():
        columns[f"On {rate}"] = (added_interest, WHOLE)
    blocks: list[Block] = [
        "Each column is the expected interest that would be added if those rates were one "
        "percentage point higher in every year.",
        Table.from_columns("lasting point", columns),
    ]
    unit = format_money_unit(strategy.attrs)
    return Section(f"Interest that a lasting point adds ({unit})", blocks, page_only=True)


def _build_flows_section(strategy: xr.Dataset, years: pd.DataFrame) -> Section:
    """Return the section on each year's expected borrowing, redemptions, bills and interest."""
    caption = "The bonds that fall due each year. The tables end at the dashed line."
    blocks: list[Block] = [
        _tabulate_by_year("flows", years, _FLOW_COLUMNS),
        Picture("strategy_redemptions", strategy, caption),
    ]
    return Section(f"Expected flows ({format_money_unit(strategy.attrs)})", blocks, page_only=True)


def _compare_mixes(strategy: xr.Dataset, mixes: pd.DataFrame) -> list[Block]:
    """Return any frontier, and a table of the variants that are mixes, such as today's."""
    blocks: list[Block] = []
    if "point_cost" in strategy:
        caption = "No mix that keeps the limits lies below the frontier, or to the left of it."
        blocks.append(Picture("strategy_frontier", strategy, caption))
    if not mixes.empty:
        impacts = ", ".join(f"{share:.3%} ({name})" for name, share in mixes.price_impact.items())
        blocks.append(_tabulate_variants(strategy, mixes, name="mixes", heading="Mix"))
        blocks.append(
            "That interest includes price impact, the cost of selling more or less of a bucket "
            f"than usual. As a share of GDP, price impact is {impacts}."
        )
    return blocks


def _compare_assumptions(strategy: xr.Dataset, variants: pd.DataFrame) -> list[Block]:
    """Return a table of the variants that each change one assumption, if there are any."""
    if variants.empty:
        return []
    return [
        "The answer rests on assumptions, above all on the term premium. Each row gives the answer "
        "with one assumption changed.",
        _tabulate_variants(strategy, variants, name="assumptions", heading="With"),
    ]


def _tabulate_variants(
    strategy: xr.Dataset, variants: pd.DataFrame, name: str, heading: str
) -> Table:
    """Return each variant's cost, risk, maturity and mix. `heading` stands over their labels."""
    columns: dict[str, Column] = {
        heading: (variants.index, TEXT),
        "Interest to GDP": (variants.expected_cost, FINE_PERCENT),
        "CVaR": (variants.cvar, FINE_PERCENT),
        "Closing maturity": (variants.average_maturity, TENTHS),
    }
    for bucket in strategy.bucket.values:
        columns[f"{bucket} share"] = ([mix[bucket] for mix in variants.mix], ".0%")
    return Table.from_columns(name, columns)


def _describe_limits(strategy: xr.Dataset) -> list[str]:
    """Return a line for each rule that applies: its state and, if it is built in, its limit."""
    problem = decode(strategy)
    if problem.attrs["status"] == EDITED:
        return [
            "The archive was edited after it was solved, so it is not known which limits are kept."
        ]

    summarisers = {rule.name: get_declaration(rule).summarise for rule in STRATEGY}
    rules = zip(
        strategy.rule.values, strategy.rule_state.values, strategy.rule_built_in.values, strict=True
    )
    lines = []
    for name, state, is_built_in in rules:
        if state in ("", "does not apply"):
            continue
        # A user-defined rule may have the name of a built-in one, but not its limit.
        summarise = summarisers.get(name) if is_built_in else None
        if summarise:
            lines.append(f"{name} ({state}): {summarise(problem)}.")
        else:
            lines.append(f"{name} ({state}).")
    return lines


def describe_strategy_assumptions(strategy: xr.Dataset) -> list[str]:
    """Return the paragraphs of a strategy's "Data and assumptions"."""
    attrs = strategy.attrs
    options = Options.from_attrs(attrs)
    premia = f"The term premium is assumed to be {options.term_premium_bp:g} bp"
    if "inflation" in strategy:
        premia += f", and the inflation premium {options.inflation_premium_bp or 0:g} bp"
    price_impact_bp = BASIS_POINTS_PER_UNIT * float(strategy.price_impact)
    usual_shares = strategy.usual_share.to_series()
    usual_mix = ", ".join(f"{bucket} {share:.1%}" for bucket, share in usual_shares.items())
    return [
        f"Cost is interest as a share of GDP, averaged over {strategy.sizes['year']} years. Those "
        "are the years shown and as many again, so that what is sold in the last years shown has "
        "consequences too. CVaR is the risk in that average.",
        f"{premia}. Doubling a bucket's sales raises its marginal yield by {price_impact_bp:g} bp.",
        "Each year's borrowing may miss its forecast, with a standard deviation of "
        f"{attrs['borrowing_sd']:.1%} of GDP, and bills absorb the difference. The forecast is "
        f"taken to include the interest on today's mix, which is {usual_mix}.",
        f"Rates: the {options.rates} model ({describe_parameters(strategy)}), starting from the "
        f"yield curve of {format_date(strategy.yield_date[-1])}. It gives "
        f"{strategy.sizes['scenario']:,} paths, sampled with seed {options.seed}.",
        f"Solver: {options.solver} ({attrs['solver_version']}). Status: {attrs['status']}.",
        *list_rules_and_notes(strategy),
    ]
