#!/bin/bash
# Each format reads as the bare image does in every form that the real tools save it in.
# Foreign file systems, also from the real tools, are named.
# needs: gzip fdisk binutils dosfstools e2fsprogs genromfs squashfs-tools
# needs: srecord xxd bsdextrautils zip libarchive-tools gddrescue
set -euo pipefail
source "$(dirname "$0")/../common.bash"

PATH=$PATH:/usr/sbin:/sbin
enter_scratch

# put FILE OFFSET: stores standard input there.
put() { dd of="$1" seek="$2" oflag=seek_bytes conv=notrunc status=none; }

erased() { head -c "$1" /dev/zero | tr '\0' '\377'; }

# partitioned IMAGE OUT SCRIPT SECTOR
partitioned() {
    rm -f "$2"
    truncate -s 4M "$2"
    printf '%b' "$3" | sfdisk --quiet --no-reread --no-tell-kernel "$2" >/dev/null
    put "$2" $(($4 * 512)) <"$1"
}

# Each takes IMAGE OUT. Images are 128 sectors long.
wrap_gzip() { gzip -n <"$1" >"$2"; }
wrap_members() { { head -c 1000 "$1" | gzip; tail -c +1001 "$1" | gzip; } >"$2"; }
wrap_hex() { objcopy -I binary -O ihex "$1" "$2"; }
wrap_based_hex() { objcopy -I binary -O ihex --change-addresses 0x0800f000 "$1" "$2"; }
wrap_mbr() { partitioned "$1" "$2" 'label: dos\nlabel-id: 1\nstart=1,size=128\n' 1; }
wrap_logical() { partitioned "$1" "$2" 'label: dos\nlabel-id: 1\nstart=2048,type=5\nstart=4096,size=128\nstart=6500,size=128\n' 6500; }
wrap_gpt() {
    local id=00000000-0000-4000-8000-00000000000
    partitioned "$1" "$2" "label: gpt\nlabel-id: ${id}0\nstart=2048,size=8,uuid=${id}1\nstart=4096,size=128,uuid=${id}2\n" 4096
}
wrap_dump() { { head -c 3001 "$FSVET"; erased 1000; cat "$1"; erased 9000; echo calibration; } >"$2"; }
wrap_osdi() {
    { head -c 512 /dev/zero; cat "$1"; } >"$2"
    printf '\1\0\0\0\0\0\0\0OSDI\252\252UU' | put "$2" 0
    printf '\2\0\0\0\200\0\0\0anything' | put "$2" 32
}
wrap_mtpt() {
    { head -c 1024 /dev/zero; cat "$1"; head -c 512 /dev/zero; } >"$2"
    printf '%20smtpt' disk | put "$2" $((130 * 512))
    printf '%20sdata\0\0\0\3\0\0\0\200' part | put "$2" $((130 * 512 + 32))
}

# wrap IMAGE OUT LAYER+LAYER...: innermost first.
wrap() {
    cp "$1" "$2"
    for layer in ${3//+/ }; do
        "wrap_$layer" "$2" layer.tmp
        mv layer.tmp "$2"
    done
}

# same A B LAYERS: gzip streams may differ, as long as what the real gzip unpacks does not.
same() {
    case $3 in
        *gzip | *members) cmp <(gzip -d <"$1") <(gzip -d <"$2") ;;
        *) cmp "$1" "$2" ;;
    esac
}

wrappers_are_repaired_in_place_and_undone() {
    exits 0 "$FSVET" mkfs "$format" bare.img --from tree --size 64K --force
    "$FSVET" dump bare.img | sort >expected
    # Flip a high bit in the first pointer to the contents of /numbers.
    pointer=$("$FSVET" inspect bare.img --path /numbers | awk '/address|i_offset|firstBlock/ && !seen++ { print $1 }')
    high=$((0x$pointer + 2))
    [ "$format" != nicefs ] || high=$((0x$pointer))
    cp bare.img damaged.img
    byte=$(od -An -tu1 -j "$high" -N1 bare.img)
    printf '%b' "\\0$(printf %o $((byte ^ 128)))" | put damaged.img "$high"

    for layers in gzip members hex based_hex mbr logical gpt osdi mtpt dump \
        osdi+gzip gpt+gzip dump+based_hex mbr+hex+gzip; do
        context="$format in $layers"
        wrap bare.img clean "$layers"
        "$FSVET" dump clean 2>/dev/null | sort | cmp - expected || fail "it lists differently"
        "$FSVET" dump - <clean 2>/dev/null | sort | cmp - expected || fail "it differs on standard input"

        wrap damaged.img image "$layers"
        cp image before
        exits 4 "$FSVET" fsck image
        exits 1 "$FSVET" fsck -y -o copy image
        exits 1 "$FSVET" fsck -y image
        exits 0 "$FSVET" fsck image
        cmp image copy || fail "the copy differs from the repair in place"
        same image clean "$layers" || fail "the repair differs from the clean image"
        exits 0 "$FSVET" undo image
        cmp image before || fail "undo left other bytes"
    done
}

