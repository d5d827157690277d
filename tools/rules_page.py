"""Write the manual's page of built-in rules, from the rules themselves.

Usage: python tools/rules_page.py docs/built-in-rules.md

A rule's meaning is the first paragraph of its docstring, and its maths is the `$$` block. The
symbols of that maths are defined in the tables below, and tests/models/test_rules_page.py fails if
one is missing. Within each model, a symbol has one meaning, whatever its subscripts.
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import debtplan as dp
from debtplan.dsl.rules import Rule
from debtplan.models.auctions.measures import MEASURES
from debtplan.models.auctions.paper_rules import sold_if_selected


class Symbol(NamedTuple):
    """A row of a table of notation.

    Attributes
    ----------
    latex
        The symbol, with its usual subscripts.
    meaning
        What it stands for.
    name
        For a set, the name of its dimension. For anything else, the expression that gives it in a
        rule, or nothing if there is none.
    """

    latex: str
    meaning: str
    name: str = ""


PLAN_SETS = (
    Symbol("i, i'", "an auction. Auctions are in order of date", "auction"),
    Symbol("j, j'", "a scenario: one path of rates through the year", "scenario"),
    Symbol("k", "a bond", "bond"),
    Symbol("b", r"a bucket of the remit. $i \in b$ means that the auction belongs to it", "bucket"),
    Symbol("n", r"a `[[supply]]` band. $\tau_{ik} \in n$ means a maturity in it", "supply_band"),
    Symbol("q", "a tier of `price_impact`", "impact_tier"),
)
PLAN_DECISIONS = (
    Symbol("X_{ijk}", "1 if the auction sells the bond, and otherwise 0", "m.selected"),
    Symbol(r"\omega_{ijk}", "the number of increments in the sale", "m.lots"),
    Symbol("s_{ijk}", "the sale's size: in cash, or in nominal if the remit says so", "m.size"),
    Symbol("c_{ijk}", "the cash that the sale raises", "m.cash"),
    Symbol("u_{ijk}", "the nominal that the sale issues", "m.nominal"),
    Symbol("v_{ijk}", "the sale's value at the curve's price", "m.market_value"),
    Symbol("g_{ijk}", "the concession for price impact, in the unit of the size. Without any, 0"),
    Symbol("z_j", "the remit's total less the cash that bonds raise", "m.shortfall"),
    Symbol("I_j", "the cost of the year's borrowing", "m.cost"),
    Symbol(r"\zeta", "an auxiliary variable of CVaR, which at the minimum is the value at risk"),
    Symbol(r"\phi_j", r"an auxiliary variable of CVaR: the scenario's excess over $\zeta$"),
)
PLAN_DATA = (
    Symbol("p_j", "the probability of the scenario", "m.probability"),
    Symbol(
        "P_{ijk}",
        "the cash that 100 of nominal raises: the clean price, times any index ratio",
        "dp.problem_of(m).cash_price",
    ),
    Symbol(r"\kappa_{ijk}", "the cost of each unit of cash, on the chosen measure", "m.unit_cost"),
    Symbol(
        "r_j",
        "the cost of each unit of bills or shortfall, which is borrowed at the short rate. With "
        "sizes in cash and no range for bills, 0",
    ),
    Symbol("M_{ijk}", "the bond's modified duration. Except for a floater, it is `m.duration`"),
    Symbol(r"\tau_{ik}", "the years from the auction to the bond's maturity", "m.years"),
    Symbol("d_i", "the date of the auction", "m.date"),
    Symbol("f_k", "the date of the bond's first issue", "m.first_issue"),
    Symbol(r"\pi(i)", "the previous auction of the same bucket"),
    Symbol(r"\psi_k", "the bond's nominal in issue at the year's start", "m.outstanding"),
    Symbol(r"\theta_{iq}", "the size above which the tier applies", "m.impact_size"),
    Symbol(r"\delta_{iq}", "the further yield that is conceded above that size", "m.impact_step"),
    Symbol("F", "the total cash that the remit asks for", "dp.problem_of(m).total_amount"),
    Symbol("D_b", "the bucket's amount, rounded up to an increment", "m.target"),
    Symbol("O_b", "the cash that the bucket may raise beyond its amount", "m.overshoot"),
    Symbol(r"\gamma_i", "the increment, of which every size is a multiple", "m.increment"),
    Symbol(
        r"\underline{D}_i",
        "the auction's minimum size. One increment is used if that is more",
        "m.auction_min",
    ),
    Symbol(r"\overline{D}_i", "the auction's maximum size", "m.auction_max"),
    Symbol("B_k", "the maximum number of auctions that may sell the bond", "m.max_uses"),
    Symbol(r"\overline{\psi}_k", "the maximum nominal of the bond in issue", "m.stock_cap"),
    Symbol(r"\underline{L}", "the minimum average maturity of the sales", "m.maturity_min"),
    Symbol(r"\overline{L}", "the maximum average maturity of the sales", "m.maturity_max"),
    Symbol("A_i", "the maximum age of the bond that the auction sells, in years", "m.max_age"),
    Symbol("R_k", "the minimum time between two sales of the bond, in days", "m.rest_days"),
    Symbol(r"\Delta_i", "the maximum change in size from the previous auction", "m.max_change"),
    Symbol(r"\underline{S}_n", "the minimum cash to raise in the band", "m.supply_least"),
    Symbol(r"\overline{S}_n", "the maximum cash to raise in the band", "m.supply_most"),
    Symbol(r"\underline{T}", "the minimum change in the stock of bills", "m.bills_min"),
    Symbol(r"\overline{T}", "the maximum change in the stock of bills", "m.bills_max"),
    Symbol(r"\beta", "the confidence level of CVaR", "m.options.confidence"),
    Symbol(r"\rho", "the limit on CVaR", "m.options.cvar_limit"),
)

STRATEGY_SETS = (
    Symbol("t, t'", "a year. Beside $t$, $t'$ is the year in which a bond was issued", "year"),
    Symbol("j, j'", "a scenario: one path of rates, inflation and borrowing", "scenario"),
    Symbol("b, b'", "a bucket, which issues bonds of one maturity", "bucket"),
)
STRATEGY_DECISIONS = (
    Symbol("x_{tb}", "the cash that the bucket's bonds raise, in percent of GDP", "m.issuance"),
    Symbol("c_{tb}", "the cash that the bucket's bonds raise", "m.cash"),
    Symbol(
        "e_{tb}",
        "the tilt: to first order, the bucket's share less its share in today's mix. Before the "
        "first year, 0",
    ),
    Symbol("G_t", "the interest that price impact adds", "m.concession"),
    Symbol("R_{tj}", "the bonds that are repaid, with any indexation", "m.redemptions"),
    Symbol("J_{tj}", "the interest that is paid in cash: coupons, and interest on bills"),
    Symbol("I_{tj}", "the interest, with accrued indexation and price impact", "m.interest"),
    Symbol("N_{tj}", "the cash that bonds and bills must raise", "m.need"),
    Symbol("B_{tj}", "the stock of bills at the year's end", "m.bills"),
    Symbol("D_{tj}", "the debt at the year's end: bonds and bills", "m.debt"),
    Symbol("K_j", "the cost: the mean over the years of interest over GDP", "m.cost"),
    Symbol("L_t", "the average years to maturity of the expected debt", "m.average_maturity"),
    Symbol("h_t", "the share of the expected debt that is in bills", "m.bills_share"),
    Symbol("d_t", "the share of the expected debt that falls due within a year", "m.due_share"),
    Symbol(
        "f_t",
        "the share of the expected debt that falls due within a year, or is linked",
        "m.refixing_share",
    ),
    Symbol(r"\zeta", "an auxiliary variable of CVaR, which at the minimum is the value at risk"),
    Symbol(r"\phi_j", r"an auxiliary variable of CVaR: the scenario's excess over $\zeta$"),
)
STRATEGY_DATA = (
    Symbol("p_j", "the probability of the scenario", "m.probability"),
    Symbol("T", "the number of years in the model, which is twice the number shown"),
    Symbol("Y_t", "nominal GDP", "m.gdp"),
    Symbol("F_{tj}", "the net cash requirement: the forecast, and its error", "m.borrowing"),
    Symbol(
        "H_t",
        "the interest that the forecast includes: that expected under today's mix",
        "m.usual_interest",
    ),
    Symbol("w_b", "the bucket's share in today's mix", "m.usual_share"),
    Symbol("U_{tb}", "the cash that the bucket raises under today's mix", "m.usual_cash"),
    Symbol(
        "S_{tb}",
        "the size against which a change in the bucket is measured: $U_{tb}$, but at least a tenth "
        "of the year's total under today's mix, and at least 0.01% of GDP",
        "m.accounts.impact_scale",
    ),
    Symbol(r"\eta", "the rise in a bucket's marginal yield if its size doubles", "m.price_impact"),
    Symbol(
        "a_{tt'b}",
        "the mean share of the bonds issued in year $t'$ that is outstanding during year $t$",
        "m.accounts.carried",
    ),
    Symbol(r"\underline{w}_b", "the bucket's minimum share of a year's bonds", "m.share_min"),
    Symbol(r"\overline{w}_b", "the bucket's maximum share of a year's bonds", "m.share_max"),
    Symbol(r"\Delta", "the maximum change in a share from one year to the next", "m.max_change"),
    Symbol(r"\underline{h}", "the minimum share of the debt in bills", "m.bills_min"),
    Symbol(r"\overline{h}", "the maximum share of the debt in bills", "m.bills_max"),
    Symbol(r"\underline{L}", "the minimum average maturity of the debt", "m.maturity_min"),
    Symbol(r"\overline{L}", "the maximum average maturity of the debt", "m.maturity_max"),
    Symbol(r"\overline{d}", "the maximum share that falls due within a year", "m.max_due"),
    Symbol(r"\overline{f}", "the maximum share that falls due or is linked", "m.max_refixing"),
    Symbol(r"\beta", "the confidence level of CVaR", "m.options.confidence"),
    Symbol(r"\rho", "the limit on CVaR, as a share of GDP", "m.options.cvar_limit"),
)

INTRODUCTION = """\
# Built-in rules

