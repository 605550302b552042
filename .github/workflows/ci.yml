name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  ci:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    env:
      OBJC_DISABLE_INITIALIZE_FORK_SAFETY: "YES"   # the tests of killed jobs fork; eftlearn itself does not on macOS
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install uv
      - name: Pin each dependency at the lower bound of pyproject.toml
        run: uv pip compile pyproject.toml --extra all --resolution lowest-direct --output-file lowest.txt
      - name: Install those, and the latest tools that work with them
        run: uv venv && uv pip install --constraint lowest.txt --editable '.[dev]'
      - run: uv run --no-sync pytest -n 2
