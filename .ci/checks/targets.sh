#!/bin/bash
# Checks that the command compiles without warnings for Windows and macOS.
# needs: binutils-mingw-w64-x86-64
set -euo pipefail
source "$(dirname "$0")/../common.bash"

lint() {
    local target=$1
    if has_target "$target"; then
        cargo_for "$target" clippy --lib -- -D warnings
    else
        cargo_for "$target" rustc --profile check --lib -- -D warnings
    fi
}

lint x86_64-pc-windows-gnu
lint aarch64-apple-darwin
