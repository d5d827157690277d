"""Write the page of built-in rules from the rules themselves.

Usage: python tools/rules_page.py docs/built-in-rules.md
"""

import sys
from pathlib import Path

import debtplan as dp
from debtplan.dsl.rules import Rule
from debtplan.models.auctions.measures import MEASURES
from debtplan.models.auctions.paper_rules import sold_if_selected

HEADING = """\
# Built-in rules

`make docs` writes this page from the rules' own docstrings. In the maths, *i* is an auction, *j* a
scenario, *k* a bond, *b* a bucket and *t* a year. Numbers in brackets are the paper's
equations, which are [corrected in places](paper.md#equations-corrected).
"""


def table(title: str, rules: list[Rule], prefix: str = "") -> str:
    rows = [
        f"| `{prefix}{rule.name}` | {rule.description} | {rule.maths and f'${rule.maths}$'} |"
        for rule in rules
    ]
    return "\n".join([f"\n## {title}\n", "| Name | Meaning | Maths |", "|---|---|---|", *rows, ""])


def page() -> str:
    model = dp.STOCHASTIC.add(sold_if_selected)
    return (
        HEADING
        + table("Objective and constraints", model.of_kind("objective", "constraint"))
        + table("Decisions and expressions", model.of_kind("variable", "expression"), "m.")
        + table("Cost measures", [measure.rule for measure in MEASURES.values()])
        + table("A strategy", dp.STRATEGY.of_kind("objective", "constraint"))
        + table("A strategy's expressions", dp.STRATEGY.of_kind("variable", "expression"), "m.")
    )


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
