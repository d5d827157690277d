"""Write the API reference from the docstrings of the public names.

Usage: python tools/api_page.py docs/api.md
"""

import ast
import inspect
import itertools
import re
import sys
import textwrap
from pathlib import Path

import debtplan as dp
from debtplan.archive.differences import Diff
from debtplan.dsl.namespace import Namespace
from debtplan.dsl.rules import Rule
from debtplan.inputs.case.case import Case
from debtplan.planning.checking import Check
from debtplan.planning.model import BuiltModel, Model
from debtplan.planning.strategy import BuiltStrategy, StrategyModel
from debtplan.rates.calibration import Calibration

HEADING = """\
# Python API

Use this page to look up a function. `make docs` writes it from the docstrings, and the tests run
every example. A typical program loads a case, builds its scenarios, solves a model on them, and
saves the plan:

```python
import debtplan as dp

case = dp.load_case("example")
scenarios = dp.build_scenarios(case, date="2030-04-01", steps=2)
plan = dp.STOCHASTIC.solve(scenarios, gap=0.001)  # an xarray.Dataset
dp.save(plan, "plan.nc")
print(plan.attrs["status"], dict(plan.cash.sizes))
```

```output
optimal {'auction': 19, 'scenario': 9, 'bond': 19}
```

The names that start with `dp.` are the whole public API, and stay in every later version. The other
entries describe objects that those return, which you never import. `**options` are
[those of the command line](cases.md#options), and `**reading` are
[those of `[read]`](cases.md#settling-an-ambiguity). Both are typed, so that an editor completes
them. Rates are decimals, and amounts are millions. Each result's `notes` say what was assumed or
left out.
"""

# Instances have no docstring of their own.
MODELS = """\
| Model | Is |
|---|---|
| `dp.STOCHASTIC` | a `Model` with the [built-in rules](built-in-rules.md), deciding in stages |
| `dp.DETERMINISTIC` | the same without the rule `cvar`, which decides once, at mean prices |
| `dp.STRATEGY` | a `StrategyModel`, which is the [model of several years](strategy.md) |
"""


def list_public(names: str) -> dict[str, object]:
    """Return these names of the package, by their titles."""
    return {f"dp.{name}": getattr(dp, name) for name in names.split()}


def list_members(title: str, owner: object, names: str) -> dict[str, object]:
    """Return these members of a class or module, by their titles."""
    return {f"{title}.{name}": getattr(owner, name) for name in names.split()}


# The members with no docstring are methods of linopy's that are refused.
_EXPRESSION_METHODS = " ".join(
    name
    for name, member in vars(dp.Expression).items()
    if not name.startswith("_") and member.__doc__
)

SECTIONS: dict[str, dict[str, object]] = {
    "Cases and scenarios": {
        **list_public("load_case"),
        "Case": Case,
        **list_public("read_yields calibrate"),
        "Calibration": Calibration,
        **list_public("build_scenarios with_limits"),
    },
    "Models": {
        "Model": Model,
        **list_members("Model", Model, "add replace drop solve build"),
        "BuiltModel": BuiltModel,
        **list_members("BuiltModel", BuiltModel, "solve to_linopy plan write"),
        "StrategyModel": StrategyModel,
        **list_members("StrategyModel", StrategyModel, "solve build"),
        "BuiltStrategy": BuiltStrategy,
        **list_members("BuiltStrategy", BuiltStrategy, "solve"),
    },
    "Reading a plan": {
        **list_public("calendar indicators out_of_sample check"),
        "Check": Check,
    },
    "Studies": list_public("frontier stress worth backtest comparison strategy"),
    "Archives": {**list_public("save load diff"), "Diff": Diff},
    "Declaring rules": {
        **list_public("constraint variable expression objective cost_measure"),
        **list_members("Rule", Rule, "in_force"),
    },
    "Inside a rule": {
        **list_public("Issuance LongRun"),
        **list_members("m", Namespace, "continuous integer binary define positive_part"),
        **list_public("cvar chance ratio problem_of Comparison"),
    },
    "Expressions": {
        **list_public("Expression"),
        **list_members("Expression", dp.Expression, _EXPRESSION_METHODS),
    },
    "Figures": list_members("dp.figures", dp.figures, " ".join(dp.figures.__all__)),
    "Errors and warnings": list_public(
        "DebtplanError InputError InfeasibleError NoPlanError DebtplanWarning"
    ),
}
INTRODUCTIONS = {"Models": MODELS}

