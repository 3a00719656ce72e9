#!/bin/bash
# Builds every fuzz target, and runs each for a few seconds. It needs cargo-fuzz, and takes some minutes.
# needs: g++ python3
set -euo pipefail

state=target/fuzz-check
rm -rf "$state"
# Seeded, so that a push fails for its own faults. Searching afresh is the nightly campaign's job.
# Unoptimised, since building would otherwise take many times as long as this run.
CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_DEBUG=0 fuzz/campaign.py --each 3 --seed 1 --sanitizer none --no-minimise --state "$state"
