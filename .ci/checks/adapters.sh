#!/bin/bash
# Runs the example adapters through the conformance suite, the compiled ones under sanitizers.
# needs: gcc g++ lua5.2
set -euo pipefail

adapters=$PWD/conformance/adapters
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

flags=(-O1 -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all)
# The leak checker needs ptrace, which many containers forbid.
export ASAN_OPTIONS=detect_leaks=0

conform() {
    "$FSVET" conform "$@" --out "$work/failures"
}

gcc -std=c99 -pedantic "${flags[@]}" -o "$work/esromfs-reader" "$adapters/esromfs-reader.c"
conform esromfs --reader "'$work/esromfs-reader' {image}"

for lba in 28 48; do
    g++ -std=c++17 "${flags[@]}" "-DEMBFS_${lba}BIT_LBA" -o "$work/embfs" "$adapters/embfs.cpp"
    conform embfs --lba "$lba" \
        --reader "'$work/embfs' list {image}" --writer "'$work/embfs' build {dir} {image}"
done

conform nicefs \
    --reader "lua5.2 '$adapters/nicefs-reader.lua' {image}" \
    --driver "lua5.2 '$adapters/nicefs-driver.lua' {image}"
