PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The matrices are tiny, so threads only get in each other's way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo docs test lint lowest picos sources regenerate

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/.package
	$(BIN)/obsdesign design examples/lfp-force/design.toml -o out/demo
	$(BIN)/obsdesign verify out/demo/gains.json
	$(BIN)/python examples/lfp-force/simulate.py out/demo
	$(BIN)/obsdesign stress out/demo/gains.json

test: $(VENV)/.extra-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The tests' packages are installed too, because the type check reads some of them.
lint: $(VENV)/.extra-test $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict obsdesign
	$(BIN)/lint-imports

# The main jobs at the lowest versions that pyproject.toml allows, in build/lowest.
lowest:
	$(PYTHON) .ci/lowest.py

# Adds the GPL solver, so that its tests run too.
picos: $(VENV)/.extra-picos

sources: $(VENV)/.extra-pybamm $(VENV)/.extra-thevenin

# To read it with its search: .venv/bin/mkdocs serve
docs: $(VENV)/.extra-docs
	$(BIN)/mkdocs build --strict

regenerate: $(VENV)/.package
	$(BIN)/python examples/regenerate.py
