PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
# What is installed depends on the constraints, so changing them installs again.
INSTALLED := $(VENV)/installed-$(basename $(notdir $(CONSTRAINTS)))
PIP_INSTALL ?= $(BIN)/python -m pip install --disable-pip-version-check
INSTALL := $(PIP_INSTALL) --quiet -c $(CONSTRAINTS)
PYTEST := $(BIN)/python -m pytest -n auto --dist loadfile

.PHONY: demo test test-all lint docs

demo: $(INSTALLED)
	$(BIN)/tieline run demo-real-time

test: $(INSTALLED)-test
	$(PYTEST) -m "not slow"

# With the long sweeps, the browser and the how-to pages.
test-all: test
	$(PYTEST) -m slow

lint: $(INSTALLED)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)-lint
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Tieline needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	@echo "Installing Tieline into $(VENV), which takes a minute or two"
	rm -f $(VENV)/installed*
	$(INSTALL) -e .
	touch $@

$(INSTALLED)-test: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	rm -f $(VENV)/installed*
	$(INSTALL) -e '.[test]'
	touch $@ $(INSTALLED)

$(INSTALLED)-lint: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	rm -f $(VENV)/installed*
	$(INSTALL) -e '.[test,lint]'
	touch $@ $(INSTALLED) $(INSTALLED)-test
