#!/bin/bash
# Lints what is not Rust: the scripts, the GitHub workflows, the action and the names of files.
# needs: shellcheck python3-venv
set -euo pipefail

venv=$PWD/target/venv
[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
for tool in ruff mypy check-jsonschema; do
    [[ -x $venv/bin/$tool ]] || "$venv/bin/pip" install --quiet "$tool"
done
PATH=$venv/bin:$PATH

shellcheck --external-sources --source-path=SCRIPTDIR .ci/run .ci/*.bash .ci/*.sh .ci/checks/*.sh web/build.sh

typed=(fuzz/*.py fuzz/c/planted/compare.py conformance/adapters/*.py tests/adapters/*.py)
ruff check --no-cache --line-length 100 "${typed[@]}"
ruff format --no-cache --line-length 100 --check "${typed[@]}"
mypy --strict --follow-imports silent --cache-dir "$venv/mypy" "${typed[@]}"

# The table in CONTRIBUTING.md lists every script, and no other.
scripts=$(find .ci benches fuzz \( -name target -o -name corpus -o -name artifacts \) -prune -o \
    -type f \( -name '*.sh' -o -name '*.bash' -o -name '*.py' -o -perm -u+x \) -print | sort)
listed=$(grep -oP '^\| \x60\K(\.ci|benches|fuzz)/[^\x60]+' CONTRIBUTING.md | sort)
if ! diff <(echo "$scripts") <(echo "$listed"); then
    echo "lint: the table of scripts in CONTRIBUTING.md lacks those with <, and has no use for those with >" >&2
    exit 1
fi

check-jsonschema --builtin-schema vendor.github-actions action.yml
check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml docs/*.yml
check-jsonschema --builtin-schema custom.github-workflows-require-timeout .github/workflows/*.yml docs/*.yml

# Each place that installs a compiler for us must ask for one that can build the crate.
wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
grep -qx "ENV FSVET_RUST=$wanted" .clusterfuzzlite/Dockerfile
if grep -E 'rustup (toolchain install|default) [0-9]' .github/workflows/*.yml | grep -vF " $wanted"; then
    echo "lint: these lines do not ask for Rust $wanted" >&2
    exit 1
fi

# Windows can hold every file name in the repository.
names=$(find . -mindepth 1 \( -name .git -o -name target -o -name node_modules \) -prune -o -print)
device='/(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.[^/]*)?$'
if grep -iE -e "$device" -e '[<>:"|?*\\]|[. ]$' <<<"$names" || sort -f <<<"$names" | uniq -di | grep .; then
    echo "lint: Windows cannot check out the names above" >&2
    exit 1
fi
