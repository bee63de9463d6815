# .github/workflows/deploy.yml: deploys a release once it is published, if it meets the policy.
name: Deploy

on:
  release:
    types: [published]

permissions: {}

jobs:
  deploy:
    runs-on: ubuntu-latest
    environment: production
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: gh release download "$GITHUB_REF_NAME" --dir dist
        env:
          GH_TOKEN: ${{ github.token }}
      - uses: OWNER/countersign@COMMIT
        with:
          command: verify
          version: X.Y.Z
          checksums-sha256: PIN
          policy: countersign.toml
          policy-hash: ${{ vars.POLICY_HASH }}
          release: ${{ github.ref_name }}
          paths: dist
      - run: make deploy
