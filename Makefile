PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kafka lint benchmark kernels

demo: .venv/.product
	$(BIN)/recursive-lsq demo

test: kernels
	$(BIN)/pytest --ignore=tests/kafka

test-kafka: kernels
	$(BIN)/pytest tests/kafka

# Compiled beforehand, so that no test spends its deadline on it.
kernels: .venv/.development
	$(BIN)/python -c 'from recursive_lsq.service.engine.warm_up import rehearse; rehearse()'

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.development
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.speed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable .
	$(BIN)/python -m compileall -q recursive_lsq
	touch $@

.venv/.development: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable '.[dev,kafka]'
	$(BIN)/python -m compileall -q recursive_lsq
	touch $@ .venv/.product
