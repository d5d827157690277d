"""Imports run one way, and start-up stays light."""

import ast
import graphlib
import inspect
import json
import re
import subprocess
import sys
import typing

import linopy
import pytest
import xarray as xr
from helpers import ROOT, edit

import debtplan as dp
from debtplan.dsl.namespace import Namespace
from debtplan.inputs.case.keywords import PlanOptions, StrategyOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.reading import Reading, ReadOptions
from debtplan.instruments.registry import NON_DEFAULT_INSTRUMENTS
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.schema import collect_schema
from debtplan.rates.registry import RATE_MODELS

BASE = {"errors", "limits", "files", "interrupts", "names", "phrases", "progress", "units"}
MAY_IMPORT = {
    "inputs/settings": set(),
    "inputs/tables": {"inputs/settings"},
    "inputs/market": {"inputs/tables"},
    "inputs/case": {"inputs/market"},
    "inputs/importers": {"inputs/case"},
    "problem": {"inputs/case"},
    "rates": {"problem"},
    "instruments": {"rates"},
    "scenarios": {"instruments"},
    "dsl": set(),
    "solving": {"dsl"},
    "models": {"dsl", "scenarios"},
    "planning": {"models", "solving"},
    "archive": {"models"},
    "studies": {"planning", "archive"},
    "report": {"studies"},
    "commands": {"report", "inputs/importers"},
    "cli": {"commands"},
    **{name: set() for name in BASE},
}
ONLY_IMPORTERS = {"linopy": {"dsl", "solving"}, "highspy": {"solving"}}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file
    for file in (ROOT / "debtplan").rglob("[!_]*.py")
}


