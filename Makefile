PYTHON ?= python3
# The published program, as its .f file or the paper's .tex. Without it, some tests are skipped.
export LISTING ?= $(wildcard ../shared/paper/listing.f)
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
PIP := $(VENV)/bin/python -m pip --quiet --disable-pip-version-check
INSTALL := $(PIP) install --no-build-isolation -Cbuild-dir=build/editable --editable

.PHONY: demo test lint ship versions sanitize benchmark record develop clean

demo: $(VENV)/.tools
	@echo "Building the kernels; the first time takes a minute or two." >&2
	$(INSTALL) '.[plot]'
	$(VENV)/bin/pcdmx tabulate -t 0.2 -n 4 --plot demo.png
	@echo "Wrote demo.png. For more: . $(VENV)/bin/activate; pcdmx --help" >&2

test: develop
	OMP_NUM_THREADS=1 $(VENV)/bin/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

lint: develop
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/cython-lint $$(find pcdmx -name '*.pyx' -o -name '*.pxd')
	$(VENV)/bin/mypy
	@# The editable install's import hook would hide the source folders from this check.
	MESONPY_EDITABLE_SKIP=$(CURDIR)/build/editable $(VENV)/bin/lint-imports --no-logo

ship:
	PYTHON=$(PYTHON) tools/check-wheel

versions:
	legacy_fortran/need-gfortran
	PYTHON=$(PYTHON) tools/check-versions $(ONLY)

sanitize:
	PYTHON=$(PYTHON) tools/sanitize

benchmark: develop
	$(PIP) install --group benchmark
	$(VENV)/bin/python benchmarks/run.py $(ONLY)

record: develop
	$(VENV)/bin/python -m legacy_fortran.record tests/data/published.json

develop: $(VENV)/.tools
	legacy_fortran/need-gfortran
	$(PIP) install --group test --group lint
	$(INSTALL) '.[plot,hdf5]' -Csetup-args=-Doracle=enabled -Csetup-args=-Dlisting='$(LISTING)'

$(VENV)/.tools: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(PIP) install 'pip>=25.1'
	$(PIP) install --group build
	touch $@

clean:
	rm -rf $(VENV) build dist
