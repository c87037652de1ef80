PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test verify lint docs bench

demo: $(READY)
	$(BIN)/slopejax run examples/problems/cho-frictional.toml --out out/demo

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

verify: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build -q --strict
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m notebook

bench: $(READY)
	$(BIN)/python -m bench

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	touch $@
