PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SEMANTICS ?= legacy

.PHONY: demo test lint benchmark docs

demo: $(VENV)/installed
	$(BIN)/debtplan worth debtplan/full_example --of rules -o out/demo.nc
	$(BIN)/debtplan report out/demo.nc -o out/demo.html

test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q debtplan
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --semantics $(SEMANTICS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/run.py

docs: $(VENV)/installed-dev
	$(BIN)/python tools/rules_page.py docs/built-in-rules.md
	$(BIN)/python tools/arrays_page.py docs/arrays.md
	$(BIN)/python tools/api_page.py docs/api.md
	$(BIN)/python tools/tree_picture.py docs/images/tree.png
	$(BIN)/python tools/manual.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
