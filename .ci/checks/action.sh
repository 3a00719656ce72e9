#!/bin/bash
# Takes the steps of action.yml as a runner would, with $FSVET as a release on a local server.
# needs: clang libclang-rt-dev cmark-gfm curl python3
set -euo pipefail
source .ci/common.bash

root=$PWD
enter_scratch
case $(uname -m) in
aarch64) target=aarch64-unknown-linux-gnu RUNNER_ARCH=ARM64 ;;
*) target=x86_64-unknown-linux-gnu RUNNER_ARCH=X64 ;;
esac
archive=fsvet-$target.tar.gz releases=$scratch/site/owner/fsvet/releases/download

has() { grep -qF -- "$2" "$1" || fail "$1 lacks \`$2\`"; }
pack() { (cd "$root" && bash .ci/pack.sh "$target" "$releases/$1" "$2" "$scratch/lib"); }
list_sums() { (cd "$releases/$1" && sha256sum "$archive" >SHA256SUMS); }
output() { sed -n "s/^$1=//p" "$GITHUB_OUTPUT"; }

# step STATUS NAME
step() {
    : >"$GITHUB_OUTPUT" 2>"$GITHUB_STEP_SUMMARY"
    PATH=$(tac "$GITHUB_PATH" | tr '\n' :)$scratch/stand-ins:$PATH exits "$1" bash "$GITHUB_ACTION_PATH/.ci/action.sh" "$2"
}

# refuses TEXT: nothing is installed, and nothing is built instead.
refuses() {
    step 2 install
    has log "$1"
    [[ ! -s $GITHUB_OUTPUT ]] || fail "it went on"
}

context="action.yml"
touch log
diff <(grep -ohE '\b(INPUT_|ACTION_|FSVET_HOME|FSVET_CORPUS)\w*' "$root/.ci/action.sh" | sort -u) \
    <(grep -oP '^ +\K[A-Z]\w+(?=:)' "$root/action.yml" | sort -u) >log || fail "it passes other variables than the script reads"
diff <(grep -oP '\boutput \K[a-z-]+(?= ")' "$root/.ci/action.sh" | sort -u) \
    <(grep -oP 'steps\.(install|run)\.outputs\.\K[a-z-]+' "$root/action.yml" | sort -u) >log ||
    fail "it reads other outputs than the script writes"
if grep 'run:.*{{' "$root/action.yml" >log; then fail "it puts an expression into a command"; fi

# c-library.sh tests the real library, which is slow to build.
context=packing
mkdir lib temp stand-ins 'my code'
echo 'int puts(const char *), lacking(void); int f(void) { return puts("") + CALL; }' >lib/lib.c
cc -shared -fPIC -DCALL='lacking()' lib/lib.c -o lib/libfsvet_fuzz.so
touch lib/libfsvet_fuzz.a
GLIBC=2.17 exits 1 pack v1 "$FSVET"
has log 'newer than 2.17'
export GLIBC=99
exits 1 pack v1 "$FSVET"
has log 'U lacking'
cc -shared -fPIC -DCALL=0 lib/lib.c -o lib/libfsvet_fuzz.so
strip "$FSVET" -o fsvet
exits 0 pack v1 "$scratch/fsvet"
list_sums v1
for tag in small changed unlisted; do exits 0 pack "$tag" /bin/true; done
list_sums small
cp "$releases"/{v1,changed}/SHA256SUMS

python3 -u -m http.server 0 --bind 127.0.0.1 --directory site >server.log 2>&1 &
server=$!
trap 'kill $server; rm -rf "$scratch"' EXIT
until port=$(grep -oP 'port \K\d+(?= )' server.log); do kill -0 $server && sleep 0.05; done

export GITHUB_SERVER_URL=http://127.0.0.1:$port no_proxy=127.0.0.1 GITHUB_ACTION_PATH=$root GITHUB_JOB=job \
    GITHUB_OUTPUT=$scratch/output GITHUB_PATH=$scratch/path GITHUB_STEP_SUMMARY=$scratch/summary \
    RUNNER_OS=Linux RUNNER_ARCH RUNNER_TEMP=$scratch/temp ACTION_REPOSITORY=owner/fsvet ACTION_REF=v1 \
    INPUT_RUN=conform INPUT_ARGS='' INPUT_SECONDS=1 INPUT_REGRESSIONS=regressions INPUT_FUZZER=fuzzer \
    INPUT_RELEASE='' INPUT_SHA256=''
summary=$GITHUB_STEP_SUMMARY
touch "$GITHUB_PATH"
cd 'my code'

context=installing
ACTION_REF=changed refuses 'wrong SHA-256 sum'
ACTION_REF=unlisted refuses 'has no SHA256SUMS'
ACTION_REF=small INPUT_SHA256=$(<"$releases/v1/SHA256SUMS") refuses 'wrong SHA-256 sum'
ACTION_REF=main INPUT_SHA256=0 refuses 'no such archive'
INPUT_RELEASE=v2 refuses 'no such archive'
INPUT_RUN=confrom refuses 'run must be'
INPUT_SECONDS=0 refuses 'seconds must be'
for release in small "$releases/small" "$GITHUB_SERVER_URL/owner/fsvet/releases/download/small"; do
    ACTION_REF=main INPUT_RELEASE=$release INPUT_SHA256=$(cat "$releases"/{v1,small}/SHA256SUMS) step 0 install
    exits 0 cmp /bin/true "$(output home)/true"
