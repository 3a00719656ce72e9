#!/bin/bash
# Colour appears on a terminal, and neither in a pipe nor with NO_COLOR; long work shows a bar.
# needs: bsdutils
# shellcheck disable=SC2016 # The shell on the terminal expands $FSVET.
set -euo pipefail
source "$(dirname "$0")/../common.bash"

enter_scratch
unset NO_COLOR CLICOLOR
export FSVET TERM=xterm

on_terminal() {
    script --quiet --command "stty cols 80 rows 24; $1" /dev/null < /dev/null > log
}

"$FSVET" mkfs nicefs a.img --quiet

on_terminal '$FSVET fsck a.img'
grep -q $'\e\[' log || fail "no colour on a terminal"

for command in 'NO_COLOR=1 $FSVET fsck a.img' '$FSVET fsck a.img | cat'; do
    on_terminal "$command"
    grep -qx $'a.img: NiceFS, .*; clean.\r' log || fail "\`$command\` is not plain text"
done

on_terminal '{ sleep 2; cat a.img; } | $FSVET fsck -'
grep -q 'Checking \[' log || fail "no progress bar on long work"
echo "colour and progress bars appear only where they should"
