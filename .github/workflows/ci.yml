name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions: {}

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  checks:
    name: Every check, on Debian 12
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    permissions:
      contents: read
    container:
      image: rust:1.95-bookworm
      # .ci/loopback-only makes a network namespace.
      options: --init --cap-add SYS_ADMIN --cap-add NET_ADMIN
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@d7c9bd84e824b79d2af72a2d4196c7f4300d3476 # v3.0.0
        with:
          init-shell: none
      - run: .ci/prepare-container
      - run: .ci/run
        env:
          SHARED: none

  platforms:
    name: Tests, demo and action, on ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/setup-python@5fda3b95a4ea91299a34e894583c3862153e4b97 # v7.0.0
        with:
          python-version: '3.12'
      - run: release/install-rust
      - run: cargo build --locked -p countersign-cli
      - id: stage
        run: .ci/stage-release
      - uses: ./ # zizmor: ignore[self-repository] actionlint refuses the newer form.
        with:
          command: verify
          version: ${{ steps.stage.outputs.version }}
          checksums-sha256: ${{ steps.stage.outputs.pin }}
          base-url: file://${{ github.workspace }}/dist
          policy: examples/release/countersign.toml
          paths: examples/release/dist
          offline: true
      - run: cargo test --workspace --locked --no-fail-fast
