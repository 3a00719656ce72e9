#!/usr/bin/env bash
# Drives the page of `inspect --html` in Chromium, for a volume of 65,534 blocks with a cycle in it.
set -euo pipefail
# shellcheck source=packages.bash
source "$(dirname "$0")/packages.bash"

# Chrome comes first: Ubuntu 24.04 lets a browser make its sandbox only if it has an AppArmor
# profile, and the Chromium on GitHub's runners has none. Ubuntu's own package is only a snap.
browser=${CHROMIUM:-$(command -v google-chrome || command -v chromium || true)}
if [ -z "$browser" ]; then
  install_missing chromium
  browser=chromium
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/tree"
head -c 5000 /dev/zero >"$work/tree/looping"
touch "$work/tree/<script>" "$work/tree/<img src=x>"
for number in $(seq 30); do truncate -s 1000000 "$work/tree/large-$number"; done
(cd "$work/tree" && seq -f 'small-%g' 2000 | xargs touch)
"$FSVET" mkfs nicefs "$work/a.img" --from "$work/tree" --size $((65534 * 512)) --quiet

# Make the last block of /looping lead where its first does.
mapfile -t links < <("$FSVET" inspect "$work/a.img" --path /looping | awk '/nextBlock/ { print $1 }')
dd if="$work/a.img" of="$work/a.img" bs=1 count=2 skip=$((0x${links[0]})) seek=$((0x${links[-1]})) \
  conv=notrunc status=none

"$FSVET" inspect "$work/a.img" --html "$work/a.html"
{ echo '<script type="module">'; cat .ci/checks/inspect-page.js; echo '</script>'; } >>"$work/a.html"

flags=(--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
  --disable-component-update --disable-sync --user-data-dir="$work/profile" '--window-size=1280,800')
[ "$(id -u)" != 0 ] || flags+=(--no-sandbox)
"$browser" "${flags[@]}" --dump-dom "file://$work/a.html" >"$work/dom" 2>"$work/log" ||
  { cat "$work/log" >&2; exit 1; }
title=$(grep -o -m1 '<title>[^<]*' "$work/dom")
[ "$title" = '<title>verdict: ok' ] || { echo "inspect-page: $title" >&2; exit 1; }
