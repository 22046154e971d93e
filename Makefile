PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal
NEWEST_PYTHON ?= 3.15
BENCHMARKS := isolation metering fleet burst growth desk offers bm_margin bm_reports insights bm_runs bm_settlement settlement imbalance slow_reserve reserve_platform imports restore edt edt_load sandbox

.PHONY: test test-all test-sqlite test-postgresql test-packaging test-lowest test-newest test-newest-python
.PHONY: demo lint docs bench install lock

demo: install
	@$(BIN)/asdp demo $(ARGS)

# The quick tiers, which need no other program. `pytest --markers` lists the tiers.
test: install
	$(PYTEST) -m "unit or integration" $(ARGS)

test-all: test-sqlite test-postgresql test-packaging

test-sqlite: install
	$(PYTEST) $(ARGS)

test-postgresql: install
	$(PYTEST) --store postgresql $(ARGS)

test-packaging: install
	$(BIN)/python -m pytest -m packaging $(ARGS)

# These three need uv. Each runs the tests in an environment of its own, and ignores requirements.lock.
# test-lowest takes the lowest version that pyproject.toml allows of each dependency that it names.
test-lowest:
	uv venv --quiet --clear --python $(PYTHON) .venvs/$@
	uv pip compile pyproject.toml --extra postgresql --resolution lowest-direct --quiet \
		--python .venvs/$@ --output-file .venvs/$@/lowest.txt
	$(call test-in,.venvs/$@,--constraint .venvs/$@/lowest.txt)

test-newest:
	uv venv --quiet --clear --python $(PYTHON) .venvs/$@
	$(call test-in,.venvs/$@,--upgrade)

# NEWEST_PYTHON is a version, which uv finds or downloads, or the path of an interpreter.
test-newest-python:
	uv venv --quiet --clear --python $(NEWEST_PYTHON) .venvs/$@
	$(call test-in,.venvs/$@,--upgrade)

define test-in
uv pip install --quiet --python $(1) $(2) --editable '.[dev]'
PATH="$(CURDIR)/$(1)/bin:$$PATH" $(1)/bin/python -m pytest $(or $(ARGS),-n auto --dist worksteal)
endef

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build --strict

bench: install
	@missed=0; for each in $(or $(ARGS),$(BENCHMARKS)); do \
		echo "$$each"; $(BIN)/python benchmarks/$$each.py || missed=1; done; exit $$missed

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asdp needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	@touch $@

# Needs uv. ARGS=--upgrade moves every pin to its newest release.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate --quiet \
		--output-file requirements.lock $(ARGS)
