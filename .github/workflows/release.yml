# A tag builds, signs and verifies a release, and leaves it as a draft. A run by hand only builds.
# The policy in release/policy names this file.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions: {}

concurrency:
  group: release-${{ github.ref }}

defaults:
  run:
    shell: bash

jobs:
  build:
    name: Build for ${{ matrix.target }}
    strategy:
      matrix:
        include:
          - { target: x86_64-unknown-linux-gnu, runner: ubuntu-24.04 }
          - { target: aarch64-unknown-linux-gnu, runner: ubuntu-24.04-arm }
          - { target: x86_64-apple-darwin, runner: macos-15-intel }
          - { target: aarch64-apple-darwin, runner: macos-15 }
          - { target: x86_64-pc-windows-msvc, runner: windows-2025 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    permissions:
      contents: read
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: release/install-rust
      - if: runner.os == 'Linux'
        run: release/in-manylinux release/build "$TARGET"
      - if: runner.os != 'Linux'
        uses: actions/setup-python@5fda3b95a4ea91299a34e894583c3862153e4b97 # v7.0.0
        with:
          python-version: '3.12'
      - if: runner.os != 'Linux'
        run: release/build "$TARGET"
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: built-${{ matrix.target }}
          path: dist
          if-no-files-found: error

  sign:
    name: Sign
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: read
      id-token: write # The workflow's identity is the signer.
    outputs:
      pin: ${{ steps.sign.outputs.pin }}
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          pattern: built-*
          merge-multiple: true
          path: dist
      - id: sign
        run: release/sign
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: signed
          path: dist
          if-no-files-found: error

  try:
    name: Install and verify on ${{ matrix.runner }}
    needs: sign
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 15
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          name: signed
          path: dist
      - run: release/policy >countersign.toml
      - uses: ./ # zizmor: ignore[self-repository] actionlint refuses the newer form.
        with:
          command: verify
          version: ${{ github.ref_name }}
          checksums-sha256: ${{ needs.sign.outputs.pin }}
          base-url: file://${{ github.workspace }}/dist
          policy: countersign.toml
          release: ${{ github.ref_name }}
          paths: dist

  draft:
    name: Upload a draft
    needs: [sign, try]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write # To create the release.
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          name: signed
          path: dist
      - uses: ./ # zizmor: ignore[self-repository] actionlint refuses the newer form.
        with:
          command: install
          version: ${{ github.ref_name }}
          checksums-sha256: ${{ needs.sign.outputs.pin }}
          base-url: file://${{ github.workspace }}/dist
      - run: release/draft
        env:
          GH_TOKEN: ${{ github.token }}
