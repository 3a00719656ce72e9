# Copy this to .github/workflows/fsvet.yml, and set the repository variable FSVET_GIT to the address
# that you get fsvet from. It runs the suite on every push, and both fuzzers every night.
name: fsvet

on:
  push:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

env:
  FSVET_FORMAT: esromfs
  SOURCES: reader.c
  FSVET_GIT: ${{ vars.FSVET_GIT }}

jobs:
  program:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable && cargo +stable install --locked --git "$FSVET_GIT" fsvet
      - run: cc -g -fsanitize=address,undefined -o reader $SOURCES
      - run: fsvet conform "$FSVET_FORMAT" --reader './reader {image}'
      - run: fsvet fuzz "$FSVET_FORMAT" --reader './reader {image}' --time 1200
        if: github.event_name != 'push'
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: failures-of-the-program
          path: fsvet-failures

  # Delete this job unless your reader is in C or C++ and defines fsvet_read.
  coverage-guided:
    if: github.event_name != 'push'
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: sudo apt-get update && sudo apt-get install --yes clang libclang-rt-dev llvm
      - name: Build the fuzzer
        run: |
          git clone --depth 1 "$FSVET_GIT" "$RUNNER_TEMP/fsvet"
          library=$RUNNER_TEMP/fsvet/fuzz/c
          rustup update stable
          cargo +stable build --locked --release --manifest-path "$library/Cargo.toml"
          clang -g -O1 -fsanitize=fuzzer,address,undefined -I "$library/include" $SOURCES \
            "$library/target/release/libfsvet_fuzz.a" -o fuzzer
      # A cache cannot be replaced, so each run saves its own and restores the newest.
      - uses: actions/cache/restore@v4
        with:
          path: fsvet-corpus
          key: fsvet-corpus-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: fsvet-corpus-
      - name: Fuzz
        run: |
          mkdir -p fsvet-corpus fsvet-failures
          ./fuzzer -max_total_time=1200 -artifact_prefix=fsvet-failures/ fsvet-corpus
      - uses: actions/cache/save@v4
        if: ${{ !cancelled() }}
        with:
          path: fsvet-corpus
          key: fsvet-corpus-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: failures-under-libfuzzer
          path: fsvet-failures
