#!/bin/bash
# util-linux's fsck and mkfs run fsvet through its links, and fsck returns the checker's status.
# needs: util-linux
set -euo pipefail

fsvet=$(realpath "$FSVET")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$fsvet" links sbin > /dev/null
export PATH="$scratch/sbin:$PATH:/usr/sbin:/sbin"

expect() {
    local wanted=$1 status=0
    shift
    "$@" > log 2>&1 || status=$?
    if [ "$status" != "$wanted" ]; then
        echo "\`$*\` exited with $status, not $wanted:" >&2
        cat log >&2
        exit 1
    fi
}

mkdir tree
echo hello > tree/greeting

# Each format, with the offset of a size or a count in its header.
for pair in esromfs:13 embfs:7 nicefs:524; do
    format=${pair%:*} offset=${pair#*:} image=$scratch/${pair%:*}.img

    truncate -s 256K "$image"
    expect 0 mkfs -t "$format" "$image"
    expect 0 test "$(stat -c %s "$image")" = 262144
    expect 0 fsck -t "$format" "$image"
    expect 0 mkfs -t "$format" -f -c -q --from tree "$image" 128
    expect 0 fsck -C -t "$format" -a -f -v "$image"

    printf '\x40' | dd of="$image" bs=1 seek="$offset" conv=notrunc status=none
    expect 4 fsck -t "$format" -n "$image"
    expect 1 fsck -t "$format" -y "$image"
    expect 0 fsck -t "$format" -p "$image"
    expect 0 test "$("$fsvet" cat "$image" /greeting)" = hello

    expect 16 fsck -t "$format" "$image" -- -Z
    : > "$image"
    expect 8 fsck -t "$format" "$image"
done
echo "fsck and mkfs of util-linux run all three formats"
