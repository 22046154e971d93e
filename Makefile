PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench install lock

demo: install
	@$(BIN)/asdp demo $(ARGS)

test: install
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	@missed=0; for each in $(or $(ARGS),metering fleet burst growth desk settlement edt edt_load); do \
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
