#!/bin/bash
# What the real tools save of each format reads as the bare image does, and is never written to.
# needs: srecord binutils xxd bsdextrautils zip libarchive-tools gddrescue
set -euo pipefail
# shellcheck source=exits.bash
source "$(dirname "$0")/exits.bash"

fsvet=$(realpath "${FSVET:?}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
    echo "dumps: $format, $form: $1: $(cat log)" >&2
    exit 1
}

# A save with the image as a gzipped drive, and a copy of the image that has a hole.
world() {
    rm -rf world
    mkdir -p world/opencomputers world/region
    head -c 40000 "$fsvet" >world/region/r.0.0.mca
    gzip <"$1" >world/opencomputers/drive.bin
}
sparse() {
    cp "$1" sparse.img
    truncate -s 1M sparse.img
}

# Each prints the file $1 in a form.
as_s1() { srec_cat "$1" -binary -o - -address-length=2; }
as_s2() { srec_cat "$1" -binary -offset 0x20000 -o - -address-length=3 -line-termination=crlf; }
as_s3() { objcopy -I binary -O srec --change-addresses 0x90000000 "$1" tmp && cat tmp; }
as_far_s3() { srec_cat "$1" -binary -offset 0x90000000 -generate 0x1fff7800 0x1fff7808 -constant 1 -o -; }
as_xxd() { xxd "$1"; }
as_xxd_wide() { xxd -a -u -g 1 -c 32 "$1"; }
as_xxd_words() { xxd -e "$1"; }
as_hexdump() { hexdump -C "$1"; }
as_hexdump_words() { hexdump "$1"; }
as_od() { od -A x -t x1z "$1"; }
as_zip() { world "$1" && zip -qr - world | cat; }
as_stored_zip() { world "$1" && rm -f tmp.zip && zip -qr0 -fz tmp.zip world && cat tmp.zip; }
as_tar() { world "$1" && tar c ./world; }
as_pax() { world "$1" && tar cz --format=pax world; }
as_sparse_tar() { sparse "$1" && tar cS sparse.img; }
as_sparse_pax() { sparse "$1" && bsdtar cf - --format=pax sparse.img; }
as_swap16() { dd if="$1" conv=swab status=none; }
as_swap32() { objcopy -I binary -O binary --reverse-bytes=4 "$1" tmp && cat tmp; }
as_swapped_srec() { srec_cat "$1" -binary -byte-swap 4 -o -; }
as_crlf() { sed -z 's/\n/\r\n/g' "$1"; }
as_crlf_zip() { as_zip "$1" | as_crlf -; }

mkdir tree
seq 700 >tree/numbers
echo 'print("hi")' >tree/init.lua

for format in esromfs embfs nicefs; do
    form=bare
    exits 0 "$fsvet" mkfs $format bare.img --from tree --size 32K --force
    "$fsvet" dump bare.img >expected

    for form in s1 s2 s3 far_s3 xxd xxd_wide xxd_words hexdump hexdump_words od zip stored_zip \
        tar pax sparse_tar sparse_pax swap16 swap32 swapped_srec crlf crlf_zip; do
        "as_$form" bare.img >saved
        exits 0 "$fsvet" dump saved
        cmp -s log expected || fail "it lists differently"
        cp saved before
        exits 1 "$fsvet" put saved tree/init.lua /new
        grep -q -e '-o OUT' log || fail "the refusal does not point to -o"
        exits 0 "$fsvet" fsck -y saved -o copy.img
        grep -q '(.*), 2 files.*clean' log || fail "the report does not name the form"
        cmp -n 32768 copy.img bare.img
        cmp saved before
    done

    form="Intel HEX with distant ranges"
    srec_cat bare.img -binary -offset 0x90000000 -generate 0x08000000 0x08000100 -constant 1 \
        -generate 0x1fff7800 0x1fff7808 -constant 2 -o far.hex -intel
    exits 0 "$fsvet" dump far.hex --max-decompressed 1M
    cmp -s log expected || fail "it lists differently"
    if [ $format != esromfs ]; then
        exits 0 "$fsvet" put far.hex tree/init.lua /new
        srec_cat far.hex -intel -crop 0x90000000 0x90008000 -offset -0x90000000 -o copy.img -binary
        "$fsvet" cat copy.img /new | cmp - tree/init.lua
    fi

    # In test mode, ddrescue fails on what another mapfile does not mark as finished.
    form=ddrescue
    bad=$(($(grep -abo '^350$' bare.img | cut -d: -f1) / 512 * 512))
    printf '0 +\n0 %d +\n%d 512 -\n%d %d +\n' $bad $bad $((bad + 512)) $((32256 - bad)) >faults.map
    rm -f rescued.img rescued.map
    ddrescue --quiet --test-mode=faults.map bare.img rescued.img rescued.map
    exits 4 "$fsvet" fsck rescued.img --mapfile rescued.map
    grep -q 'bytes of /numbers are unknown' log || fail "the file is not named"
done

echo "every form reads as the bare image"
