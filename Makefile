PYTHON ?= python3
EXTRAS ?= dev
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed

.PHONY: demo test lint docs notebooks figures gpu-kit install

demo: $(INSTALLED)
	$(BIN)/gwtopo demo

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/sphinx-build --fail-on-warning --keep-going --fresh-env --quiet --conf-dir docs/site . build/site
	@echo "the manual is in build/site/index.html"

notebooks: $(INSTALLED)
	$(BIN)/python docs/site/run_notebooks.py $(CHECK)

figures: $(INSTALLED)
	$(BIN)/python docs/figures/method.py
	$(BIN)/python docs/figures/arrays.py

gpu-kit: $(INSTALLED)
	$(BIN)/python -m tests.gpu.kit.build build/gpu-kit

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gwtopo needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@