def imports_of(module):
    """Modules, wherever in the file they are imported."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inner)


def folder_of(module):
    parts = module.split(".")[1:]
    return "/".join(parts[:2]) if parts[0] == "inputs" else parts[0]


def below(folder):
    return {folder}.union(*map(below, MAY_IMPORT[folder]))


def test_folders_import_one_way():
    for module in FILES:
        folder = folder_of(module)
        for name in imports_of(module):
            package = name.partition(".")[0]
            assert folder in ONLY_IMPORTERS.get(package, {folder}), module
            assert package != "debtplan" or folder_of(name) in below(folder) | BASE, (module, name)


def test_no_files_import_each_other():
    graph = {module: set(imports_of(module)) & set(FILES) for module in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_the_page_of_architecture_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {f.parent.name for f in FILES.values()} - {"debtplan"}
    assert [name for name in folders if f"{name}/" not in page] == []


def test_no_private_name_of_linopys_is_used():
    model = linopy.Model()
    x = model.add_variables(name="x")
    frozen = model.add_constraints(x >= 0, freeze=True)
    theirs = [model, x, 2 * x, x >= 0, frozen, model.variables, model.constraints, model.objective]
    private = {name for each in theirs for name in dir(each) if re.match("_[a-z]", name)}
    assert {"_data", "_model", "_csr", "_xCounter"} <= private
    users = {n.removeprefix("debtplan.") for n in FILES if "linopy" in " ".join(imports_of(n))}
    assert "dsl.expressions" in users
    assert files_that_mention(private | {"_term", "_factor"}) & users == set()


def files_that_mention(words):
    """The files whose code, apart from its prose, has any of these as a name or a whole string."""
    found = set()
    for module, file in FILES.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "np":
                continue
            held = [getattr(node, field, None) for field in ("id", "attr", "value")]
            if any(isinstance(each, str) and each in words for each in held):
                found.add(module.removeprefix("debtplan."))
    return found


@pytest.mark.slow
def test_only_its_own_file_knows_a_rate_model():
    words = {*RATE_MODELS, *(model.__name__ for model in RATE_MODELS.values())}
    assert files_that_mention(words) == {
        "names",
        "inputs.case.options",  # the default
        "studies.paper_tables",  # the paper's choice
        "rates.registry",
        "rates.inflation",  # real rates follow Hull and White, whatever the nominal model
        "rates.inflation_fit",
    }


@pytest.mark.slow
def test_only_its_own_file_knows_an_instrument():
    names = [instrument.name for instrument in NON_DEFAULT_INSTRUMENTS]
    words = {*names, *map(str.upper, names), *(f"bucket_{name}" for name in names), "linking"}
    outside = {name for name in files_that_mention(words) if not name.startswith("inputs.")}
    assert outside - {f"instruments.{name}" for name in names} == {
        "instruments.registry",
        "problem.arrays",  # the schema
        "rates.calibration",  # a case with linked bonds has a market with inflation
        "rates.inflation",
        "rates.inflation_fit",
        # A strategy's accounts are linear in a mask of its linked buckets.
        "models.strategy.accounts",
        "problem.strategy_arrays",
        "rates.long_run",
        "scenarios.strategy_set",
        "studies.strategy",
    }


def test_no_rule_uses_what_a_users_cannot():
    private = re.compile(r"(?<!self)(?<!super\(\))\._[a-z]")
    models = [name for name in FILES if folder_of(name) == "models"]
    assert [name for name in models if private.search(FILES[name].read_text("utf-8"))] == []


def test_tracing_leaves_linopy_and_xarray_as_they_are(scenarios):
    classes = (linopy.LinearExpression, linopy.ConstraintBase, linopy.Constraint, xr.DataArray)
    before = [dict(vars(each)) for each in classes], linopy.options["semantics"]

    @dp.constraint
    def look(m):
        assert [dict(vars(each)) for each in classes] == before[0]
        return m.cash >= 0

    dp.STOCHASTIC.add(look).build(scenarios)
    assert ([dict(vars(each)) for each in classes], linopy.options["semantics"]) == before


def test_no_helper_of_ours_hides_one_of_linopys():
    ours = [name for kind in (dp.Expression, dp.Comparison) for name in vars(kind)]
    private = {name for name in ours if re.match("_[a-z]", name)}
    assert private and not private & set(dir(linopy.LinearExpression)) - {"_abc_impl"}


@pytest.mark.slow
def test_the_type_of_m_lists_what_m_holds(programme):
    edit(programme / "case.toml", "[remit]", "[remit]\nprice_impact = [[2000, 1]]")
    (programme / "prices.csv").write_text("date,bond,price\n2030-04-09,SIM2055,118\n")
    edit(programme / "case.toml", "[data]", '[data]\nprices = "prices.csv"')
    edit(programme / "auctions.csv", "date,bucket", "date,bucket,bond")
    (programme / "floaters.csv").write_text("bond,margin_bp,maturity\nFRN,10,2035-06-07\n")
    edit(programme / "case.toml", "[data]", '[data]\nfloaters = "floaters.csv"')
    fullest = dp.build_scenarios(dp.load_case(programme), paths=27)
    fullest["forward_shift"] = 0 * fullest.years  # which only a year with hindsight has
    lattice = dp.build_scenarios(dp.load_case("example"), steps=1)
    fullest = fullest.assign(lattice[["step_time", "lattice_rate", "lattice_probability"]])
    m = dp.STOCHASTIC.build(fullest.assign(amount_max=fullest.amount)).trace.m
    members, arrays = typing.get_type_hints(dp.Issuance), collect_schema(ScenarioArrays)
    assert {*members, *arrays} - {"remit"} == set(dir(m)) - set(dir(Namespace))
    with m._context.activate():
        assert [name for name, kind in members.items() if not isinstance(m[name], kind)] == []
    described = re.findall(
        r'(?m)^    (\w+): .*\n    """(?:On \((.*?)\))?', inspect.getsource(dp.Issuance)
    )
    assert [name for name, _ in described] == list(members)
    declared = {name: set(dims.replace(",", "").split()) for name, dims in described}
    declared |= {name: set(array.dims) for name, array in arrays.items() if name != "remit"}
    for name, dims in declared.items():
        held = getattr(m[name], "coord_dims", getattr(m[name], "dims", ()))
        assert set(held) == {"bucket" if dim == "remit" else dim for dim in dims}, name


@pytest.mark.slow
def test_mypy_checks_a_typed_rule(tmp_path):
    (tmp_path / "policy.py").write_text(
        "import debtplan as dp\n"
        "@dp.constraint\n"
        "def slip(m: dp.Issuance) -> dp.Comparison:\n"
        "    green = (m.cash * m.green).sum('bond') <= m.auction_max\n"
        "    return m.cash.summ('bond') <= 1\n"
        "def data_first(m: dp.Issuance) -> dp.Comparison:\n"
        "    return m.amount / 3 >= (m.years * m.cash).mean('auction')\n"
        "dp.build_scenarios(dp.load_case('example', quote='zero'), steps=2, rates='vasicek')\n"
        "dp.build_scenarios(dp.load_case('example'), stepz=2)\n"
        "def array(m: dp.Issuance) -> int:\n"
        "    return m.rest_days\n"
    )
    command = [sys.executable, "-m", "mypy", tmp_path / "policy.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert 'policy.py:5: error: "Expression" has no attribute "summ"' in said
    assert 'policy.py:9: error: Unexpected keyword argument "stepz"' in said
    assert 'policy.py:11: error: Incompatible return value type (got "DataArray"' in said
    assert "Found 3 errors" in said


def test_typed_keywords_are_the_options():
    assert set(PlanOptions.__annotations__) == set(Options.model_fields)
    assert set(StrategyOptions.__annotations__) - set(Options.model_fields) == {"years"}
    assert set(ReadOptions.__annotations__) == set(Reading.model_fields)


@pytest.mark.slow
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


@pytest.mark.slow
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
