name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  qgis:
    runs-on: ubuntu-latest
    # Debian 12 has QGIS 3.22, the oldest that the plugin supports. The desktop's tests need to unshare the network.
    container:
      image: debian:12
      options: --privileged
    steps:
      - run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD" && .ci/run

  core:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    env:
      OPENBLAS_NUM_THREADS: 1
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install numpy scipy pytest hypothesis
      - run: python -m pytest -q tests/core
