#!/bin/bash
# ClusterFuzzLite runs this in the root of the repository, and takes what it leaves in $OUT.
set -euo pipefail

python3 fuzz/package.py --sanitizer "${SANITIZER:-address}" "$OUT"
