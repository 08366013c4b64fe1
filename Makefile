# make demo       reduce a built-in model with 100,489 states, and write report.png
# make test       run the tests; LQO_MODELS names the folder of the public models
# make test-slow  run those that `make test` leaves out, as each takes many seconds
# make lint       run ruff and mypy
# make docs       build the manual as a site, at build/docs/index.html
# make bench      run the quick benchmark

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint docs bench

demo: $(VENV)/.demo
	$(BIN)/lqo-sparse demo --plot report.png

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The pages of the reference are generated afresh, so that none is left from a name that has gone.
docs: $(VENV)/.docs
	rm -rf docs/reference/generated build/docs
	$(BIN)/python -m sphinx --fail-on-warning --quiet docs build/docs

bench: $(VENV)/.test
	$(BIN)/python -m bench run quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[pardiso,plot]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[docs]"
	touch $@

# scikit-sparse and PyMUMPS have no wheels, and build only where their libraries are installed.
$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[pardiso,test,lint]"
	$(BIN)/python -m pip install --quiet "scikit-sparse>=0.4.16,<0.5" >$(VENV)/cholmod.log 2>&1 \
		|| echo "CHOLMOD did not build, so its tests are skipped. See docs/solvers.md."
	$(BIN)/python -m pip install --quiet -e ".[mumps]" >$(VENV)/mumps.log 2>&1 \
		|| echo "MUMPS did not build, so its tests are skipped. See docs/solvers.md."
	touch $@
