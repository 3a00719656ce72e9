#!/usr/bin/env bash
# Our own dump, extract, mkfs and apply pass every case in their roles, and a short fuzzing run.
set -euo pipefail

out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

check() {
    local format=$1 dialect=$2
    shift 2
    local roles=(
        --reader "'$FSVET' dump {image}"
        --extractor "'$FSVET' extract {image} {dir}"
        --writer "'$FSVET' mkfs $format {image} $dialect --from {dir}"
    )
    if [[ $format != esromfs ]]; then
        roles+=(--driver "'$FSVET' apply $dialect {image}")
    fi
    local flags
    read -ra flags <<<"$dialect --timeout 60"
    "$FSVET" conform "$format" "${roles[@]}" "${flags[@]}" --out "$out" "$@" >"$out/report" ||
        { cat "$out/report"; return 1; }
    tail -n 1 "$out/report"
    "$FSVET" fuzz "$format" "${roles[@]}" "${flags[@]}" --out "$out" --seed 1 --runs 300
}

for format in esromfs embfs nicefs; do
    check "$format" "" --strict
done
usual=(--filter valid --filter damaged)
check esromfs "--endian big --dialect dir-size=entries" "${usual[@]}"
check embfs "--packed --lba 48 --endian big --sector-size 256 --dialect checksum=high" "${usual[@]}"
check nicefs "--revision slotted --sector-size 128" "${usual[@]}"
check nicefs "--revision indexed" --strict
