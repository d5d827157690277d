"""Every public name is documented in full, and every example in the source runs."""

import ast
import doctest
import importlib
import inspect
import re

import pytest
from helpers import ROOT, script

import debtplan as dp

SOURCES = sorted((ROOT / "debtplan").rglob("*.py"))
MODULES_WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for file in SOURCES
    if ">>>" in file.read_text(encoding="utf-8")
]
api_page = script("tools/api_page.py")
DOCUMENTED = {title: each for part in api_page.SECTIONS.values() for title, each in part.items()}
PUBLIC_DOCSTRINGS = {each.__doc__ for each in DOCUMENTED.values()}


def test_every_module_opens_with_its_job():
    bare = [file.name for file in SOURCES if not ast.get_docstring(ast.parse(file.read_bytes()))]
    assert bare == []


def test_the_reference_has_every_public_name():
    titles = {*DOCUMENTED, *re.findall(r"`(dp\.\w+)`", api_page.MODELS), "dp.figures"}
    public = {f"dp.{name}" for name in dp.__all__}
    public |= {f"dp.figures.{name}" for name in dp.figures.__all__}
    assert public - titles == set()


@pytest.mark.parametrize("title", DOCUMENTED)
def test_a_public_docstring_has_its_parameters_and_an_example(title):
    documented = DOCUMENTED[title]
    docstring = inspect.cleandoc(documented.__doc__)
    assert "\nExamples\n--------\n" in docstring and ">>> " in docstring
    if inspect.isfunction(documented):
        section = re.search(r"(?s)\nParameters\n-+\n(.*?)\n\n\w+\n---", docstring)
        terms = re.findall(r"(?m)^\S.*", section[1]) if section else []
        described = set(re.findall(r"\w+", " ".join(terms)))
        assert described == set(inspect.signature(documented).parameters) - {"self", "_"}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(importlib.import_module(name)):
        if test.docstring in PUBLIC_DOCSTRINGS:  # a user's example must stand alone
            test.globs = {}
        test.globs["__name__"] = "example"  # or its rules would pass for built-in ones
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0
