# Each target sets up what it needs in $(VENV). For another Python: make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
CHROMIUM ?= chromium
BIN := $(VENV)/bin

.PHONY: demo test test-browser test-all lint generate paper benchmarks

demo: $(VENV)/.base
	$(BIN)/jaxfli scan quickstart -o out/quickstart.zarr --overwrite

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m "not slow"

test-browser: $(VENV)/.test
	JAXFLI_TEST_BROWSER=$(CHROMIUM) $(BIN)/pytest -q tests/explorer/test_browser.py

test-all: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

generate: $(VENV)/.base
	$(BIN)/python tools/generate.py

paper: $(VENV)/.base
	$(BIN)/python experiments/paper.py

benchmarks: $(VENV)/.benchmark
	mkdir -p out
	$(BIN)/python experiments/benchmarks/cr3bp.py --plot out/work-precision.png
	for name in spatial peak_rate windows_and_cores traceable large_systems standard_map henon_heiles double_double refine families \
		portrait cold_start adaptive_misses adaptive; do \
		$(BIN)/python experiments/benchmarks/$$name.py || exit 1; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --only-binary heyoka --editable ".[$*]"
	touch $@ $(VENV)/.base
