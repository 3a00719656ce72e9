#!/bin/bash
# Lints and builds the C library, and uses it as an author would under libFuzzer and AFL++.
# With a debug build, which is slow to run but quick to make. PROFILE=release takes the other.
# needs: clang libclang-rt-dev afl++ python3
set -euo pipefail

crate=$PWD/fuzz/c adapters=$PWD/conformance/adapters profile=${PROFILE:-dev}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/c-library
built=$CARGO_TARGET_DIR/${profile/dev/debug}
cargo fmt --manifest-path "$crate/Cargo.toml" --check
cargo clippy --manifest-path "$crate/Cargo.toml" --locked -- -D warnings
cargo build --manifest-path "$crate/Cargo.toml" --locked --profile "$profile"
cc -fsyntax-only -Wall -Wextra -Werror -I "$crate/include" "$crate"/{src,planted}/*.c

work=$(mktemp -d)
trap 'status=$?; ((status == 0)) || tail -n 30 "$work/log" >&2; rm -rf "$work"' EXIT
cd "$work"
# The leak checker needs ptrace, which many containers forbid.
export ASAN_OPTIONS=detect_leaks=0:abort_on_error=1:symbolize=0 FSVET_FORMAT=esromfs

# says STATUS TEXT COMMAND...: the command ends with such a status, and prints the text.
says() {
    local status=0
    "${@:3}" >log 2>&1 || status=$?
    # shellcheck disable=SC2053 # The status is a pattern.
    [[ $status == $1 ]] && grep -qF -- "$2" log && return
    echo "c-library: \`${*:3}\` ended with $status; expected $1 and \`$2\`" >&2
    exit 1
}

# with_body NAME BODY: a fuzzer whose fsvet_read is that C code.
with_body() {
    printf '#include <stdlib.h>\n#include "fsvet_fuzz.h"\n%s {%s}\n' \
        'int fsvet_read(const uint8_t *image, size_t size, FILE *listing)' "$2" >"$1.c"
    clang -fsanitize=fuzzer,address,undefined -I "$crate/include" "$1.c" "$built/libfsvet_fuzz.a" -o "$1"
}

# Right programs pass.
for format in esromfs nicefs; do
    clang -fsanitize=fuzzer,address "$adapters/$format-reader.c" "$built/libfsvet_fuzz.a" -o "$format"
    FSVET_FORMAT=$format says 0 'valid and answered rightly' "./$format" -runs=1500 -seed=1
done
clang++ -fsanitize=fuzzer,address "$adapters/embfs.cpp" "$built/libfsvet_fuzz.a" -o embfs
for role in reader driver; do
    FSVET_FORMAT=embfs FSVET_ROLE=$role says 0 'valid and answered rightly' ./embfs -runs=1000 -seed=1
done

# A file holds the settings, and the first failure in another dialect names it.
mkdir configured
clang++ -fsanitize=fuzzer -DEMBFS_48BIT_LBA "$adapters/embfs.cpp" "$built/libfsvet_fuzz.a" -o configured/wide
(
    cd configured
    export FSVET_FORMAT=
    printf 'version = 1\nformat = "embfs"\n' >fsvet.toml
    says '[1-9]*' 'FSVET_DIALECT=lba=48' ./wide -runs=300 -seed=1 -timeout=60
    echo 'dialect.lba = 48' >>fsvet.toml
    says 0 'valid and answered rightly' ./wide -runs=300 -seed=1
)

# Wrong settings and wrong manners are named.
FSVET_FORMAT='' says 2 'set FSVET_FORMAT to one of' ./esromfs
FSVET_FORMAT=fat says 2 'there is no format' ./esromfs
FSVET_DIALECT=endian=middle says 2 'FSVET_DIALECT: endian cannot be' ./esromfs
FSVET_ROLE=driver says 2 'esromfs is read-only' ./esromfs
FSVET_FORMAT=nicefs FSVET_ROLE=driver says 2 'has no fsvet_drive' ./nicefs
with_body manners '
    switch (atoi(getenv("MANNER"))) {
    case 1: return 77;
    case 2: return 3;
    case 3: exit(65);
    case 4: return image[size] ? 77 : 65;
    case 5: while (fputs("f 0 /endless", listing) >= 0) {} return 0;
    case 6: return (int)(size | 1) + 0x7fffffff ? 77 : 65;
    default: if (size) ++*(uint8_t *)image; return 77;
    }'
manner=0
for complaint in 'no valid input' 'returns 3' 'called exit()' heap-buffer-overflow 'endless output' \
    "a sanitizer's report" 'changes the image'; do
    MANNER=$((++manner)) says '[1-9]*' "$complaint" ./manners -runs=200 -seed=1
done

# Planted bugs are found, and what is saved fails under `fsvet fuzz --replay`.
"$crate/planted/compare.py" --fuzzers library --jobs 1 --fsvet "$FSVET" \
    --library "$built/libfsvet_fuzz.a" hidden-name thirteenth-file

# AFL++ raises no false alarm, and finds a rare name that it has from a dictionary. This build has no
# sanitizer, and so none of the system libraries that one brings along.
export AFL_CUSTOM_MUTATOR_LIBRARY=$built/libfsvet_fuzz.so AFL_QUIET=1 AFL_NO_UI=1 AFL_NO_AFFINITY=1 \
    AFL_SKIP_CPUFREQ=1 AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES=1 AFL_BENCH_UNTIL_CRASH=1
mkdir seeds && echo >seeds/empty
sed 's/fsvet_list(/if (entry[10] != 9 || memcmp(entry + 11, "nine-byte", 9)) &/' \
    "$adapters/esromfs-reader.c" >picky.c
AFL_LLVM_DICT2FILE=$PWD/words afl-clang-fast -fsanitize=fuzzer -I "$adapters" picky.c \
    "$built/libfsvet_fuzz.a" -o picky
rm -rf fsvet-failures
afl-clang-fast -fsanitize=fuzzer "$adapters/esromfs-reader.c" "$built/libfsvet_fuzz.a" -o sound
says 0 ', 0 crashes saved' afl-fuzz -i seeds -o right -s 1 -t 5000 -E 3000 -- ./sound
AFL_CUSTOM_MUTATOR_ONLY=1 afl-fuzz -i seeds -o wrong -s 1 -t 5000 -V 120 -x words -- ./picky >log 2>&1
says 134 'an entry is missing' ./picky wrong/default/crashes/id:000000*
cc -I "$adapters" picky.c -o program
says 1 /nine-byte "$FSVET" fuzz esromfs --reader './program {image}' --replay fsvet-failures/*/*/*
