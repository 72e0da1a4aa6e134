PYTHON ?= python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
PIP := $(VENV)/bin/python -m pip --quiet --disable-pip-version-check
INSTALL := $(PIP) install --no-build-isolation -Cbuild-dir=build/editable --editable

.PHONY: demo test lint benchmark develop clean

demo: $(VENV)/.tools
	@echo "Building the kernels; the first time takes a minute or two." >&2
	$(INSTALL) '.[plot]'
	$(VENV)/bin/pcdmx tabulate -t 0.2 -n 4 --plot demo.png
	@echo "Wrote demo.png. For more: . $(VENV)/bin/activate; pcdmx --help" >&2

test: develop
	$(VENV)/bin/pytest

lint: develop
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/cython-lint $$(find pcdmx -name '*.pyx' -o -name '*.pxd')
	$(VENV)/bin/mypy

develop: $(VENV)/.tools
	$(PIP) install --group test --group lint
	$(INSTALL) '.[plot,hdf5]'

$(VENV)/.tools: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(PIP) install 'pip>=25.1'
	$(PIP) install --group build
	touch $@

clean:
	rm -rf $(VENV) build dist
