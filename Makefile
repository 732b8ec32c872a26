PYTHON ?= python3
BIN := .venv/bin

.PHONY: verify test benchmark lint docs install

# Pass options on with ARGS, as in: make verify ARGS="--scheme mine.py:soft"
verify: install
	$(BIN)/bsde-harness verify $(ARGS)

test: .venv/.developer
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

benchmark: .venv/.developer
	-$(BIN)/python -m pip install --quiet --editable ".[peers]"
	$(BIN)/pytest --benchmark $(ARGS)

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.developer
	$(BIN)/mkdocs build --strict

install: .venv/.user

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.user
