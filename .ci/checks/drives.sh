#!/bin/bash
# Drives whose past is made by the real sfdisk and mkfs, and judged by the real blkid and fsck.
# Also, util-linux's fsck and mkfs run fsvet through its links, and fsck returns its status.
# HISTORIES sets the number of random histories.
# needs: util-linux fdisk mount dosfstools e2fsprogs exfatprogs cryptsetup-bin
set -euo pipefail
source "$(dirname "$0")/../common.bash"

enter_scratch
loop=
trap '[ -z "$loop" ] || losetup -d "$loop"; rm -rf "$scratch"' EXIT

"$FSVET" links sbin > /dev/null
export PATH="$scratch/sbin:$PATH:/usr/sbin:/sbin" XDG_STATE_HOME=$scratch/state

formats=(esromfs embfs nicefs)
others=(fat ext4 minix swap luks)
drive=$scratch/drive
past=()
mkdir tree

# In place of the common one, to show how the drive came to be.
fail() {
    printf '%s, after:\n' "$1" >&2
    printf '  %s\n' "${past[@]}" >&2
    cat log >&2
    exit 1
}

new_drive() {
    past=("a drive of $1")
    rm -f "$drive"*
    truncate -s "$1" "$drive"
}

# Takes the label, and then a first sector and a sector count for each partition.
partition() {
    past+=("sfdisk $*")
    printf '%s\n' "label: $1" "${@:2}" > script
    exits 0 sfdisk --no-reread --no-tell-kernel --wipe never "${loop:-$drive}" < script
}

format_other() {
    local file=$2
    past+=("$1 on ${file##*/}")
    case $1 in
        fat) exits 0 mkfs -t fat "$file" ;;
        fat32) exits 0 mkfs -t fat -F 32 "$file" ;;
        ext4) exits 0 mkfs -t ext4 -F -E nodiscard "$file" ;;
        minix[23]) exits 0 mkfs -t minix "-${1#minix}" "$file" ;;
        swap) exits 0 mkswap -f "$file" ;;
        cramfs) exits 0 mkfs.cramfs tree "$file" && truncate -s 4M "$file" ;;
        luks)
            exits 0 cryptsetup luksFormat -q --disable-locks --key-file <(echo key) --offset 1024 \
                --pbkdf pbkdf2 --pbkdf-force-iterations 1000 "$file"
            ;;
        *) exits 0 mkfs -t "$1" "$file" ;;
    esac
}

# Formats with a file that no earlier volume has.
format_ours() {
    past+=("mkfs -t $*")
    echo "step ${#past[@]}" > tree/step
    exits 0 mkfs -t "$1" -f --from tree "${@:2}" "${loop:-$drive}"
}

expect_newest() {
    exits 0 "$FSVET" cat "$@" "${loop:-$drive}" /step
    [ "$(tail -n 1 log)" = "$(cat tree/step)" ] || fail "an older volume was opened"
}

# Takes blkid's options for a part of the drive.
expect_no_other_type() {
    local status=0
    blkid -p -s TYPE -o value "$@" "$drive" > log 2>&1 || status=$?
    if [ -s log ] || ((status != 0 && status != 2)); then fail "blkid names another file system"; fi
}

# Compares the drive with the file `before`, except for the sectors from $1 up to $2.
expect_same_outside() {
    exits 0 cmp -n $(($1 * 512)) before "$drive"
    exits 0 cmp -i $(($2 * 512)) before "$drive"
}

