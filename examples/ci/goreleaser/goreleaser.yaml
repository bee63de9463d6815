# .goreleaser.yaml: signs the checksum list, which covers every archive.
version: 2
project_name: app

# The release file puts the product's name and version into the signed list. Add `*.release` to .gitignore.
before:
  hooks:
    - sh -c 'printf "countersign-release 1\nname %s\nversion %s\n" "$0" "$1" >"$0-$1.release"' {{ .ProjectName }} {{ .Version }}

builds:
  - env: [CGO_ENABLED=0]
    goos: [linux, darwin, windows]
    goarch: [amd64, arm64]

checksum:
  name_template: SHA256SUMS
  extra_files:
    - glob: '{{ .ProjectName }}-{{ .Version }}.release'

signs:
  - artifacts: checksum
    cmd: countersign
    args: [sign, --policy, countersign.toml, '${artifact}']
    signature: '${artifact}.sigstore.json'
    output: true

release:
  draft: true
  extra_files:
    - glob: '{{ .ProjectName }}-{{ .Version }}.release'
