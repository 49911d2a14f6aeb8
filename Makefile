PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
STAGE := build/typecheck

.PHONY: demo test lint bench

demo: $(INSTALLED)
	$(BIN)/trajcert certify sample_data/motor_steps.csv --out out/demo-steps
	$(BIN)/trajcert certify sample_data/servo.parquet --radius 1,3 --band 0.03 --out out/demo

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks $(PARTS)

# mypy and import-linter do not follow the mapping of adapters/ to trajcert.adapters, so they read a copy laid out as installed.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(STAGE) && mkdir -p $(STAGE)
	cp -R trajcert $(STAGE)/trajcert && cp -R adapters $(STAGE)/trajcert/adapters
	cd $(STAGE) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache trajcert
	cd $(STAGE) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[test]"
	touch $@
