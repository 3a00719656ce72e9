#!/bin/bash
# Lints and builds the page, and drives it in Chromium. With a debug build, unless PAGE_PROFILE=release.
# needs: unzip zip
set -euo pipefail
source .ci/common.bash

command -v npm >/dev/null || install_missing npm
CHROMIUM=$(browser) FSVET=$(realpath "$FSVET") PAGE=$(realpath -m "${CARGO_TARGET_DIR:-target}/web/fsvet.html")
export CHROMIUM FSVET PAGE

PROFILE=${PAGE_PROFILE:-dev} web/build.sh
cd web
cargo fmt --check
npm ci --no-audit --no-fund --ignore-scripts
npm run lint
node --test tests/*.test.js
