"""Write the manual's page of arrays from the schema.

Usage: python tools/arrays_page.py docs/arrays.md

`make docs` runs this, and a test checks that the page in docs/ is what it writes.
"""

import sys
from pathlib import Path

from debtplan.problem import arrays, result_arrays, strategy_arrays
from debtplan.problem.schema import Array, collect_schema

HEADING = """\
# Arrays

`make docs` writes this page from the schema. Rates are decimals, amounts are millions, and infinity
means no limit. In a rule, the dimension `remit` is called `bucket`.

An array that is *required* must be in a set that you build from nothing. One that is *optional* is
there only if the case calls for it, and [a column of yours](archives.md#names-that-clash) may have
the same name. The *neutral* value is the one at which an array has no effect. It is assumed where
the array is absent.
"""

# The title of each table on the page, and the schema classes that declare its arrays.
TABLES = {
    "A scenario set": [arrays.ScenarioArrays],
    "What a plan adds": [result_arrays.PlanArrays],
    "What a frontier adds": [result_arrays.FrontierArrays],
    "A back-test": [result_arrays.BacktestArrays],
    "A strategy": [
        strategy_arrays.StrategyArrays,
        strategy_arrays.MixArrays,
        strategy_arrays.ComparisonArrays,
    ],
    "The rules of any result": [result_arrays.RuleArrays],
}


def format_remarks(array: Array) -> str:
    """Return the last cell of an array's row: the notable parts of its declaration."""
    remarks = []
    if array.required:
        remarks.append("required")
    if array.optional:
        remarks.append("optional")
    # A neutral value that is a function of the problem has no one number to show.
    if array.neutral is not None and not callable(array.neutral):
        remarks.append(f"neutral at {array.neutral:g}")
    if array.addable:
        remarks.append("set by `with_limits`")
    if array.since_format > 1:
        remarks.append(f"format {array.since_format}")
    return "; ".join(remarks)


def format_table(title: str, schema_classes: list[type]) -> str:
    """Return a Markdown section with a row for each array that `schema_classes` declare."""
    lines = [f"\n## {title}\n", "| Array | On | Units | Meaning | |", "|---|---|---|---|---|"]
    for name, array in collect_schema(*schema_classes).items():
        units = "" if array.units == "1" else array.units  # "1" marks a pure number
        cells = [f"`{name}`", ", ".join(array.dims), units, array.meaning, format_remarks(array)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    """Return the whole page, as Markdown."""
    sections = [format_table(title, schema_classes) for title, schema_classes in TABLES.items()]
    return HEADING + "".join(sections)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
