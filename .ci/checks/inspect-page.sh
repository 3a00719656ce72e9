#!/usr/bin/env bash
# Drives the page of `inspect --html` in Chromium, for a volume of 65,534 blocks with a cycle in it.
set -euo pipefail
source "$(dirname "$0")/../common.bash"

browser=$(browser)
make_scratch
mkdir "$scratch/tree"
head -c 5000 /dev/zero >"$scratch/tree/looping"
touch "$scratch/tree/<script>" "$scratch/tree/<img src=x>"
for number in $(seq 30); do truncate -s 1000000 "$scratch/tree/large-$number"; done
(cd "$scratch/tree" && seq -f 'small-%g' 2000 | xargs touch)
"$FSVET" mkfs nicefs "$scratch/a.img" --from "$scratch/tree" --size $((65534 * 512)) --quiet

# Make the last block of /looping lead where its first does.
mapfile -t links < <("$FSVET" inspect "$scratch/a.img" --path /looping | awk '/nextBlock/ { print $1 }')
dd if="$scratch/a.img" of="$scratch/a.img" bs=1 count=2 skip=$((0x${links[0]})) seek=$((0x${links[-1]})) \
  conv=notrunc status=none

"$FSVET" inspect "$scratch/a.img" --html "$scratch/a.html"
{ echo '<script type="module">'; cat .ci/checks/inspect-page.js; echo '</script>'; } >>"$scratch/a.html"

flags=(--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
  --disable-component-update --disable-sync --user-data-dir="$scratch/profile" '--window-size=1280,800')
[ "$(id -u)" != 0 ] || flags+=(--no-sandbox)
"$browser" "${flags[@]}" --dump-dom "file://$scratch/a.html" >"$scratch/dom" 2>"$scratch/log" ||
  { cat "$scratch/log" >&2; exit 1; }
title=$(grep -o -m1 '<title>[^<]*' "$scratch/dom")
[ "$title" = '<title>verdict: ok' ] || { echo "inspect-page: $title" >&2; exit 1; }
