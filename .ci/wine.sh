#!/bin/bash
# Builds the command and its tests for Windows, and runs them under Wine. Arguments go to the test
# program. It lists each test that cannot run on Windows as ignored, with the reason.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/common.bash
install_missing gcc-mingw-w64-x86-64 wine wine64

target=x86_64-pc-windows-gnu
export WINEPREFIX=$cross_builds/wine WINEDEBUG=-all LC_ALL=C.UTF-8
export WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe='
built=$cross_builds/$target/debug
export FSVET_PLANTED=$built/examples/planted.exe

# conda-forge has no standard library for this target, but Debian's compiler can build one.
cargo=(cargo)
if ! has_target $target; then
    install_missing rustc-web cargo-web rust-web-src
    cargo=(env RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo -Zbuild-std)
fi
tests=$("${cargo[@]}" build --locked --target $target --target-dir "$cross_builds" \
    --test cli --example planted --message-format json-render-diagnostics |
    sed -n 's|.*"executable":"\([^"]*/cli-[^"]*\)".*|\1|p')
# Wine maps a program whose sections are aligned to pages, and reads any other at each start.
for program in "$built/fsvet.exe" "$FSVET_PLANTED"; do
    x86_64-w64-mingw32-objcopy --strip-all --file-alignment 4096 "$program"
done

mkdir -p "$WINEPREFIX"
trap 'wineserver --kill || true' EXIT
wineboot --init
# Rust's standard library takes its random numbers from a library that Wine 8 lacks.
library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[[ -e $library ]] || x86_64-w64-mingw32-gcc -Wall -Wextra -Werror -shared -o "$library" -x c - <<'END'
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) {
    return RtlGenRandom(data, (ULONG)size);
}
END

wine "$tests" "$@"
