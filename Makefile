PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest --numprocesses logical --maxprocesses 4 --dist loadfile
TESTS := tests
# Kernels are compiled beforehand, so that no test spends its deadline on that.
COMPILE := python -c 'from recursive_lsq.service.engine.warm_up import rehearse; rehearse()'

.PHONY: demo test test-kafka test-lowest lint benchmark kernels kernels-lowest

demo:
	@test -f .venv/.product || echo "The dashboard will be at http://127.0.0.1:8050/ unless that port is taken." \
		"The first start installs into .venv and compiles, which takes a few minutes."
	@$(MAKE) --silent .venv/.product
	$(BIN)/recursive-lsq demo

test: kernels
	$(BIN)/$(PYTEST) --ignore=tests/kafka $(TESTS)

test-kafka: kernels
	$(BIN)/$(PYTEST) tests/kafka

test-lowest kernels-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-lowest/kernels
test-lowest: kernels-lowest
	.venv-lowest/bin/$(PYTEST) $(TESTS)

kernels: .venv/.development
	$(BIN)/$(COMPILE)

kernels-lowest: .venv-lowest/.installed
	.venv-lowest/bin/$(COMPILE)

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
	$(BIN)/pip install --quiet --no-compile --editable .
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
