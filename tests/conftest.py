import gc
import json
import os
import shutil
from pathlib import Path

import linopy
import pytest
from click.testing import CliRunner
from helpers import ROOT, need
from hypothesis import settings

import debtplan as dp
from debtplan.cli import main
from debtplan.inputs.case.loading import EXAMPLE, FULL_EXAMPLE

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--semantics", default="legacy", choices=["legacy", "v1"])


def pytest_configure(config):
    linopy.options(semantics=config.getoption("--semantics"))
    os.environ |= {"DEBTPLAN_TRACEBACK": "1", "COLUMNS": "80", "OPENBLAS_NUM_THREADS": "1"}


def pytest_itemcollected(item):
    """The tests that pin a release are never edited, so they are marked from here."""
    if item.path.name.startswith("test_release"):
        item.add_marker("slow")


def pytest_collection_finish():
    """Otherwise the collector spends a tenth of the run looking over imported modules."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("DEBTPLAN_DATA", ROOT.parent / "shared")).resolve()
    need((folder / "cases").is_dir(), "the market data is absent: set DEBTPLAN_DATA")
    return folder


@pytest.fixture(scope="session")
def uk(shared):
    return dp.load_case(shared / "cases/uk-2007-08")


@pytest.fixture(scope="session")
def uk_scenarios(uk):
    return dp.build_scenarios(uk)


@pytest.fixture(scope="session")
def example():
    return dp.load_case("example")


@pytest.fixture(scope="session")
def scenarios(example):
    return dp.build_scenarios(example, steps=2)


@pytest.fixture(scope="session")
def plan(scenarios):
    return dp.STOCHASTIC.solve(scenarios)


@pytest.fixture(scope="session")
def example_run(example, tmp_path_factory):
    """The folder of a back-test of the example."""
    out = tmp_path_factory.mktemp("example-run")
    dp.backtest(example, out=out, steps=2)
    return out


@pytest.fixture
def folder(tmp_path):
    """A copy of the example case, to edit."""
    return Path(shutil.copytree(EXAMPLE, tmp_path / "case"))


@pytest.fixture(scope="session")
def full():
    return dp.load_case(FULL_EXAMPLE)


@pytest.fixture(scope="session")
def full_plan(full):
    return dp.STOCHASTIC.solve(dp.build_scenarios(full, paths=27))


@pytest.fixture(scope="session")
def full_strategy(full):
    return dp.strategy(full, years=3, paths=40)


@pytest.fixture
def programme(tmp_path):
    """A copy of the full example, to edit."""
    return Path(shutil.copytree(FULL_EXAMPLE, tmp_path / "programme"))


@pytest.fixture
def cli():
    def run(*words, status=0):
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in words else " ".join(result.output.split())

    return run
