PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
LAYERS := fullorder surrogate online experiments

.PHONY: demo test lint docs linked

demo: .venv/.product
	$(BIN)/morphfe run gripped-specimen --out out/demo --overwrite

# Each worker has a core to itself. The first call compiles the kernels once, for all of them.
test: .venv/.tools linked
	$(BIN)/morphfe run cantilever --size 16 --out .venv/warm-up --overwrite > /dev/null
	MORPHFE_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses 2 --dist worksteal

lint: .venv/.tools linked
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/linked && ../../$(BIN)/mypy --config-file ../../pyproject.toml
	cd build/linked && ../../$(BIN)/lint-imports --config ../../pyproject.toml

# The manual as a site, in build/site.
docs: .venv/.tools linked
	$(BIN)/mkdocs build

# The package in the shape that it is installed in, as links to the source, for tools that do not run it, such as editors.
linked:
	rm -rf build/linked/morphfe && mkdir -p build/linked/morphfe
	cd build/linked/morphfe && ln -s ../../../morphfe/*.py $(addprefix ../../../,$(LAYERS)) .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "morphfe needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.tools: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(INSTALL) ".[bench,cluster,dev]"
	touch $@ .venv/.product
