PYTHON ?= python3
# An active conda environment is used as it is, unless it is the base one. Otherwise .venv is made.
CONDA := $(if $(filter base,$(CONDA_DEFAULT_ENV)),,$(CONDA_PREFIX))
BIN := $(or $(CONDA),.venv)/bin
READY := $(if $(CONDA),$(CONDA)/.ready-$(notdir $(CURDIR)),.venv/ready)
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt --editable

# A process for each core. Each has one BLAS thread, since the cores are taken.
JOBS ?= logical
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(JOBS) --maxprocesses 8

.PHONY: reports lab check test lint wheel notebooks bench constraints

reports: $(READY)
	$(BIN)/alcsym report

lab: $(READY)-lab
	$(BIN)/jupyter lab --ServerApp.root_dir=. notebooks/00_tour.ipynb

check: lint
	$(PYTEST) -m "not slow"

test: $(READY)-test
	$(PYTEST)

lint: $(READY)-test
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

bench: $(READY)-bench
	$(BIN)/python benchmarks/run.py

# Pin the versions that are installed now. That of soupsieve does not serve the first releases of Python 3.11.
# The last contourpy, NumPy and SciPy for Python 3.11 have no wheels for 3.15, where pip chooses them.
constraints: $(READY)-lab $(READY)-test $(READY)-bench
	$(BIN)/python -m pip freeze --exclude-editable | sed -E \
		-e '/^soupsieve==/s/$$/; python_full_version >= "3.11.5"/' \
		-e '/^(contourpy|numpy|scipy)==/s/$$/; python_version < "3.15"/' > constraints.txt

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 16) else "alcsym needs Python 3.11 to 3.15: make PYTHON=python3.15")'
	test -x $(BIN)/python || $(if $(CONDA),{ echo 'this conda environment has no Python'; false; },$(PYTHON) -m venv .venv)
	$(INSTALL) .
	touch $@

# An extra of pyproject.toml is installed when a target first needs it.
$(READY)-%: $(READY)
	$(INSTALL) '.[$*]'
	touch $@
