#!/usr/bin/env bash
# release.sh TARGET OUT: builds the archive of a release in OUT, and tries what it holds.
# TARGET is that of this machine. On Linux it needs python3-venv, clang and libclang-rt-dev.
set -euo pipefail
source .ci/common.bash

target=$1 out=$2 root=$PWD
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
built=$CARGO_TARGET_DIR/$target

if [[ $target == *-linux-gnu ]]; then
    # Zig links against any glibc, and this is the oldest that Rust supports.
    export GLIBC=2.17
    python3 -m venv "$CARGO_TARGET_DIR/zig"
    PATH=$CARGO_TARGET_DIR/zig/bin:$PATH
    pip install --quiet cargo-zigbuild==0.24.1 ziglang==0.17.1
    cargo zigbuild --locked --target "$target.$GLIBC" --profile dist
    cargo zigbuild --locked --target "$target.$GLIBC" --release --manifest-path fuzz/c/Cargo.toml
else
    # So that users need not install the Visual C++ runtime.
    export CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUSTFLAGS='-C target-feature=+crt-static'
    cargo build --locked --target "$target" --profile dist
fi
binary=$built/dist/fsvet
[[ $target != *-windows-* ]] || binary+=.exe
bash .ci/pack.sh "$target" "$out" "$binary" "$built/release"

make_scratch
tar -C "$scratch" --strip-components 1 -xzf - <"$out/fsvet-$target.tar.gz"
cd "$scratch"
exits 0 ./fsvet mkfs nicefs sound.img --from "$root/src/cli"
exits 0 ./fsvet damage sound.img -o damaged.img --rule nicefs.active-count
exits 1 ./fsvet fsck -y damaged.img
exits 0 cmp sound.img damaged.img
exits 0 ./fsvet conform nicefs --reader './fsvet dump {image}' --timeout 60
if [[ $target == *-linux-gnu ]]; then
    exits 0 clang -fsanitize=fuzzer,address,undefined -include include/fsvet_fuzz.h \
        "$root/conformance/adapters/esromfs-reader.c" lib/libfsvet_fuzz.a -o fuzzer
    # The leak checker needs ptrace, which many containers forbid.
    exits 0 env ASAN_OPTIONS=detect_leaks=0 FSVET_FORMAT=esromfs ./fuzzer -runs=20000 -seed=1
    grep 'valid and answered rightly' log || fail "the library judged nothing"
fi