util_linux_runs_every_format() {
    local pair format offset
    mkdir greeted
    echo hello > greeted/greeting
    # Each format, with the offset of a size or a count in its header.
    for pair in esromfs:13 embfs:7 nicefs:524; do
        format=${pair%:*} offset=${pair#*:}
        new_drive 256K
        exits 0 mkfs -t "$format" "$drive"
        exits 0 test "$(stat -c %s "$drive")" = 262144
        exits 0 fsck -t "$format" "$drive"
        exits 0 mkfs -t "$format" -f -c -q --from greeted "$drive" 128
        exits 0 fsck -C -t "$format" -a -f -v "$drive"

        printf '\x40' | dd of="$drive" bs=1 seek="$offset" conv=notrunc status=none
        exits 4 fsck -t "$format" -n "$drive"
        exits 1 fsck -t "$format" -y "$drive"
        exits 0 fsck -t "$format" -p "$drive"
        exits 0 test "$("$FSVET" cat "$drive" /greeting)" = hello

        exits 16 fsck -t "$format" "$drive" -- -Z
        : > "$drive"
        exits 8 fsck -t "$format" "$drive"
    done
}

other_signatures_are_respected_and_then_erased() {
    local other format
    for other in "${others[@]}" fat32 exfat minix2 minix3 bfs cramfs; do
        new_drive 4M
        format_other "$other" "$drive"
        cp "$drive" before
        for format in "${formats[@]}"; do
            cp before "$drive"
            exits 1 mkfs -t "$format" "$drive"
            exits 0 cmp before "$drive"
            format_ours "$format"
            expect_no_other_type
            cp "$drive" formatted
            exits 0 fsck -t "$format" -a "$drive"
            exits 0 cmp formatted "$drive"
        done
    done
}

an_mbr_over_a_gpt_counts() {
    new_drive 4M
    partition gpt 2048,8
    partition dos 2048,4096
    exits 0 grep -q 'EFI PART' "$drive"
    head -c 20000 /dev/urandom > tree/long
    format_ours nicefs --partition 1
    rm tree/long
    exits 0 fsck -t nicefs -y "$drive"
    exits 0 grep -q 'MBR partition 1' <("$FSVET" scan "$drive")
}

# Partition 2 starts at 2 MiB. With sectors of 512 bytes, it would lie before partition 1.
long_sectors_in_a_file() {
    new_drive 3M
    printf '%s\n' o n p 1 256 511 n p 2 512 767 w > script
    exits 0 fdisk -b 4096 "$drive" < script
    cp "$drive" before
    format_ours embfs --partition 2
    expect_same_outside 4096 6144
    expect_newest --offset 2M
}

# Nothing in this table shows the sector size, so only the device can tell it.
long_sectors_on_a_device() {
    new_drive 4M
    if ! loop=$(losetup --find --show --sector-size 4096 "$drive" 2> log); then
        echo "not checked: sectors of 4096 bytes on a device, since there is no loop device"
        return
    fi
    partition dos 8,120 128,64
    cp "$loop" before
    format_ours nicefs --partition 2
    expect_newest --partition 2
    losetup -d "$loop"
    loop=
    expect_same_outside 1024 1536
    expect_newest --offset 512K
}

# Whatever fsvet finds of older volumes, it must not write to sectors $1 up to $2.
expect_no_harm() {
    cp "$drive" before
    "$FSVET" fsck -y "$drive" > log 2>&1 || true
    "$FSVET" fsck -y -t "${formats[RANDOM % 3]}" "$drive" > log 2>&1 || true
    [ "${3-}" = ours ] || "$FSVET" put "$drive" script /new > log 2>&1 || true
    exits 0 cmp -i $(($1 * 512)) -n $((($2 - $1) * 512)) before "$drive"
}

random_history() {
    local parts=() labels=(dos gpt) layouts=("2048,2048 4096,2048" "2048,4000" "64,1984 2048,4000")
    local number first count
    RANDOM=$1
    new_drive 3100K
    past+=("seed $1")
    for _ in 1 2 3 4 5 6; do
        if ((RANDOM % 3 == 0)); then
            read -r -a parts <<< "${layouts[RANDOM % 3]}"
            partition "${labels[RANDOM % 2]}" "${parts[@]}"
            expect_no_harm 0 1 ours
            continue
        fi
        if ((${#parts[@]} == 0 || RANDOM % 4 == 0)); then
            parts=() number=0 first=0 count=6200
        else
            number=$((RANDOM % ${#parts[@]} + 1))
            IFS=, read -r first count <<< "${parts[number - 1]}"
        fi
        if ((RANDOM % 3 == 0)); then
            dd if="$drive" of="part$number" bs=512 skip="$first" count="$count" status=none
            format_other "${others[RANDOM % ${#others[@]}]}" "part$number"
            dd if="part$number" of="$drive" bs=512 seek="$first" conv=notrunc status=none
            expect_no_harm "$first" $((first + count))
            continue
        fi
        local place=()
        ((number == 0)) || place=(--partition "$number")
        cp "$drive" before
        format_ours "${formats[RANDOM % 3]}" "${place[@]}"
        expect_same_outside "$first" $((first + count))
        expect_no_other_type --offset $((first * 512)) --size $((count * 512))
        expect_newest "${place[@]}"
        ((${#parts[@]} > 1)) || expect_newest
        expect_no_harm "$first" $((first + count)) ours
    done
}

util_linux_runs_every_format
other_signatures_are_respected_and_then_erased
an_mbr_over_a_gpt_counts
long_sectors_in_a_file
long_sectors_on_a_device
for seed in $(seq "${HISTORIES:-8}"); do
    random_history "$seed"
done
echo "drives with a past come to no harm"