done
step 0 install
exits 0 ls "$(output library)" "$(output shared-library)" "$(output include)/fsvet_fuzz.h"
[[ ! $(output build-key) ]] || fail "it would build too"

context="the suite"
step 2 run
has "$summary" 'could not run'
has "$summary" 'no fsvet.toml'
printf 'version = 1\nformat = "esromfs"\ncommands.reader = "./reader {image}"\n' >fsvet.toml
adapters=$root/conformance/adapters
cc "$adapters/esromfs-reader.c" -o sound
sed 's/big_endian ? i : 3 - i/3 - i/' "$adapters/esromfs-reader.c" | cc -I "$adapters" -x c - -o reader
INPUT_ARGS="--filter 'valid/byte-order/*' --reader './sound {image}' --junit \"\$(touch ran) x\"" step 0 run
has "$summary" 'conform: passed'
[[ -f "\$(touch ran) x" && ! -e ran ]] || fail "args was expanded"
INPUT_ARGS="'" step 2 run
INPUT_ARGS='--filter valid/byte-order/big-empty' step 1 run
has "$summary" 'FAILED reader: refuses an image without errors'
exits 0 tar -tf "$(output failures)" fsvet-failures/esromfs/reader/valid/byte-order/big-empty/image.img

context=fuzzing
INPUT_RUN=fuzz INPUT_SECONDS=60 INPUT_ARGS='--seed 1 --fail-fast' step 1 run
has "$summary" 'endian=big'
mkdir regressions
cp -r fsvet-failures/esromfs/reader/fuzz-* regressions
INPUT_RUN=replay step 1 run
cp sound reader
INPUT_RUN=replay INPUT_ARGS=esromfs step 0 run
has "$summary" 'passed'

context=libFuzzer
export INPUT_RUN=libfuzzer ACTION_REF=small
clang -fsanitize=fuzzer -x c - -o fuzzer <<'END'
#include <stdlib.h>
int LLVMFuzzerTestOneInput(const char *data, size_t size) {
    if (size > 1 && data[0] == 'x' && getenv("BUG")) abort();
    return 0;
}
END
step 0 install
FSVET_CORPUS=$(output corpus) key=$(output corpus-key)
export FSVET_CORPUS
step 0 install
[[ $key == "$(output corpus-prefix)"* && $key != "$(output corpus-key)" && $FSVET_CORPUS == "$(output corpus)" ]] ||
    fail "the next night would not restore this corpus, or not save its own"
FSVET_ROLE=driver step 0 install
[[ $key != "$(output corpus-prefix)"* ]] || fail "a driver would get a reader's corpus"
INPUT_ARGS=-seed=1 step 0 run
BUG=1 INPUT_ARGS=-runs=0 step 77 run
has "$summary" 'deadly signal'
exits 0 tar --wildcards -tf "$(output failures)" 'fsvet-failures/crash-*'
INPUT_FUZZER=missing step 127 run
has "$summary" 'could not run'

context="hostile text"
cat >hostile <<'END'
#!/bin/bash
text() { printf '```\n~~~\n\n# a\r# b\r\n</pre><img src=x>\n\n[c](d)\0\n::error::e\n'; }
text && head -c 2000000 /dev/zero | tr '\0' '\n' && text && printf 'the end' && exit 1
END
chmod +x hostile
INPUT_FUZZER=hostile step 1 run
has "$summary" 'the end'
(($(wc -c <"$summary") <= 1 << 20)) || fail "the summary is too long"
token=$(sed -n '1s/^::stop-commands:://p' log)
[[ $(sed "1,/^::$token::$/d" log) == '::error title=fsvet::'* ]] || fail "the runner would obey the program"
cmark-gfm --unsafe "$summary" | grep -ao '<[^/][^>]*>' | tr -d '\n' >log
[[ $(<log) == '<h3><p><code><pre><code>' ]] || fail "the summary has markup from the program"

context=building
export INPUT_RUN=nothing ACTION_REF=main GITHUB_ACTION_PATH=$scratch/sources
mkdir "$GITHUB_ACTION_PATH"
(cd "$root" && cp -r --parents Cargo.{toml,lock} src/lib.rs fuzz/c/include conformance/adapters .ci/action.sh "$GITHUB_ACTION_PATH")
ln -s /bin/true ../stand-ins/rustup
cat >../stand-ins/cargo <<'END'
#!/bin/bash -e
[[ -f Cargo.lock && $2 == --locked && $RUSTUP_TOOLCHAIN == 1.* && ! $RUSTFLAGS ]]
case $1 in
install) install -D "$FSVET" "${*: -1}/bin/fsvet" ;;
build) mkdir -p "$CARGO_TARGET_DIR/release" && touch "$CARGO_TARGET_DIR"/release/libfsvet_fuzz.{a,so} ;;
esac
END
chmod +x ../stand-ins/cargo
step 0 install
key=$(output build-key)
FSVET=$FSVET FSVET_HOME=$(output home) RUSTFLAGS=-Zsanitizer=address step 0 build
step 0 install
[[ $key && ! $(output build-key) ]] || fail "it would not build just once"
exits 0 ls "$(tail -n 1 "$GITHUB_PATH")/fsvet" "$(output library)" "$(output include)/fsvet_fuzz.h"
echo >>../sources/src/lib.rs
ACTION_REPOSITORY='' ACTION_REF='' step 0 install
[[ $(output build-key) == fsvet-* && $(output build-key) != "$key" ]] || fail "other sources have the same key"
