name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: .ci/run # which builds the site
      - uses: actions/upload-artifact@v7
        with:
          name: site
          path: build/html
      - run: make package

  free-threaded:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.14t"
      - run: make free-threaded

  other-compilers:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: sudo apt-get update
      - run: sudo apt-get install --yes clang libomp-dev gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
      - run: make aarch64 clang

  benchmarks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make limits
      - if: github.event_name == 'pull_request'
        run: make compare-short BASE=${{ github.event.pull_request.base.sha }}
      - if: github.event_name == 'push'
        run: make bench
      - if: github.event_name == 'push'
        uses: actions/upload-artifact@v7
        with:
          name: asv-${{ github.sha }}
          include-hidden-files: true
          path: |
            .asv/results
            .asv/html
