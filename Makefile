PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Test processes already fill the cores, so BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4
# XLA's CUDA compiler, for Linux. It lies apart, so that JAX looks for a GPU nowhere else.
CUDA := .venv/cuda-compiler
COMPILE := PYTHONPATH=$(CUDA) $(BIN)/slopejax benchmark --compile-for a100 --verbose
JAXLIB = $(shell $(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)')

define install
test -x $(BIN)/pip || $(PYTHON) -m venv .venv
$(BIN)/python -m pip install -q -c constraints.txt -e '$(1)'
touch $@
endef

.PHONY: demo test thorough papers cases verify gpu lint docs bench

demo: $(BIN)/slopejax
	$(BIN)/slopejax run examples/problems/cho-frictional.toml --out out/demo

test: $(READY)
	$(PYTEST) --dist loadfile

thorough: $(READY)
	$(PYTEST) --dist loadfile -m 'thorough and not slow'

papers: $(READY)
	$(PYTEST) -m paper

cases: $(READY)
	$(PYTEST) -m case

verify: $(READY) $(CUDA)
	$(PYTEST) -m slow
	$(COMPILE)

gpu: $(CUDA)
	$(COMPILE) bishop spencer undrained terrain

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict
	$(PYTEST) -m notebook

bench: $(READY)
	$(BIN)/python -m bench

$(BIN)/slopejax: pyproject.toml constraints.txt
	$(call install,.)

$(CUDA): $(READY)
	rm -rf $@
	$(BIN)/python -m pip install -q --no-deps --target $@ -c constraints.txt \
		jax-cuda12-plugin==$(JAXLIB) jax-cuda12-pjrt==$(JAXLIB) nvidia-cuda-nvcc-cu12

$(READY): pyproject.toml constraints.txt
	$(call install,.[dev])
