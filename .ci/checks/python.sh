#!/bin/bash
# Lints the Python scripts that are listed here, and checks their types.
# needs: python3-venv
set -euo pipefail

venv=$PWD/target/venv
[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
[[ -x $venv/bin/mypy ]] || "$venv/bin/pip" install --quiet ruff mypy

scripts=(fuzz/coverage.py fuzz/c/planted/compare.py)
"$venv/bin/ruff" check --no-cache --line-length 100 "${scripts[@]}"
"$venv/bin/ruff" format --no-cache --line-length 100 --check "${scripts[@]}"
"$venv/bin/mypy" --strict --follow-imports silent --cache-dir "$venv/mypy" "${scripts[@]}"
