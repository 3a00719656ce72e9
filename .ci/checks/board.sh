#!/bin/bash
# Runs the example for boards on an emulated Cortex-M3, as one would on a real board: it stays on,
# a link reaches its serial port, and a command resets it. Clang builds it, since other checks have
# installed that, and GCC for Arm takes 400 MB.
# needs: clang lld libnewlib-dev qemu-system-arm socat
set -euo pipefail
source "$(dirname "$0")/../common.bash"

adapters=$PWD/conformance/adapters
enter_scratch
trap 'jobs -p | xargs -r kill; rm -rf "$scratch"' EXIT

cc=(clang --target=thumbv7m-none-eabi -meabi gnu -std=c99 -pedantic -Os -Wall -Wextra -Werror -I "$adapters")
# fsvet.h suits a board that has a C library.
"${cc[@]}" -isystem /usr/include/newlib/nano -isystem /usr/include/newlib -c "$adapters/adapter.c"

# switch_on NAME SOURCE: builds the firmware, starts a board with it, and sets the options for that.
switch_on() {
    "${cc[@]}" -ffreestanding -nostdlib -T "$adapters/embfs-board.ld" -o "$1.elf" \
        "$2" "$adapters/embfs-board-start.c"
    qemu-system-arm -M emcraft-sf2 -display none -kernel "$1.elf" \
        -serial "unix:$1.serial,server,nowait" -monitor "unix:$1.monitor,server,nowait" &
    link="socat - UNIX-CONNECT:$1.serial,retry=100,interval=0.05"
    board=(conform embfs --largest-image 20K
        --reset "sh -c 'echo system_reset | socat - UNIX-CONNECT:$1.monitor,retry=100,interval=0.05'")
}

switch_on sound "$adapters/embfs-board.c"
exits 0 "$FSVET" "${board[@]}" --reader "$link" --driver "$link" --filter '*/{basic,mv}'
tail -n 1 log
exits 0 "$FSVET" "${board[@]}" --reader "$link" --driver "$link" --power-cuts --io-errors \
    --filter 'valid/{basic,put}/one-file'
tail -n 1 log

# This one faults on an empty volume. The cases after that one need the reset.
sed 's/^    return FSVET_BOARD_DONE;/    if (!board->is_listing) __builtin_trap();\n&/' \
    "$adapters/embfs-board.c" >planted.c
switch_on planted planted.c
exits 1 "$FSVET" "${board[@]}" --reader "$link" --timeout 1 --filter 'valid/basic/{no,three}-files'
grep -q 'hard fault' log || fail "the report lacks what the board printed"
grep -q ' 1 passed, 1 failed' log || fail "the run did not go on after the fault"
