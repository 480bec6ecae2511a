# Each target first creates .venv if it is missing.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# A folder of third-party files for the checks that need them: make book CHECKS=DIR
CHECKS ?=
# uv sets up in seconds. It is used where it is on the path; `make UV=` keeps to pip.
UV ?= $(shell command -v uv 2>/dev/null)
INSTALL := $(if $(UV),"$(UV)" pip install --compile-bytecode --python $(BIN)/python,$(BIN)/python -m pip install) --quiet
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book quick test lab lint bench refresh installed-test

book: $(READY)
	$(BIN)/lunarlib book $(if $(CHECKS),--checks "$(CHECKS)")

# The equations alone, with no chapter run. `make test` runs these and all the rest.
quick: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope tests/unit

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadscope \
		--nbval --nbval-sanitize-with tests/sanitise.cfg tests/unit tests/chapters tests/releases notebooks

lab: $(READY)
	$(BIN)/lunarlib lab

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Opens the built book and JupyterLab in Chromium, checks the products against CF, and installs
# a wheel outside the checkout.
installed-test: book
	$(BIN)/pytest tests/browser tests/install

bench: $(READY)
	$(INSTALL) rimopy==0.4.2 spicedmoon==1.1.0
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

# Stores the chapters' text outputs, which `make test` compares against.
refresh: $(READY)
	$(BIN)/python tests/refresh_notebooks.py $(ONLY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --requirement requirements.txt --editable .
	touch $@
