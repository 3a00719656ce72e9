# Copy this to .github/workflows/fsvet.yml. OWNER/fsvet is a placeholder for the repository that you
# get fsvet from, and v0.1.0 for one of its releases. The options come from your fsvet.toml.
name: fsvet

on:
  push:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  program:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - run: cc -g -fsanitize=address,undefined -o reader reader.c
      - uses: OWNER/fsvet@v0.1.0
        with:
          run: ${{ github.event_name == 'push' && 'conform' || 'fuzz' }}

  # Delete this job unless your reader is in C or C++ and defines fsvet_read.
  coverage-guided:
    if: github.event_name != 'push'
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - run: sudo apt-get update && sudo apt-get install --yes clang libclang-rt-dev llvm
      - id: fsvet
        uses: OWNER/fsvet@v0.1.0
        with:
          run: nothing
      - run: clang -g -O1 -fsanitize=fuzzer,address,undefined -I "$INCLUDE" reader.c "$LIBRARY" -o fuzzer
        env:
          INCLUDE: ${{ steps.fsvet.outputs.include }}
          LIBRARY: ${{ steps.fsvet.outputs.library }}
      - uses: OWNER/fsvet@v0.1.0
        with:
          run: libfuzzer
