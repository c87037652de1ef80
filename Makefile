PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Test processes already fill the cores, so BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

define install
test -x $(BIN)/pip || $(PYTHON) -m venv .venv
$(BIN)/python -m pip install -q -c constraints.txt -e '$(1)'
touch $@
endef

.PHONY: demo test verify lint docs bench

demo: $(BIN)/slopejax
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

$(BIN)/slopejax: pyproject.toml constraints.txt
	$(call install,.)

$(READY): pyproject.toml constraints.txt
	$(call install,.[dev])
