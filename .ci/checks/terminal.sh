#!/bin/bash
# Colour appears on a terminal, and neither in a pipe nor with NO_COLOR; long work shows a bar.
# needs: bsdutils
set -euo pipefail

FSVET=$(realpath "$FSVET")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset NO_COLOR CLICOLOR
export FSVET TERM=xterm

on_terminal() {
    script --quiet --command "stty cols 80 rows 24; $1" /dev/null < /dev/null > shown
}

fail() {
    echo "$1" >&2
    cat -v shown >&2
    exit 1
}

"$FSVET" mkfs nicefs a.img --quiet

on_terminal '$FSVET fsck a.img'
grep -q $'\e\[' shown || fail "no colour on a terminal"

for command in 'NO_COLOR=1 $FSVET fsck a.img' '$FSVET fsck a.img | cat'; do
    on_terminal "$command"
    grep -qx $'a.img: NiceFS, .*; clean.\r' shown || fail "\`$command\` is not plain text"
done

on_terminal '{ sleep 2; cat a.img; } | $FSVET fsck -'
grep -q 'Checking \[' shown || fail "no progress bar on long work"
echo "colour and progress bars appear only where they should"
