name: fsvet
description: Runs fsvet's conformance suite or a fuzzer on your esromfs, EMBFS or NiceFS code

inputs:
  run:
    description: conform, fuzz, replay, libfuzzer, or nothing to install only
    default: conform
  args:
    description: Further arguments, quoted as in a shell. Nothing in them is expanded.
  working-directory:
    description: The directory of fsvet.toml. Other paths start there.
    default: .
  seconds:
    description: How long fuzz and libfuzzer run
    default: "1200"
  regressions:
    description: The directory of saved failures, for replay
    default: regressions
  fuzzer:
    description: Your program, linked with the C library, for libfuzzer
    default: fuzzer
  release:
    description: A tag, or the address or path of a directory with a release's files. The default is the action's own ref.
  sha256:
    description: The SHA-256 sum that the archive must have, or one for each system

outputs:
  library:
    description: On Linux, the path of libfsvet_fuzz.a
    value: ${{ steps.install.outputs.library }}
  shared-library:
    description: On Linux, the path of libfsvet_fuzz.so, the mutator for AFL++
    value: ${{ steps.install.outputs.shared-library }}
  include:
    description: On Linux, the directory of fsvet_fuzz.h
    value: ${{ steps.install.outputs.include }}

runs:
  using: composite
  steps:
    # In a composite action, the repository and the ref are set only under `env`. This step comes
    # first, so that they cannot be those of an action that ran before it.
    - id: install
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
        INPUT_RUN: ${{ inputs.run }}
        INPUT_SECONDS: ${{ inputs.seconds }}
        INPUT_FUZZER: ${{ inputs.fuzzer }}
        INPUT_RELEASE: ${{ inputs.release }}
        INPUT_SHA256: ${{ inputs.sha256 }}
      run: bash "$GITHUB_ACTION_PATH/.ci/action.sh" install

    - id: cached
      if: steps.install.outputs.build-key
      uses: actions/cache/restore@v6
      with:
        path: ${{ steps.install.outputs.home }}
        key: ${{ steps.install.outputs.build-key }}
    - if: steps.install.outputs.build-key && steps.cached.outputs.cache-hit != 'true'
      shell: bash
      env:
        FSVET_HOME: ${{ steps.install.outputs.home }}
      run: bash "$GITHUB_ACTION_PATH/.ci/action.sh" build
    # Saved at once, since a job that fails later would save nothing.
    - if: steps.install.outputs.build-key && steps.cached.outputs.cache-hit != 'true'
      uses: actions/cache/save@v6
      with:
        path: ${{ steps.install.outputs.home }}
        key: ${{ steps.install.outputs.build-key }}

    # A cache cannot be replaced, so each run saves its own corpus and restores the newest.
    - if: steps.install.outputs.corpus
      uses: actions/cache/restore@v6
      with:
        path: ${{ steps.install.outputs.corpus }}
        key: ${{ steps.install.outputs.corpus-key }}
        restore-keys: ${{ steps.install.outputs.corpus-prefix }}

    - id: run
      if: inputs.run != 'nothing'
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_RUN: ${{ inputs.run }}
        INPUT_ARGS: ${{ inputs.args }}
        INPUT_SECONDS: ${{ inputs.seconds }}
        INPUT_REGRESSIONS: ${{ inputs.regressions }}
        INPUT_FUZZER: ${{ inputs.fuzzer }}
        FSVET_CORPUS: ${{ steps.install.outputs.corpus }}
      run: bash "$GITHUB_ACTION_PATH/.ci/action.sh" run

    - if: ${{ !cancelled() && steps.run.outputs.failures }}
      uses: actions/upload-artifact@v7
      with:
        path: ${{ steps.run.outputs.failures }}
        archive: false
    - if: ${{ !cancelled() && steps.install.outputs.corpus && steps.run.outcome != 'skipped' }}
      uses: actions/cache/save@v6
      with:
        path: ${{ steps.install.outputs.corpus }}
        key: ${{ steps.install.outputs.corpus-key }}
