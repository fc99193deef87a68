# Each target sets up what it needs, in a virtual environment with the pinned versions.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = -m pip install --quiet --disable-pip-version-check

.PHONY: reproduce check test book lab refresh figures figure1a lint test-portable test-browser test-install test-lowest search benchmark benchmark-release coverage pins

reproduce: $(VENV)/ready  # every notebook, into results/; ARGS="04 -p samples 20" passes options
	$(BIN)/spdelib reproduce $(ARGS)

check: lint  # the quick tests; ARGS=tests/checks for one folder
	$(BIN)/python -m compileall -q spdelib
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not (slow or browser or install)" $(ARGS)

test: lint book  # the tests start many processes, so compile once, and leave each one BLAS thread
	$(BIN)/python -m compileall -q spdelib
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

book: $(VENV)/ready  # the chapters and the docs as one site, from stored outputs; open site/index.html
	$(BIN)/python book/build.py

lab: $(VENV)/ready
	$(BIN)/jupyter lab --ip 127.0.0.1 notebooks/00_overview.ipynb --ServerApp.root_dir=. $(ARGS)

refresh: $(VENV)/ready  # execute notebooks/*.py into their .ipynb twins
	$(BIN)/spdelib refresh $(ARGS)

figures: $(VENV)/ready  # the paper's full scale, into figures/; 15 to 25 minutes on two cores
	$(BIN)/spdelib reproduce --profile paper --output figures $(ARGS)

figure1a: $(VENV)/ready  # the paper's Figure 1a to T = 20; 3 to 5 core-hours
	$(BIN)/python benchmarks/figure1a.py $(ARGS)

lint: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-portable: $(VENV)/ready  # nbval as on an older processor with one core
	NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" LOKY_MAX_CPU_COUNT=1 \
		$(BIN)/pytest -k stored_outputs $(ARGS)

test-browser: book  # needs Chromium on the PATH, or named by CHROMIUM
	$(BIN)/python $(PIP) -c requirements.txt -e ".[browser]"
	$(BIN)/pytest -m browser $(ARGS)

test-install: $(VENV)/ready
	$(BIN)/pytest -m install $(ARGS)

test-lowest: $(VENV)-lowest/ready  # the tests, on the lowest versions that pyproject.toml declares
	$(VENV)-lowest/bin/python book/build.py
	$(VENV)-lowest/bin/python -m compileall -q spdelib
	OPENBLAS_NUM_THREADS=1 $(VENV)-lowest/bin/pytest -n 2 --dist worksteal -k "not stored_outputs" $(ARGS)

search: $(VENV)/ready  # a long random search for broken relations between runs
	SEARCH=$(or $(MINUTES),15) $(BIN)/pytest tests/test_relations.py $(ARGS)

benchmark: $(VENV)-benchmark/ready
	$(VENV)-benchmark/bin/python benchmarks/speed.py $(ARGS)

benchmark-release: $(VENV)/ready  # this code beside the last release, on both paths; it needs the git history
	$(BIN)/python benchmarks/release.py $(ARGS)

coverage: $(VENV)/ready  # how often the intervals of ergodic_limit and of the measures hold the exact value
	$(BIN)/python benchmarks/intervals.py $(ARGS)

pins:  # needs uv
	uv pip compile pyproject.toml --extra fast --extra test --extra binder --extra book --universal \
		--python-version 3.11 --upgrade --no-annotate --custom-compile-command "make pins" --quiet -o requirements.txt

$(VENV)/ready: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(PIP) -r requirements.txt -e .
	touch $@

# The peers limit the NumPy version, so they get an environment of their own.
$(VENV)-benchmark/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)-benchmark
	$(VENV)-benchmark/bin/python $(PIP) -e ".[benchmark,fast]"
	touch $@

# Each "name>=version" of pyproject.toml becomes the constraint name==version.
$(VENV)-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(VENV)-lowest
	grep -oE '"[a-z][][a-z0-9-]*>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/(\[.*\])?>=/==/' > $(VENV)-lowest/floors.txt
	$(VENV)-lowest/bin/python $(PIP) -c $(VENV)-lowest/floors.txt -e ".[book,fast,test]"
	touch $@
