name: CI
on: [push, pull_request]
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last one becomes python3. The DOLFINx tests use 3.12.
          python-version: |
            3.12
            3.11
      - run: bash .ci/run
