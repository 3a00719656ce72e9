#!/bin/bash
# Builds the command and its tests for Windows, and runs them under Wine. Arguments go to the test
# program. It lists each test that cannot run on Windows as ignored, with the reason.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=checks/cross.bash
source .ci/checks/cross.bash
install_missing gcc-mingw-w64-x86-64 wine wine64

target=x86_64-pc-windows-gnu
export WINEPREFIX=$CARGO_TARGET_DIR/wine WINEDEBUG=-all LC_ALL=C.UTF-8
export WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe='
export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
export FSVET_PLANTED=$CARGO_TARGET_DIR/$target/debug/examples/planted.exe

cargo_for "$target" build --example planted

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

cargo_for "$target" test --test cli -- "$@"
