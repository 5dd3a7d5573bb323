PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kafka test-lowest lint benchmark kernels

demo: .venv/.product
	$(BIN)/recursive-lsq demo

test: kernels
	$(BIN)/pytest --ignore=tests/kafka

test-kafka: kernels
	$(BIN)/pytest tests/kafka

# Each dependency at its lowest declared version, on the tests that use it most.
LOWEST_TESTS := tests/test_project.py tests/test_config.py tests/formats/test_inputs.py \
	tests/streams/test_order.py tests/streams/test_linear.py tests/streams/test_receiver.py \
	tests/replaying/test_frame.py tests/dashboard/test_report.py tests/dashboard/test_server.py \
	tests/service/test_serve.py tests/kafka/test_stored.py

test-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-lowest/kernels
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -c 'from recursive_lsq.service.engine.warm_up import rehearse; rehearse()'
	.venv-lowest/bin/pytest $(LOWEST_TESTS)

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

.venv-lowest/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --constraint .venv-lowest/constraints.txt --editable '.[test,kafka]'
	touch $@
