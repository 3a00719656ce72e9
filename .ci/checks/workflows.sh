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

check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
check-jsonschema --builtin-schema custom.github-workflows-require-timeout .github/workflows/*.yml
