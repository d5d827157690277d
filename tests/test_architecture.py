"""Imports run one way, and start-up stays light."""

import ast
import json
import subprocess
import sys

import pytest
from helpers import ROOT

import debtplan as dp

BASE = {"errors", "limits", "files"}
MAY_IMPORT = {
    "inputs": set(),
    "dsl": {"solving"},
    "solving": {"dsl"},
    "archive": set(),
    "scenarios": {"inputs"},
    "models": {"dsl", "scenarios", "inputs"},
    "planning": {"models", "solving", "dsl", "scenarios", "inputs"},
    "studies": {"planning", "archive", "models", "solving", "dsl", "scenarios", "inputs"},
    "report": {"studies", "planning", "archive", "models", "scenarios", "inputs"},
    "commands": {"report", "studies", "planning", "archive", "models", "scenarios", "inputs"},
    "cli": {"commands"},
    **{name: set() for name in BASE},
}


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for file in (ROOT / "debtplan").rglob("[!_]*.py"):
        layer = file.relative_to(ROOT / "debtplan").parts[0].removesuffix(".py")
        for name in imports_of(file):
            package, _, rest = name.partition(".")
            assert package not in ("linopy", "highspy") or layer in ("dsl", "solving"), file
            assert package != "debtplan" or rest.split(".")[0] in {
                layer,
                *BASE,
                *MAY_IMPORT[layer],
            }, (file, name)


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], {"linopy", "numpy"}),
        (["diff", *[ROOT / "tests/format-1/plan.nc"] * 2], {"linopy", "matplotlib"}),
    ],
)
def test_light_commands_stay_light(words, absent):
    command = [sys.executable, "-X", "importtime", "-m", "debtplan", *words]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in listing.splitlines()}
    assert "click" in loaded and not absent & loaded


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_json_is_all_that_reaches_standard_output(solver):
    command = [
        sys.executable,
        "-m",
        "debtplan",
        "plan",
        "example",
        "--steps=2",
        "--json",
        f"--solver={solver}",
    ]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert {"status", "gap", "expected_cost"} <= set(found) and {"sd", "var", "cvar", "car"} <= set(
        found["risk"]
    )
    assert {"date", "bucket", "bond", "cash"} <= set(found["calendar"][0])


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in dp.__all__:
        assert getattr(dp, name).__doc__ and f"`{name}" in reference, name