# A save with the image as a gzipped drive, and a copy of the image that has a hole.
world() {
    rm -rf world
    mkdir -p world/opencomputers world/region
    head -c 40000 "$FSVET" >world/region/r.0.0.mca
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

dumps_are_read_and_never_written() {
    exits 0 "$FSVET" mkfs "$format" bare.img --from tree --size 32K --force
    "$FSVET" dump bare.img >expected

    for form in s1 s2 s3 far_s3 xxd xxd_wide xxd_words hexdump hexdump_words od zip stored_zip \
        tar pax sparse_tar sparse_pax swap16 swap32 swapped_srec crlf crlf_zip; do
        context="$format as $form"
        "as_$form" bare.img >saved
        exits 0 "$FSVET" dump saved
        cmp -s log expected || fail "it lists differently"
        cp saved before
        exits 1 "$FSVET" put saved tree/init.lua /new
        grep -q -e '-o OUT' log || fail "the refusal does not point to -o"
        exits 0 "$FSVET" fsck -y saved --bare -o copy.img
        grep -q '(.*), 2 files.*clean' log || fail "the report does not name the form"
        cmp -n 32768 copy.img bare.img
        cmp saved before
    done

    context="$format as Intel HEX with distant ranges"
    srec_cat bare.img -binary -offset 0x90000000 -generate 0x08000000 0x08000100 -constant 1 \
        -generate 0x1fff7800 0x1fff7808 -constant 2 -o far.hex -intel
    exits 0 "$FSVET" dump far.hex --max-decompressed 1M
    cmp -s log expected || fail "it lists differently"
    if [ "$format" != esromfs ]; then
        exits 0 "$FSVET" put far.hex tree/init.lua /new
        srec_cat far.hex -intel -crop 0x90000000 0x90008000 -offset -0x90000000 -o copy.img -binary
        "$FSVET" cat copy.img /new | cmp - tree/init.lua
    fi

    # In test mode, ddrescue fails on what another mapfile does not mark as finished.
    context="$format through ddrescue"
    bad=$(($(grep -abo '^350$' bare.img | cut -d: -f1) / 512 * 512))
    printf '0 +\n0 %d +\n%d 512 -\n%d %d +\n' $bad $bad $((bad + 512)) $((32256 - bad)) >faults.map
    rm -f rescued.img rescued.map
    ddrescue --quiet --test-mode=faults.map bare.img rescued.img rescued.map
    exits 4 "$FSVET" fsck rescued.img --mapfile rescued.map
    grep -q 'bytes of /numbers are unknown' log || fail "the file is not named"
}

mkdir tree
seq 700 >tree/numbers
echo 'print("hi")' >tree/init.lua

for format in esromfs embfs nicefs; do
    context=$format
    dumps_are_read_and_never_written
    wrappers_are_repaired_in_place_and_undone
done

context="a foreign file system"
# names FILE WORD
names() {
    exits 8 "$FSVET" fsck "$1"
    grep -q "it is .*$2" log || fail "$1 is not named as $2"
}
cp bare.img tree/inner.img
mkfs.fat -C fat.img 1024 >/dev/null
mke2fs -q -d tree ext.img 1024 >/dev/null
genromfs -d tree -f rom.img
mksquashfs tree squash.img -quiet -no-progress >/dev/null
names fat.img FAT
names ext.img ext2
names rom.img romfs
names squash.img squashfs

echo "every form reads as the bare image"