_SECTION_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ITEM = re.compile(r"^(?P<term>\S.*)\n(?P<text>(?:(?: +.*)?\n)*)", re.MULTILINE)
_INDENTED_BLOCK = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")
_LIST_SECTIONS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")


def format_signature(title: str, function: object) -> str:
    """Return a function's call as it is written in the source, without `self` or annotations."""
    source = textwrap.dedent(inspect.getsource(function))
    arguments = ast.parse(source).body[0].args
    arguments.args = [argument for argument in arguments.args if argument.arg != "self"]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    # A default that is an internal name would mean nothing to a reader.
    shown = re.sub(r"=(ignore_progress|_\w+)", "=...", ast.unparse(arguments))
    return f"{title}({shown})"


def format_prose(text: str) -> str:
    """Return a docstring's text as Markdown, with its indented equations in fences."""
    return _INDENTED_BLOCK.sub(lambda block: f"```text\n{textwrap.dedent(block[0])}```\n", text)


def format_items(text: str) -> str:
    """Return a numpy-style list of terms and their descriptions as a Markdown list."""
    lines = []
    for item in _ITEM.finditer(text):
        description = " ".join(item["text"].split())
        lines.append(f"- `{item['term']}`: {description}" if description else f"- `{item['term']}`")
    return "\n".join(lines)


def format_declared_members(documented: type) -> str:
    """Return a table of the members of a type of `m`, from the docstring under each."""
    rows = ["| Member | Type | Meaning |", "|---|---|---|"]
    body = ast.parse(inspect.getsource(documented)).body[0].body
    for declaration, docstring in itertools.pairwise(body):
        if isinstance(declaration, ast.AnnAssign):
            name = ast.unparse(declaration.target)
            kind = ast.unparse(declaration.annotation)
            rows.append(f"| `m.{name}` | `{kind}` | {docstring.value.value} |")
    return "\n".join(rows)


def format_examples(text: str) -> str:
    """Return the doctests in fences, and any sentences between them as they are."""
    paragraphs = text.strip().split("\n\n")
    return "\n\n".join(
        f"```pycon\n{each}\n```" if each.startswith(">>>") else each for each in paragraphs
    )


def format_entry(title: str, documented: object) -> str:
    """Return the reference for one function or class."""
    parts = [f"### `{title}`"]
    if inspect.isfunction(documented):
        parts.append(f"```text\n{format_signature(title, documented)}\n```")
    description, *sections = _SECTION_HEADING.split(f"{inspect.getdoc(documented)}\n")
    parts.append(format_prose(description).strip())
    if documented in (dp.Issuance, dp.LongRun):
        parts.append(format_declared_members(documented))
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        parts.append(f"**{heading}**")
        if heading == "Examples":
            parts.append(format_examples(text))
        elif heading in _LIST_SECTIONS:
            parts.append(format_items(text))
        else:
            parts.append(format_prose(text).strip())
    return "\n\n".join(parts) + "\n"


def format_contents() -> str:
    """Return a table with a link to every entry."""
    rows = ["| Section | Entries |", "|---|---|"]
    anchors_used: set[str] = set()
    for section, entries in SECTIONS.items():
        links = []
        for title in entries:
            anchor = title.replace(".", "").lower()
            if anchor in anchors_used:  # as for `dp.Expression`, which follows `dp.expression`
                anchor += "-1"
            anchors_used.add(anchor)
            links.append(f"[`{title}`](#{anchor})")
        rows.append(f"| {section} | {', '.join(links)} |")
    return "\n".join(rows) + "\n"


def page() -> str:
    parts = [HEADING, format_contents()]
    for section, entries in SECTIONS.items():
        parts.append(f"## {section}\n")
        if section in INTRODUCTIONS:
            parts.append(INTRODUCTIONS[section])
        parts += [format_entry(title, documented) for title, documented in entries.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
