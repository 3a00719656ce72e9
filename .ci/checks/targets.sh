#!/bin/bash
# Checks that the command compiles without warnings for Windows and macOS, and the library for
# WebAssembly. It also checks that Windows can hold every file name in the repository.
set -euo pipefail
# shellcheck source=cross.bash
source "$(dirname "$0")/cross.bash"

lint() {
    local target=$1
    shift
    if has_target "$target"; then
        cargo_for "$target" clippy --lib "$@" -- -D warnings
    else
        cargo_for "$target" rustc --profile check --lib "$@" -- -D warnings
    fi
}

lint x86_64-pc-windows-gnu
lint aarch64-apple-darwin
lint wasm32-unknown-unknown --no-default-features

names=$(find . -mindepth 1 \( -name .git -o -name target \) -prune -o -print)
device='/(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.[^/]*)?$'
if grep -iE -e "$device" -e '[<>:"|?*\\]|[. ]$' <<<"$names" || sort -f <<<"$names" | uniq -di | grep .; then
    echo "targets: Windows cannot check out the names above" >&2
    exit 1
fi
