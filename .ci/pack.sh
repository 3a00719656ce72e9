#!/usr/bin/env bash
# pack.sh TARGET OUT BINARY [LIBRARIES]: writes OUT/fsvet-TARGET.tar.gz, as cargo-binstall expects it.
# For Linux, LIBRARIES is the directory of the C library, and $GLIBC the newest version that may be needed.
set -euo pipefail
source .ci/common.bash

name=fsvet-$1 out=$2 binary=$3
make_scratch
mkdir -p "$scratch/$name" "$out"
cp "$binary" README.md LICENSE-APACHE LICENSE-MIT "$scratch/$name"

if [[ $name == *-linux-gnu ]]; then
    # The static library has no symbol versions, but the same code as the shared one.
    for file in "$binary" "${4:?}/libfsvet_fuzz.so"; do
        newest=$(readelf --version-info --wide "$file" | sed -n 's/.*Name: GLIBC_\([^ ]*\).*/\1/p' | sort -V | tail -n 1)
        if ! printf '%s\n' "${newest:?}" "${GLIBC:?}" | sort -V -C; then
            echo "pack.sh: $file needs glibc $newest, which is newer than $GLIBC" >&2
            exit 1
        fi
        # A shared library links even if its glibc lacks a function, which then has no version.
        if nm -D "$file" | grep ' U [^@]*$' >&2; then
            echo "pack.sh: $file needs the symbols above, which its glibc lacks" >&2
            exit 1
        fi
    done
    mkdir "$scratch/$name/lib"
    cp "$4"/libfsvet_fuzz.{a,so} "$scratch/$name/lib"
    cp -R fuzz/c/include "$scratch/$name"
fi

# Without the variable, macOS adds a file of attributes for each file.
COPYFILE_DISABLE=1 tar -C "$scratch" -czf - "$name" >"$out/$name.tar.gz"
