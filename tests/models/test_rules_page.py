"""The page of built-in rules defines every symbol that the rules' maths uses, and only once."""

import re
from collections import Counter

import pytest
from helpers import script

import debtplan as dp
from debtplan.models.auctions.measures import MEASURES
from debtplan.models.auctions.paper_rules import sold_if_selected
from debtplan.problem.kinds import SCHEMAS

PAGE = script("tools/rules_page.py")
MODELS = {
    "plan": (
        [*dp.STOCHASTIC, sold_if_selected, *(measure.rule for measure in MEASURES.values())],
        [*PAGE.PLAN_SETS, *PAGE.PLAN_DECISIONS, *PAGE.PLAN_DATA],
    ),
    "strategy": (
        list(dp.STRATEGY),
        [*PAGE.STRATEGY_SETS, *PAGE.STRATEGY_DECISIONS, *PAGE.STRATEGY_DATA],
    ),
}
# Any other command counts as a symbol, so a new Greek letter cannot pass unnoticed.
OPERATORS = {
    rf"\{name}"
    for name in ("sum", "min", "max", "frac", "le", "ge", "in", "approx", "dots", "quad")
} | {r"\lvert", r"\rvert"}
PROSE = re.compile(r"\\text\{ [^}]* \}")  # words between spaces, such as " where "
TOKEN = re.compile(r"\\(?:underline|overline|text)\{[^}]*\}|\\[A-Za-z]+|[A-Za-z]")


def list_symbols(latex):
    """Return the symbols of a formula in order, indices included. A bar makes another symbol."""
    return [token for token in TOKEN.findall(PROSE.sub(" ", latex)) if token not in OPERATORS]


def list_defined(table):
    """A row defines the first symbol in it. The rest are its indices."""
    return [list_symbols(row.latex)[0] for row in table]


def test_symbols_are_told_from_operators_and_prose():
    latex = r"\sum_{i'} \underline{D}_i \le \xi_{jk} \text{ where } \text{cap}_k > D"
    assert list_symbols(latex) == [
        "i", r"\underline{D}", "i", r"\xi", "j", "k", r"\text{cap}", "k", "D",
    ]  # fmt: skip


@pytest.mark.parametrize("model", MODELS)
def test_every_symbol_in_the_maths_is_defined(model):
    rules, table = MODELS[model]
    formulae = {rule.name: rule.maths for rule in rules}
    formulae |= {
        f"the row of {row.latex}": " ".join([row.latex, *re.findall(r"\$(.*?)\$", row.meaning)])
        for row in table
    }
    defined = set(list_defined(table))
    undefined = {name: set(list_symbols(latex)) - defined for name, latex in formulae.items()}
    assert {name: symbols for name, symbols in undefined.items() if symbols} == {}


@pytest.mark.parametrize("model", MODELS)
def test_each_symbol_has_one_meaning_and_is_used(model):
    rules, table = MODELS[model]
    defined = Counter(list_defined(table))
    used = {symbol for rule in rules for symbol in list_symbols(rule.maths)}
    assert [symbol for symbol, count in defined.items() if count > 1] == []
    assert set(defined) - used == set()


@pytest.mark.parametrize(
    ("model", "namespace", "kind"),
    [("plan", dp.Issuance, "scenarios"), ("strategy", dp.LongRun, "strategy")],
)
def test_each_name_in_the_tables_is_a_member_of_m(model, namespace, kind):
    rules, table = MODELS[model]
    members = {*namespace.__annotations__, *SCHEMAS[kind]}
    members |= {rule.name for rule in rules if rule.kind in ("variable", "expression")}
    names = {row.name.split(".")[1] for row in table if row.name.startswith("m.")}
    assert names and names - members == set()
