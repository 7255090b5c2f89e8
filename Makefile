PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint wheel-check benchmarks

run: .venv/.run
	$(BIN)/prevalens $(ARGS)

# The tests start many processes, which should neither spin on threads nor each compile the source again.
test: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/.dev
	$(BIN)/python tests/check_wheel.py

benchmarks: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.run: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Prevalens needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -r requirements.txt -e .
	touch $@

.venv/.dev: .venv/.run requirements-dev.txt
	$(BIN)/python -m pip install -r requirements-dev.txt
	touch $@
