#!/bin/bash
# Runs the example adapters through the conformance suite, the compiled ones under sanitizers.
# The whole suite runs framed. One process for each case, and faults, get a part of it.
# needs: gcc g++ lua5.2 lua5.3 lua5.4 lua-check python3
set -euo pipefail
source "$(dirname "$0")/../common.bash"

luacheck --quiet conformance/adapters/*.lua tests/adapters/*.lua
root=$PWD
enter_scratch
cp "$root"/conformance/adapters/* "$root"/tests/adapters/* .

flags=(-Wall -Wextra -Werror '-fsanitize=address,undefined' -fno-sanitize-recover=all)
c=(gcc -std=c99 -pedantic -O1 "${flags[@]}")
# The leak checker needs ptrace, which many containers forbid.
export ASAN_OPTIONS=detect_leaks=0

# passes FORMAT OPTION...: prints only the verdict, unless it fails.
passes() {
    exits 0 "$FSVET" conform "$@" --timeout 30
    tail -n 1 log
}

# framed FORMAT COMMAND 'ROLE...' OPTION...
framed() {
    local role programs=()
    for role in $3; do programs+=("--$role" "$2 serve"); done
    passes "$1" --framed "${programs[@]}" "${@:4}"
}

# The roles of a program with the command line of the templates.
set_commands() {
    reader=(--reader "$1 list {image}") driver=(--driver "$1 apply {image} {writes}")
    others=(--loader "$1 load {image} {path}" --writer "$1 build {image}" --formatter "$1 format {image}")
}

all='reader loader writer formatter driver'
faults=(--power-cuts --io-errors)
few=(--filter 'valid/{basic,put}/one-file' --filter 'valid/blank/*')
some=(--filter '*/{basic,lookup,noise,cycle,rm}')
changes=(--filter 'valid/{basic,blank,mkdir}' --filter 'valid/*/{first,replace-larger,keeps-mode}')

for format in esromfs nicefs; do
    "${c[@]}" -o reader "$format-reader.c"
    framed "$format" ./reader reader --io-errors
    passes "$format" --reader './reader {image}' "${few[@]}" --io-errors
done

g++ -std=c++17 "${flags[@]}" -DEMBFS_48BIT_LBA -o embfs embfs.cpp
framed embfs ./embfs "$all" --lba 48
framed embfs ./embfs "$all" --lba 48 "${changes[@]}" "${faults[@]}"
set_commands ./embfs
passes embfs --lba 48 "${reader[@]}" "${driver[@]}" "${others[@]}" "${few[@]}" "${faults[@]}"
passes embfs --lba 48 --writer './embfs build {dir} {image}' --filter '*/{basic,kind}'

"${c[@]}" -o board board.c
framed embfs ./board 'reader loader formatter driver' --largest-image 1M

# The same sources without their main, behind the functions that a fuzzer calls.
as_fuzzed=(-DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION -o called)
"${c[@]}" "${as_fuzzed[@]}" caller.c nicefs-reader.c
passes nicefs --reader './called {image}' "${some[@]}"
g++ -std=c++14 "${flags[@]}" "${as_fuzzed[@]}" -DDRIVER -x c++ caller.c embfs.cpp
passes embfs --driver './called {image}' --filter '*/{put,rm,refusal}'

for revision in counted indexed; do
    option='' lua_driver=nicefs-driver.lua
    [[ $revision == counted ]] || option=--indexed lua_driver=nicefs-indexed-driver.lua
    # scripts LUA IMAGE [PATH WRITES]
    scripts() {
        scripts=(nicefs --revision "$revision" --driver "$1 $lua_driver $2 ${4:-}"
            --reader "$1 nicefs-reader.lua $option $2" --formatter "$1 nicefs-formatter.lua $option $2")
        loader=(--loader "$1 nicefs-loader.lua $option $2 ${3:-}")
    }
    scripts lua5.2 serve
    passes "${scripts[@]}" --framed
    scripts lua5.3 serve
    passes "${scripts[@]}" "${loader[@]}" --framed "${some[@]}"
    scripts lua5.4 serve
    passes "${scripts[@]}" "${loader[@]}" --framed "${changes[@]}" "${faults[@]}"
    scripts lua5.2 '{image}' '{path}' '{writes}'
    passes "${scripts[@]}" "${loader[@]}" "${few[@]}" "${faults[@]}"
done
for lua in lua5.2 lua5.3 lua5.4; do
    "$lua" drive.lua . .
    framed esromfs "$lua writer.lua" writer --filter valid/contents
done
passes esromfs --writer 'lua5.2 writer.lua build {image}' "${few[@]}"

# By its own path, since a version manager's wrapper is slower than a case.
python=$(python3 -c 'import sys; print(sys.executable)')
framed embfs "'$python' embfs.py" 'reader driver'
framed embfs "'$python' embfs.py" 'reader driver' "${changes[@]}" "${faults[@]}"
framed embfs "'$python' roles.py" 'loader writer formatter' "${some[@]}" --io-errors
set_commands "'$python' embfs.py"
passes embfs "${reader[@]}" "${driver[@]}" "${few[@]}" "${faults[@]}"
set_commands "'$python' roles.py"
passes embfs "${others[@]}" "${few[@]}"

# A starting point builds and runs as it is written, and declines every case.
declines() {
    exits 1 "$FSVET" conform embfs "${few[@]}" "$@"
    grep ' 0 failed, [0-9]* skipped$' log || fail "a template did not decline"
}
for language in c lua python; do exits 0 "$FSVET" adapter embfs --lang "$language" "$language"; done
"${c[@]}" -o c/adapter c/adapter.c
for start in c/adapter 'lua5.3 lua/adapter.lua' "'$python' python/adapter.py"; do
    set_commands "$start"
    declines "${reader[@]}" "${driver[@]}" "${others[@]}" --power-cuts
    declines --framed --{reader,loader,writer,formatter,driver}="$start serve"
done
