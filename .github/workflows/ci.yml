name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The upgrade tests take release 0.1.0 from the history.
          persist-credentials: false

      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt

      - name: Keep Apache Kafka between runs
        uses: actions/cache@v4
        with:
          path: ~/.cache/streamscan
          key: kafka-${{ hashFiles('tools/broker.py') }}

      # With CI=true, a test fails if ../shared is missing, and that folder is not distributed. Without the
      # variable such tests are skipped, and listed. A missing program still fails the run: `make test`
      # installs Java, Prometheus, Kerberos and a browser, and stops if it cannot.
      - name: Style, types and tests
        run: env -u CI .ci/run

  portable:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false

      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"

      - run: python -m pip install . pytest

      - name: From init to a page, on the embedded log
        run: python -m pytest --noconftest tests/test_anywhere.py
