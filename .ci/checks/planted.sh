#!/bin/bash
# The program that bugs are planted in must pass the whole suite, in every role, when it has none.
# `cargo test` runs it only on the cases that catch its bugs.
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rustc --edition 2024 -O -o "$work/planted" tests/planted/planted.rs

for format in esromfs embfs nicefs indexed; do
    subject=("$format")
    if [ "$format" = indexed ]; then
        subject=(nicefs --revision indexed)
    fi
    program="'$work/planted' $format"
    roles=(--reader "$program reader {image}" --extractor "$program extractor {image} {dir}")
    roles+=(--loader "$program loader {image}" --formatter "$program formatter {image}")
    if [ "$format" != esromfs ]; then
        roles+=(--driver "$program power-cuts {image} {writes}" --power-cuts)
    fi
    "$FSVET" conform "${subject[@]}" --out "$work/failures" "${roles[@]}" --writer "$program writer {dir} {image}"
    "$FSVET" conform "${subject[@]}" --out "$work/failures" --writer "$program writer {image}"
    # With a path it runs many times a case, so it gets only the cases about names.
    "$FSVET" conform "${subject[@]}" --out "$work/failures" --loader "$program loader {image} {path}" \
        --filter '*/{lookup,name,basic,link}'
done
