#!/bin/bash
# A sector that cannot be read costs only the files in it, read directly or through GNU ddrescue.
# needs: gcc libfuse3-dev fuse3 gddrescue
set -euo pipefail
source "$(dirname "$0")/../common.bash"

if [ ! -w /dev/fuse ]; then
    echo "bad-sectors: skipped, since FUSE is not available here"
    exit 0
fi
server=$(realpath "$(dirname "$0")/bad-sectors.c")
enter_scratch
trap 'fusermount3 -uq "$scratch/mount" || true; rm -rf "$scratch"' EXIT
gcc -Wall -Wextra -Werror -o serve "$server" -lfuse3
mkdir mount tree

# serve OFFSET: mount/drive is drive.img, with a bad sector there.
serve() {
    local direct=()
    [ "$access" != direct ] || direct=(DIRECT=1)
    fusermount3 -uq mount || true
    env IMAGE="$scratch/drive.img" BAD=$(($1 / 512 * 512)) "${direct[@]}" ./serve mount
}

# salvages MOST ARGUMENTS...: each file that differs is listed, and at most so many are.
salvages() {
    local most=$1 file
    shift
    rm -rf out
    exits 0 "$FSVET" extract --salvage "$@" out
    for file in tree/*; do
        cmp -s "$file" "out/${file#tree/}" || grep -qx "  ${file#tree}" log || fail "$file is wrong and unlisted"
    done
    (($(grep -c '^  /' log) <= most)) || fail "more than $most files are listed"
}

for number in $(seq -w 12); do
    seq -f "line %g of file $number" 200 >"tree/file$number"
done

for format in esromfs embfs nicefs; do
    context=$format
    exits 0 "$FSVET" mkfs $format drive.img --from tree --size 1M --force
    in_file=$(grep -abo 'line 100 of file 07' drive.img | cut -d: -f1)
    # The page cache loses a whole page for one sector, which may reach into a neighbour.
    for access in cached direct; do
        context="$format, $access"
        serve $((900 << 10))
        salvages 0 mount/drive
        exits 0 "$FSVET" fsck -c mount/drive

        serve "$in_file"
        salvages "$([ $access = direct ] && echo 1 || echo 2)" mount/drive
        exits 4 "$FSVET" fsck -c mount/drive
        grep -q 'of /file07 are unknown' log || fail "the file is not named"
        exits 4 "$FSVET" fsck -y -o copy.img mount/drive
        exits 1 "$FSVET" cat mount/drive /file07
    done
    rm -f rescued.img rescued.map
    ddrescue --quiet mount/drive rescued.img rescued.map
    salvages 1 rescued.img --mapfile rescued.map
    exits 4 "$FSVET" fsck rescued.img --mapfile rescued.map
done

echo "a bad sector costs only the files in it"
