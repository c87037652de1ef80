PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Test processes already fill the cores, so BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test verify lint docs bench

demo: $(READY)
	$(BIN)/slopejax run examples/problems/cho-frictional.toml --out out/demo

test: $(READY)
	$(PYTEST) --dist loadfile

verify: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build -q --strict
	$(PYTEST) -m notebook

bench: $(READY)
	$(BIN)/python -m bench

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	touch $@
