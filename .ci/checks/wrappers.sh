#!/usr/bin/env bash
# Each format in each wrapper lists like the bare image, is repaired in place and is undone.
# The wrappers, and the foreign file systems that must be named, come from the real tools.
# needs: gzip fdisk binutils dosfstools e2fsprogs genromfs squashfs-tools
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
FSVET=$(realpath "$FSVET")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
source "$(dirname "$0")/exits.bash"
cd "$work"

fail() { echo "wrappers: $*: $(cat log)" >&2; exit 1; }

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

mkdir tree
seq 700 >tree/numbers
echo 'print("hi")' >tree/init.lua

for format in esromfs embfs nicefs; do
  exits 0 "$FSVET" mkfs $format bare.img --from tree --size 64K --force
  "$FSVET" dump bare.img | sort >expected
  # Flip a high bit in the first pointer to the contents of /numbers.
  pointer=$("$FSVET" inspect bare.img --path /numbers | awk '/address|i_offset|firstBlock/ && !seen++ { print $1 }')
  high=$((0x$pointer + 2))
  [ $format != nicefs ] || high=$((0x$pointer))
  cp bare.img damaged.img
  byte=$(od -An -tu1 -j "$high" -N1 bare.img)
  printf '%b' "\\0$(printf %o $((byte ^ 128)))" | put damaged.img "$high"

  for layers in gzip members hex based_hex mbr logical gpt osdi mtpt dump \
    osdi+gzip gpt+gzip dump+based_hex mbr+hex+gzip; do
    case="$format in $layers"
    wrap bare.img clean "$layers"
    "$FSVET" dump clean 2>/dev/null | sort | cmp - expected || fail "$case lists differently"
    "$FSVET" dump - <clean 2>/dev/null | sort | cmp - expected || fail "$case differs on standard input"

    wrap damaged.img image "$layers"
    cp image before
    exits 4 "$FSVET" fsck image
    exits 1 "$FSVET" fsck -y -o copy image
    exits 1 "$FSVET" fsck -y image
    exits 0 "$FSVET" fsck image
    cmp image copy || fail "$case: the copy differs from the repair in place"
    same image clean "$layers" || fail "$case: the repair differs from the clean image"
    exits 0 "$FSVET" undo image
    cmp image before || fail "$case: undo left other bytes"
  done
done

# names FILE WORD
names() {
  exits 8 "$FSVET" fsck "$1"
  grep -q "it is .*$2" log || fail "$1 is not named as $2: $(cat log)"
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
