# .gitlab-ci.yml: builds a tag, signs it as this pipeline, verifies it, and uploads it to the project's packages.
workflow:
  rules:
    - if: $CI_COMMIT_TAG =~ /^v/

stages: [build, sign, publish]

default:
  image: buildpack-deps:bookworm

variables:
  COUNTERSIGN_VERSION: X.Y.Z
  COUNTERSIGN_CHECKSUMS_SHA256: PIN
  COUNTERSIGN_RELEASES: https://github.com/OWNER/countersign/releases/download

# The pin vouches for SHA256SUMS, and that list for the archive.
.countersign:
  before_script:
    - tools=$(mktemp -d)
    - package=countersign-$COUNTERSIGN_VERSION-$(uname -m)-unknown-linux-gnu
    - curl -fsSL --retry 3 -o "$tools/SHA256SUMS" "$COUNTERSIGN_RELEASES/v$COUNTERSIGN_VERSION/SHA256SUMS"
    - curl -fsSL --retry 3 -o "$tools/$package.tar.gz" "$COUNTERSIGN_RELEASES/v$COUNTERSIGN_VERSION/$package.tar.gz"
    - echo "$COUNTERSIGN_CHECKSUMS_SHA256  $tools/SHA256SUMS" | sha256sum --check --strict
    - (cd "$tools" && sha256sum --check --strict --ignore-missing SHA256SUMS)
    - tar -xzf "$tools/$package.tar.gz" -C "$tools"
    - export PATH="$tools/$package:$PATH"

# The build runs other people's code, so it gets no token to sign with.
build:
  stage: build
  script:
    - make dist
  artifacts:
    paths: [dist]

sign:
  stage: sign
  extends: .countersign
  id_tokens:
    SIGSTORE_ID_TOKEN:
      aud: sigstore
  script:
    - countersign sign --policy countersign.toml --release "$CI_COMMIT_TAG" dist
  artifacts:
    paths: [dist]

publish:
  stage: publish
  extends: .countersign
  script:
    - countersign verify --policy countersign.toml --policy-hash "$POLICY_HASH" --release "$CI_COMMIT_TAG" dist
    - |
      for file in dist/*; do
        curl -fsS --header "JOB-TOKEN: $CI_JOB_TOKEN" --upload-file "$file" \
          "$CI_API_V4_URL/projects/$CI_PROJECT_ID/packages/generic/app/$CI_COMMIT_TAG/" || exit
      done
