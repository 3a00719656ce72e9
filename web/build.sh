#!/usr/bin/env bash
# Makes target/web/fsvet.html. PROFILE=dev makes one that is quicker to build, and slow to run.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/common.bash

wasm=wasm32-unknown-unknown profile=${PROFILE:-release} out=${CARGO_TARGET_DIR:-target}/web
cargo_for $wasm build --manifest-path web/Cargo.toml --profile "$profile"

# The policy names each script and style by its hash, so that no other can run.
allow() {
    local sum
    sum=$({ sha256sum || shasum -a 256; } 2>/dev/null | cut -c-64 | sed 's/../\\x&/g')
    echo "'sha256-$(printf %b "$sum" | base64)'"
}

script() { cat web/page/{dom,engine,picking,words,preview,files,repair,options,result,main}.js; }

# The frame that shows the page of `inspect --html` inherits the policy.
inspect=src/volume/inspect
inspect_script() {
    grep -o 'page/[a-z]*\.js"' $inspect/html.rs | while read -r file; do cat "$inspect/${file%\"}"; done
}

policy="default-src 'none'; base-uri 'none'; form-action 'none'; img-src blob: data:; worker-src blob:;"
policy+=" script-src 'wasm-unsafe-eval' $(script | allow) $(inspect_script | allow);"
policy+=" style-src $(allow <web/page/page.css) $(allow <$inspect/page/page.css)"

mkdir -p "$out"
while IFS= read -r line; do
    printf %s "${line%%@[A-Z]*@*}"
    case $line in
    *@POLICY@*) printf %s "$policy" ;;
    *@STYLE@*) cat web/page/page.css ;;
    *@SCRIPT@*) script ;;
    *@WORKER@*) cat web/page/worker.js ;;
    *@EXAMPLE@*) base64 <docs/example/drive.bin ;;
    *@ENGINE@*) gzip -9n <"$cross_builds/$wasm/${profile/dev/debug}/fsvet_web.wasm" | base64 ;;
    *) echo && continue ;;
    esac
    echo "${line##*@}"
done <web/page/page.html >"$out/fsvet.html"

size=$(wc -c <"$out/fsvet.html")
echo "$out/fsvet.html: $size bytes"
[[ $profile == dev ]] || ((size < 6000000)) || { echo "build.sh: the page is over 6 MB" >&2; exit 1; }
