PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: reports lab test lint wheel notebooks bench constraints

reports: $(READY)
	$(BIN)/alcsym report

lab: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[lab]'
	$(BIN)/jupyter lab notebooks/00_tour.ipynb

test: $(READY)
	$(BIN)/pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Build the wheel, and try it in a new environment outside the checkout.
wheel: $(READY)
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	PYTHON=$(PYTHON) bash .ci/try-install dist/alcsym-$$($(BIN)/alcsym --version | cut -d' ' -f2)-py3-none-any.whl

# Store fresh outputs in the committed notebooks.
notebooks: $(READY)
	$(BIN)/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

bench: $(READY)
	$(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python benchmarks/run.py

# Pin the versions that are installed now.
constraints: $(READY)
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("alcsym needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[test]'
	touch $@
