PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
PYTEST_OPTIONS ?= -n auto
PAGES ?= $(wildcard docs/*.rst docs/guide/*.rst docs/validation/*.rst)

.PHONY: demo test test-oldest lint docs figures notebooks benchmark maxima papers coverage

demo: $(VENV)/installed
	$(BIN)/python -m panelfrontier

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n auto

# Runs the tests with the oldest supported version of every dependency. Those versions need Python 3.11 or 3.12.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python -m pytest -q $(PYTEST_OPTIONS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The first command also runs the notebooks, and the second the pages' examples. The tests run those of the docstrings.
docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build -q -W -b html docs build/html
	$(BIN)/sphinx-build -q -W -b doctest -D nb_execution_mode=off docs build/doctest $(PAGES)

figures: $(VENV)/installed
	$(BIN)/python docs/figures/draw.py

# Runs each notebook, and stores its new output in it.
notebooks: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter nbconvert --execute --inplace --ClearMetadataPreprocessor.enabled=True \
		--ClearMetadataPreprocessor.preserve_nb_metadata_mask=kernelspec \
		--ClearMetadataPreprocessor.preserve_nb_metadata_mask=language_info docs/notebooks/*.ipynb

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/estimators.py
	$(BIN)/python benchmarks/targets.py
	$(BIN)/python benchmarks/dea.py

maxima: $(VENV)/installed-benchmark
	$(BIN)/python benchmarks/highest_maximum.py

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

# Recent releases of pyarrow need NumPy 2, and pandas 2.2.0 cannot read the time zones of recent releases of dateutil.
OLDEST_COMPANIONS := "pyarrow<16" "python-dateutil<3"

# Each lower bound among the dependencies in pyproject.toml becomes an exact version.
$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies = /,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable ".[test]" $(OLDEST_COMPANIONS)
	touch $@
