name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    name: make test on Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0 # a test runs the code of an earlier release
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make test

  library:
    name: library on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    env:
      OPENBLAS_NUM_THREADS: "1"
      VECLIB_MAXIMUM_THREADS: "1" # for Apple's Accelerate, which threadpoolctl cannot limit
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # Without the extra `fast`, as these systems take the NumPy path by default.
      - run: python -m pip install -c requirements.txt -e ".[test]"
      # Left out of tests/engine: the files on the compiled path, and those that kill processes
      # or make symbolic links.
      - run: >-
          python -m pytest -n 2 --dist worksteal -k "not compiled"
          tests/core
          tests/reading
          tests/equation
          tests/discrete
          tests/engine/test_ensemble.py
          tests/engine/test_coupling.py
          tests/checks
          tests/analysis
          tests/measure
          tests/exact
          tests/limit
          tests/test_relations.py

  book:
    name: make book and make test-browser
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make book
      - uses: actions/upload-artifact@v5
        with:
          name: book
          path: site/
          if-no-files-found: error
      - run: make test-browser
