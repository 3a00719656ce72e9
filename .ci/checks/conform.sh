#!/usr/bin/env bash
# Programs that are right pass the whole suite, of which `cargo test` runs only a part.
set -euo pipefail
source "$(dirname "$0")/../common.bash"

make_scratch

# Our own dump, extract, mkfs and apply, which also pass a short fuzzing run.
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
    "$FSVET" conform "$format" "${roles[@]}" "${flags[@]}" --out "$scratch" "$@" >"$scratch/report" ||
        { cat "$scratch/report"; return 1; }
    tail -n 1 "$scratch/report"
    "$FSVET" fuzz "$format" "${roles[@]}" "${flags[@]}" --out "$scratch" --seed 1 --runs 300
}

for format in esromfs embfs nicefs; do
    check "$format" "" --strict
done
usual=(--filter valid --filter damaged)
check esromfs "--endian big --dialect dir-size=entries" "${usual[@]}"
check embfs "--packed --lba 48 --endian big --sector-size 256 --dialect checksum=high" "${usual[@]}"
check nicefs "--revision slotted --sector-size 128" "${usual[@]}"
check nicefs "--revision indexed" --strict

# The program that bugs are planted in, in every role, when it has none.
rustc --edition 2024 -O -o "$scratch/planted" tests/planted/planted.rs

for format in esromfs embfs nicefs indexed; do
    subject=("$format")
    if [ "$format" = indexed ]; then
        subject=(nicefs --revision indexed)
    fi
    program="'$scratch/planted' $format"
    roles=(--reader "$program reader {image}" --extractor "$program extractor {image} {dir}")
    roles+=(--loader "$program loader {image}" --formatter "$program formatter {image}")
    if [ "$format" != esromfs ]; then
        roles+=(--driver "$program power-cuts {image} {writes}" --power-cuts)
    fi
    "$FSVET" conform "${subject[@]}" --out "$scratch/failures" "${roles[@]}" --writer "$program writer {dir} {image}"
    "$FSVET" conform "${subject[@]}" --out "$scratch/failures" --writer "$program writer {image}"
    # With a path it runs many times a case, so it gets only the cases about names.
    "$FSVET" conform "${subject[@]}" --out "$scratch/failures" --loader "$program loader {image} {path}" \
        --filter '*/{lookup,name,basic,link}'
done
