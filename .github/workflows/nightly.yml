name: Nightly fuzzing

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
    inputs:
      seconds:
        description: Seconds of fuzzing in each job
        default: "3600"

permissions:
  contents: read

jobs:
  thorough:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: |
          rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt \
            --target x86_64-pc-windows-msvc,aarch64-apple-darwin,wasm32-unknown-unknown
          rustup default 1.95
      - run: .ci/run --thorough

  c-library:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: rustup toolchain install 1.95 --component clippy,rustfmt && rustup default 1.95
      - run: sudo apt-get update && sudo apt-get install --yes clang libclang-rt-dev afl++
      - run: cargo build --locked
      - name: Check a release build, on every planted bug
        run: |
          export FSVET=$PWD/target/debug/fsvet
          PROFILE=release .ci/checks/c-library.sh
          fuzz/c/planted/compare.py --fuzzers library --seconds 300 --fsvet "$FSVET" \
            --library target/c-library/release/libfsvet_fuzz.a

  campaign:
    name: ${{ matrix.group.name }}, sanitizer ${{ matrix.sanitizer }}
    runs-on: ubuntu-24.04
    timeout-minutes: 240
    strategy:
      fail-fast: false
      matrix:
        sanitizer: [none, address]
        group:
          - { name: esromfs, targets: "esromfs_*" }
          - { name: embfs, targets: "embfs_*" }
          - { name: nicefs, targets: "nicefs_*" }
          - { name: parsers, targets: listing operations journal wrappers forms streams mapfile contents carving dumps sources }
    env:
      JOB: ${{ matrix.group.name }}-${{ matrix.sanitizer }}
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - uses: Swatinem/rust-cache@v2
        with:
          workspaces: fuzz
          key: ${{ matrix.sanitizer }}
      - run: cargo install --locked cargo-fuzz
      # A cache cannot be replaced, so each run saves its own and restores the newest.
      - uses: actions/cache/restore@v6
        with:
          path: fuzz/corpus
          key: corpus-${{ env.JOB }}-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: corpus-${{ env.JOB }}-
      - name: Fuzz
        shell: bash
        env:
          BUDGET: ${{ inputs.seconds || 3600 }}
          SANITIZER: ${{ matrix.sanitizer }}
          TARGETS: ${{ matrix.group.targets }}
        run: |
          read -ra targets <<<"$TARGETS"
          fuzz/campaign.py --time "$BUDGET" --sanitizer "$SANITIZER" "${targets[@]}" |
            tee -a "$GITHUB_STEP_SUMMARY"
      - uses: actions/cache/save@v6
        if: ${{ !cancelled() }}
        with:
          path: fuzz/corpus
          key: corpus-${{ env.JOB }}-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v7
        if: ${{ failure() }}
        with:
          name: finds-${{ env.JOB }}
          path: fuzz/artifacts
