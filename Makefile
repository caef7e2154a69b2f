# `make run` and `make test` set up .venv on first use. PYTHON=... chooses the interpreter.
BIN := .venv/bin
READY := .venv/ready

.PHONY: run test test-slow test-mpi lint docs bench

run: $(READY)
	$(BIN)/accel solve bingham-cavity --cells 64 --tau-s 2 --epsilon 1e-4 \
		--coarse-start --reuse-factors --output out

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not (slow or tensors or ranks)"

test-slow: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "slow and not (tensors or ranks)"

# One at a time, as MPI ranks wait for each other by spinning.
test-mpi: $(READY)
	$(BIN)/pytest -q -m ranks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[docs]"
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Read it with: $(BIN)/mkdocs serve"

# BENCH="suite step" chooses benchmarks; see docs/benchmarks.md.
bench: $(READY)
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[bench]"
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(BENCH)

$(READY): pyproject.toml constraints.txt plugins/example/pyproject.toml $(wildcard accel/kernels/*.[ch])
	PYTHON="$(PYTHON)" sh scripts/set-up.sh
	touch $@