This page lists every built-in rule and expression, with its maths. It covers two models: the plan
of one year's auctions, and [a strategy](#notation-for-a-strategy) for several years. Each has its
own notation, which comes before its rules. Amounts are in millions of the case's currency.

[The model](model.md) explains the mathematics as a whole, and [the glossary](glossary.md) defines
the terms. Numbers in brackets are the paper's equations, which are
[corrected in places](paper.md#equations-corrected). `make docs` writes this page from the rules'
own docstrings.
"""
PLAN_NOTATION = """\
A rule reads its data and decisions from its argument, `m`. A sum runs over the whole of each set
that it names, unless it states a condition. A constraint holds for every value of each index that
is not summed.

An array for a limit, such as `m.rest_days`, exists only if the case sets that limit. To write a
rule for any case, read it from [`dp.problem_of(m)`](rules.md#what-built-in-rules-use).
"""
PLAN_RULES = """\
The maths is for a remit with one amount for each bucket, and with sizes in cash. Where sizes are in
nominal, `funding`, `maturity_bounds` and `bills` value the sales at expected prices. The rules from
`current_bonds` to `bills` are part of the model only if the case sets their keys.

`check` also reports on two conditions that are built into the variables, and so need no rule:
`increments`, that each size is a multiple of the increment, and `maturity_band`, that each bond
sold is eligible at its auction.
"""
PLAN_EXPRESSIONS = """\
`m.selected` and `m.lots` are the variables. Scenarios that cannot yet be told apart at an auction
share those variables there, which enforces non-anticipativity. The rest follow from them, except
for those marked as data, which depend on no decision.
"""
COST_MEASURES = """\
The option `cost` chooses the measure that gives $\\kappa_{ijk}$, the cost of each unit of cash.
"""
STRATEGY_NOTATION = """\
A strategy has its own symbols, so a letter may mean something else here than it does in a plan.
"""
STRATEGY_RULES = """\
Each constraint takes its limit from `[strategy]` in the case. Except for `bill_stock`, it applies
only if that limit is set.
"""
STRATEGY_EXPRESSIONS = """\
`m.issuance` is the variable, and the other expressions follow from it.
"""


def format_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table, given the text of its headings and of each row's cells."""
    lines = [f"| {' | '.join(headings)} |", "|" + "---|" * len(headings)]
    lines += [f"| {' | '.join(cells)} |" for cells in rows]
    return "\n".join(lines) + "\n"


def format_symbols(headings: Sequence[str], symbols: Iterable[Symbol]) -> str:
    """Return a table with a row for each symbol: the symbol, its meaning and its name in a rule."""
    rows = []
    for symbol in symbols:
        name = f"`{symbol.name}`" if symbol.name else ""
        rows.append((f"${symbol.latex}$", symbol.meaning, name))
    return format_table(headings, rows)


def format_notation(
    sets: Iterable[Symbol], decisions: Iterable[Symbol], data: Iterable[Symbol]
) -> str:
    """Return the three tables that define one model's notation."""
    tables = [
        format_symbols(("Index", "Meaning", "Dimension"), sets),
        format_symbols(("Decision, or what follows from one", "Meaning", "In a rule"), decisions),
        format_symbols(("Data", "Meaning", "In a rule"), data),
    ]
    return "\n".join(tables)


def format_rules(rules: Sequence[Rule], prefix: str = "") -> str:
    """Return a table of the rules' names, each after `prefix`, with their meanings and maths."""
    rows = []
    for rule in rules:
        # The backticks stop GitHub from reading the TeX as Markdown first.
        maths = f"$`{rule.maths}`$" if rule.maths else ""
        rows.append((f"`{prefix}{rule.name}`", rule.description, maths))
    if not any(rule.maths for rule in rules):
        return format_table(("Name", "Meaning"), (row[:2] for row in rows))
    return format_table(("Name", "Meaning", "Maths"), rows)


def format_section(title: str, introduction: str, tables: str) -> str:
    """Return a section of the page: its heading, a paragraph, and its tables."""
    return f"## {title}\n\n{introduction}\n{tables}"


def page() -> str:
    """Return the whole page, as Markdown."""
    plan = dp.STOCHASTIC.add(sold_if_selected)  # a model has it only in place of `auction_size`
    strategy = dp.STRATEGY
    sections = [
        INTRODUCTION,
        format_section(
            "Notation for a plan",
            PLAN_NOTATION,
            format_notation(PLAN_SETS, PLAN_DECISIONS, PLAN_DATA),
        ),
        format_section(
            "Objective and constraints",
            PLAN_RULES,
            format_rules(plan.of_kind("objective", "constraint")),
        ),
        format_section(
            "Decisions and expressions",
            PLAN_EXPRESSIONS,
            format_rules(plan.of_kind("variable", "expression"), prefix="m."),
        ),
        format_section(
            "Cost measures",
            COST_MEASURES,
            format_rules([measure.rule for measure in MEASURES.values()]),
        ),
        format_section(
            "Notation for a strategy",
            STRATEGY_NOTATION,
            format_notation(STRATEGY_SETS, STRATEGY_DECISIONS, STRATEGY_DATA),
        ),
        format_section(
            "A strategy",
            STRATEGY_RULES,
            format_rules(strategy.of_kind("objective", "constraint")),
        ),
        format_section(
            "A strategy's expressions",
            STRATEGY_EXPRESSIONS,
            format_rules(strategy.of_kind("variable", "expression"), prefix="m."),
        ),
    ]
    return "\n".join(sections)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
