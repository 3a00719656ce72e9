#!/bin/bash
# Host file systems that lack something. strace fails the system calls as they do.
# needs: strace
set -euo pipefail
source "$(dirname "$0")/../common.bash"

enter_scratch
mkdir host
image=$scratch/host/drive.img

traced() {
    strace -f -o trace -P "$scratch/host" -P "$image" "$@"
}

expect_in_trace() {
    grep -Eq "$1" trace || { echo "the trace lacks $1:" && cat trace && exit 1; } >&2
}

# exFAT through FUSE has no nameless files, no links, and no rename that refuses to replace.
traced -e inject=openat:error=EOPNOTSUPP:when=1 -e inject=renameat2:error=EINVAL:when=1 \
    -e inject=linkat:error=EPERM "$FSVET" mkfs nicefs "$image" --size 1M --quiet
expect_in_trace 'linkat.*INJECTED'
test "$(ls -A host)" = drive.img

# FUSE with direct_io maps nothing.
echo hello | traced -e inject=mmap:error=ENODEV "$FSVET" put "$image" - /greeting
expect_in_trace 'mmap.*INJECTED'
test "$("$FSVET" cat "$image" /greeting)" = hello

# NFS locks only a descriptor that can write, and SMB lets only that one write.
traced "$FSVET" mkdir "$image" /directory
locked=$(sed -En 's/.*flock\(([0-9]+), LOCK_EX.*/\1/p' trace)
expect_in_trace "O_RDWR.* = $locked\$"
expect_in_trace "pwrite64\($locked,"

echo "fsvet works without links, maps, or locks for readers"
