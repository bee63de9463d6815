# .github/workflows/release.yml: builds a tag, signs it as this workflow, and uploads a draft release.
name: Release

on:
  push:
    tags: ['v*']

permissions: {}

jobs:
  # The build runs other people's code, so it has no right to sign.
  build:
    runs-on: ubuntu-latest
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: make dist
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: dist
          path: dist
          if-no-files-found: error

  release:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write # To create the release.
      id-token: write # The workflow's identity is the signer.
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          name: dist
          path: dist
      - uses: OWNER/countersign@COMMIT
        with:
          command: sign
          version: X.Y.Z
          checksums-sha256: PIN
          policy: countersign.toml
          release: ${{ github.ref_name }}
          paths: dist
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes dist/*
        env:
          GH_TOKEN: ${{ github.token }}
