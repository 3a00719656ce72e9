#!/bin/bash
# Runs the example adapters through the conformance suite, the compiled ones under sanitizers.
# needs: gcc g++ lua5.2 lua5.3 lua5.4 lua-check
set -euo pipefail
source "$(dirname "$0")/../common.bash"

adapters=$PWD/conformance/adapters
make_scratch

flags=(-O1 -Wall -Wextra -Werror '-fsanitize=address,undefined' -fno-sanitize-recover=all)
# The leak checker needs ptrace, which many containers forbid.
export ASAN_OPTIONS=detect_leaks=0

conform() {
    "$FSVET" conform "$@" --out "$scratch/failures"
}

for format in esromfs nicefs; do
    gcc -std=c99 -pedantic "${flags[@]}" -o "$scratch/reader" "$adapters/$format-reader.c"
    conform "$format" --reader "'$scratch/reader' {image}"
done

for lba in 28 48; do
    g++ -std=c++17 "${flags[@]}" "-DEMBFS_${lba}BIT_LBA" -o "$scratch/embfs" "$adapters/embfs.cpp"
    embfs="'$scratch/embfs'"
    conform embfs --lba "$lba" --reader "$embfs list {image}" --writer "$embfs build {dir} {image}"
done
conform embfs --lba 48 --formatter "$embfs format {image}" --loader "$embfs load {image}" \
    --driver "$embfs apply {image} {writes}" --power-cuts

# The same sources without their main, behind the functions that a fuzzer calls.
as_fuzzed=("${flags[@]}" -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION -I "$adapters" -o "$scratch/called")
gcc -std=c99 -pedantic "${as_fuzzed[@]}" tests/adapters/caller.c "$adapters/nicefs-reader.c"
conform nicefs --reader "'$scratch/called' {image}"
g++ -std=c++14 "${as_fuzzed[@]}" -DDRIVER -x c++ tests/adapters/caller.c "$adapters/embfs.cpp"
conform embfs --driver "'$scratch/called' {image}"

luacheck --quiet "$adapters"/*.lua tests/adapters/*.lua
some=(--filter '*/{basic,lookup,noise,cycle,rm}')
for lua in lua5.2 lua5.3 lua5.4; do
    "$lua" tests/adapters/drive.lua "$adapters" "$scratch"
    chosen=("${some[@]}")
    [[ $lua != lua5.2 ]] || chosen=()
    conform nicefs "${chosen[@]}" --timeout 30 \
        --reader "$lua '$adapters/nicefs-reader.lua' {image}" \
        --formatter "$lua '$adapters/nicefs-formatter.lua' {image}" \
        --driver "$lua '$adapters/nicefs-driver.lua' {image} {writes}" --power-cuts
    conform nicefs --revision indexed "${chosen[@]}" --timeout 30 \
        --reader "$lua '$adapters/nicefs-reader.lua' --indexed {image}" \
        --formatter "$lua '$adapters/nicefs-formatter.lua' --indexed {image}" \
        --driver "$lua '$adapters/nicefs-indexed-driver.lua' {image} {writes}" --power-cuts
done
conform nicefs "${some[@]}" --loader "lua5.4 '$adapters/nicefs-loader.lua' {image} {path}"
conform nicefs --revision indexed "${some[@]}" \
    --loader "lua5.4 '$adapters/nicefs-loader.lua' --indexed {image} {path}"

# A starting point builds and runs as it is written, and declines every case.
"$FSVET" adapter embfs --lang c "$scratch/c"
"$FSVET" adapter embfs --lang lua "$scratch/lua"
gcc -std=c99 -pedantic "${flags[@]}" -o "$scratch/c/adapter" "$scratch/c/adapter.c"
for start in "'$scratch/c/adapter'" "lua5.3 '$scratch/lua/adapter.lua'"; do
    conform embfs --filter '*/{basic,put,blank}' --reader "$start list {image}" \
        --loader "$start load {image} {path}" --formatter "$start format {image}" \
        --writer "$start build {image}" --driver "$start apply {image} {writes}" --power-cuts \
        >"$scratch/report" && exit 1
    grep ' 0 failed, [0-9]* skipped$' "$scratch/report"
done
