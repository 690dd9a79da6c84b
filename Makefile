PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs figures notebooks benchmark papers coverage

demo: $(VENV)/installed
	$(BIN)/python -m panelfrontier

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n auto

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build -q -W -b html docs build/html
	$(BIN)/sphinx-build -q -W -b doctest docs build/doctest

figures: $(VENV)/installed
	$(BIN)/python docs/figures/draw.py

# Runs each notebook, and renders it in build/notebooks.
notebooks: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter nbconvert --execute --to html --output-dir build/notebooks notebooks/*.ipynb

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/estimators.py
	$(BIN)/python benchmarks/targets.py

papers: $(VENV)/installed
	$(BIN)/python benchmarks/papers.py

coverage: $(VENV)/installed
	$(BIN)/python benchmarks/measure_coverage.py $(STUDIES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/installed
