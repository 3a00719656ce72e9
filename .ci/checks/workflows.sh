#!/bin/bash
# Checks the GitHub workflows against their schema.
# needs: python3-venv
set -euo pipefail

venv=$PWD/target/venv
PATH=$PATH:$venv/bin
if ! command -v check-jsonschema >/dev/null; then
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet check-jsonschema
fi

check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml docs/*.yml
check-jsonschema --builtin-schema custom.github-workflows-require-timeout .github/workflows/*.yml docs/*.yml

# Each place that installs a compiler for us must ask for one that can build the crate.
wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
grep -qx "ENV FSVET_RUST=$wanted" .clusterfuzzlite/Dockerfile
if grep -E 'rustup (toolchain install|default) [0-9]' .github/workflows/*.yml | grep -vF " $wanted"; then
    echo "workflows: these lines do not ask for Rust $wanted" >&2
    exit 1
fi
