#!/bin/bash
# ClusterFuzzLite runs this in the root of the repository, and takes what it leaves in $OUT.
set -euo pipefail

[[ -z ${FSVET_RUST:-} ]] || export RUSTUP_TOOLCHAIN=$FSVET_RUST
python3 fuzz/package.py --sanitizer "${SANITIZER:-address}" "$OUT"
