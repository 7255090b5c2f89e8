PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint wheel-check benchmarks lock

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

# Keeps the present pins where it can. To move one: make lock ARGS="--upgrade-package numba"
LOCK = $(BIN)/uv pip compile -q pyproject.toml --universal --python-version 3.11 --no-annotate \
	--only-binary :all: --emit-build-options --custom-compile-command "make lock" $(ARGS)
lock: .venv/.dev
	$(LOCK) -o requirements.txt
	$(LOCK) --extra dev -c requirements.txt -o requirements-dev.txt
	$(BIN)/python .ci/platforms.py --wheels build/wheels

.venv/.run: pyproject.toml requirements.txt
	@$(PYTHON) .ci/platforms.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -r requirements.txt -e .
	touch $@

.venv/.dev: .venv/.run requirements-dev.txt
	$(BIN)/python -m pip install -r requirements-dev.txt
	touch $@
