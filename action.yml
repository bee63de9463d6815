name: countersign
description: Install a pinned release of countersign, then verify or sign files under a k-of-n policy.
branding:
  icon: check-circle
  color: green

# An input that is left out reads "(none)". That tells it from an empty one, such as an unset variable, which is refused.
inputs:
  command:
    description: '"install", "verify" or "sign".'
    required: true
  version:
    description: The release of countersign to install, such as 1.2.3.
    required: true
  checksums-sha256:
    description: The SHA-256 of that release's SHA256SUMS file. It pins the binaries of every platform.
    required: true
  base-url:
    description: The folder that holds that release's files. By default, the release in this action's own repository.
    default: (none)
  paths:
    description: What to verify or sign, one on each line. A file, a folder, a glob, an image, a site or a digest.
    default: (none)
  policy:
    description: The policy file. "verify" needs it.
    default: (none)
  policy-hash:
    description: Refuse unless the policy has this hash.
    default: (none)
  release:
    description: The version of your product, which "sign" writes and "verify" demands.
    default: (none)
  min-release:
    description: For "verify", refuse an older version of your product than this.
    default: (none)
  evidence:
    description: For "verify", signatures or signed checksum lists to use instead of those beside the files, one on each line.
    default: (none)
  offline:
    description: For "verify", open no connection once countersign is installed.
    default: 'false'
  allow-uncovered:
    description: For "verify", accept files in a folder that no signature covers.
    default: 'false'
  ignore-missing:
    description: For "verify", accept a folder that lacks some of the files in its checksum list.
    default: 'false'
  summary:
    description: Add the report of "verify" to the job's summary.
    default: 'true'
  trust-config:
    description: For "sign", the trust configuration of a private Sigstore instance.
    default: (none)

outputs:
  verified:
    description: '"true" if "verify" passed, and "false" in every other case.'
    value: ${{ steps.run.outputs.verified == 'true' }}
  exit-code:
    description: The exit code of "verify" or "sign". It is empty if the action stopped before that.
    value: ${{ steps.run.outputs.exit-code }}
  report:
    description: The path of the report of "verify", in Markdown.
    value: ${{ steps.run.outputs.report }}
  path:
    description: The path of the installed binary. Its folder is also put on PATH.
    value: ${{ steps.install.outputs.path }}

runs:
  using: composite
  steps:
    - id: install
      name: Install countersign
      shell: bash
      env:
        ALL_INPUTS: ${{ toJSON(inputs) }}
        ACTION_REPOSITORY: ${{ github.action_repository }}
        INPUT_COMMAND: ${{ inputs.command }}
        INPUT_VERSION: ${{ inputs.version }}
        INPUT_CHECKSUMS_SHA256: ${{ inputs.checksums-sha256 }}
        INPUT_BASE_URL: ${{ inputs.base-url }}
      run: |
        "$BASH" "$GITHUB_ACTION_PATH/action/check-inputs"
        "$BASH" "$GITHUB_ACTION_PATH/action/install"
    - id: run
      name: Run countersign
      if: inputs.command != 'install'
      shell: bash
      env:
        COUNTERSIGN: ${{ steps.install.outputs.path }}
        INPUT_COMMAND: ${{ inputs.command }}
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_POLICY: ${{ inputs.policy }}
        INPUT_POLICY_HASH: ${{ inputs.policy-hash }}
        INPUT_RELEASE: ${{ inputs.release }}
        INPUT_MIN_RELEASE: ${{ inputs.min-release }}
        INPUT_EVIDENCE: ${{ inputs.evidence }}
        INPUT_OFFLINE: ${{ inputs.offline }}
        INPUT_ALLOW_UNCOVERED: ${{ inputs.allow-uncovered }}
        INPUT_IGNORE_MISSING: ${{ inputs.ignore-missing }}
        INPUT_SUMMARY: ${{ inputs.summary }}
        INPUT_TRUST_CONFIG: ${{ inputs.trust-config }}
      run: |
        "$BASH" "$GITHUB_ACTION_PATH/action/run"
