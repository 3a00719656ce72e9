#!/bin/bash
# Checks that the command compiles without warnings for Windows and macOS.
set -euo pipefail
source "$(dirname "$0")/../common.bash"

for target in x86_64-pc-windows-msvc aarch64-apple-darwin; do
    cargo_for "$target" clippy --lib -- -D warnings
done
