#!/usr/bin/env bash
# action.sh install|build|run: the steps of action.yml, which passes its inputs in the environment.
# It keeps to what macOS's bash 3.2 and Git's bash on Windows have.
set -euo pipefail

# absolute DIRECTORY: in a form that other actions understand, even on Windows.
absolute() { (cd "$1" && { pwd -W 2>/dev/null || pwd; }); }
output() { echo "$1=$2" >>"$GITHUB_OUTPUT"; }
random() { od -An -N8 -tx1 /dev/urandom | tr -d ' \n'; }
sum() { "${sha256[@]}" | cut -c "1-$1"; }

die() {
    echo "::error title=fsvet::$1"
    exit 2
}

sha256=(sha256sum)
command -v sha256sum >/dev/null || sha256=(shasum -a 256)
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || true)
sources=$(absolute "$GITHUB_ACTION_PATH")
temp=$(absolute "$RUNNER_TEMP")
work=$temp/fsvet-$(random)
mkdir "$work"

# fetch NAME: copies a file of the release at $from to $work. It returns 1 only if there is none.
fetch() {
    if [[ $from != *://* ]]; then
        cp -- "$from/$1" "$work/$1" || return 1
        return
    fi
    local code
    code=$(curl --silent --show-error --location --retry 3 --connect-timeout 30 --max-time 300 \
        --output "$work/$1" --write-out '%{http_code}' --url "$from/$1") || die "cannot download $from/$1"
    [[ $code != 404 ]] || return 1
    [[ $code == 200 ]] || die "cannot download $from/$1: status $code"
}

# Unpacks the release in $home. It returns 1 only if there is none for this system.
# Its caller tests that, which turns `set -e` off in here.
download() {
    local from=${INPUT_RELEASE:-$ACTION_REF} target archive actual wanted=$INPUT_SHA256
    case $RUNNER_OS${glibc:+-glibc} in
    Linux-glibc) target=unknown-linux-gnu ;;
    macOS) target=apple-darwin ;;
    Windows) target=pc-windows-msvc ;;
    *) return 1 ;;
    esac
    case $RUNNER_ARCH in
    X64) archive=fsvet-x86_64-$target.tar.gz ;;
    ARM64) archive=fsvet-aarch64-$target.tar.gz ;;
    *) return 1 ;;
    esac
    if [[ $INPUT_RELEASE != */* ]]; then
        [[ $ACTION_REPOSITORY && $from ]] || return 1
        from=$GITHUB_SERVER_URL/$ACTION_REPOSITORY/releases/download/$from
    fi
    fetch "$archive" || return 1
    if [[ ! $wanted ]]; then
        fetch SHA256SUMS || die "$from has no SHA256SUMS"
        wanted=$(grep "[ *]$archive\$" "$work/SHA256SUMS") || die "SHA256SUMS does not list $archive"
    fi
    actual=$(sum 64 <"$work/$archive") || die "cannot work out the sum of $archive"
    grep -qiwF "$actual" <<<"$wanted" || die "$archive has the wrong SHA-256 sum, $actual"
    home=$work/home
    # Through standard input, since tar takes C:/x for a file on the host C.
    (mkdir "$home" && cd "$home" && tar --strip-components 1 -xzf - <"../$archive") || die "cannot unpack $archive"
    echo "Installed $from/$archive, whose SHA-256 sum is $actual."
}

step_install() {
    local home key
    case $INPUT_RUN in
    conform | fuzz | replay | libfuzzer | nothing) ;;
    *) die "run must be conform, fuzz, replay, libfuzzer or nothing" ;;
    esac
    # With 0, libFuzzer would never stop.
    [[ $INPUT_SECONDS =~ ^[1-9][0-9]*$ ]] || die "seconds must be a whole number above 0"

    if ! download; then
        [[ ! $INPUT_RELEASE$INPUT_SHA256 ]] ||
            die "release or sha256 is set, but there is no such archive for $RUNNER_OS on $RUNNER_ARCH"
        echo "There is no release of this ref for this system, so fsvet is built or comes from the cache."
        # A branch moves, so the key is made of the sources and not of the ref.
        key=$(cd "$sources" && find Cargo.toml Cargo.lock src fuzz/c conformance/adapters .ci/action.sh \
            -path fuzz/c/target -prune -o -type f -exec "${sha256[@]}" {} + | LC_ALL=C sort | sum 16)
        key=fsvet-$RUNNER_OS-$RUNNER_ARCH-${glibc// /-}-$key
        home=$temp/$key
        # An earlier step of this job may have left it there.
        [[ -d $home ]] || output build-key "$key"
    fi
    output home "$home"
    echo "$home" >>"$GITHUB_PATH"
    if [[ $glibc ]]; then
        output library "$home/lib/libfsvet_fuzz.a"
        output shared-library "$home/lib/libfsvet_fuzz.so"
        output include "$home/include"
    fi

    if [[ $INPUT_RUN == libfuzzer ]]; then
        key=$(printf '%s\n' "$GITHUB_JOB" "$PWD" "$INPUT_FUZZER" \
            "${FSVET_FORMAT:-}" "${FSVET_ROLE:-}" "${FSVET_DIALECT:-}" | sum 16)
        output corpus "$temp/fsvet-corpus-$key"
        output corpus-prefix "fsvet-corpus-$key-"
        output corpus-key "fsvet-corpus-$key-$(random)"
    fi
}

step_build() {
    cd "$sources"
    # The job's settings are meant for the user's own code, which may be for a board or a sanitizer.
    unset RUSTFLAGS CARGO_ENCODED_RUSTFLAGS CARGO_BUILD_RUSTFLAGS CARGO_BUILD_TARGET CC CFLAGS
    export CARGO_TARGET_DIR=$work/target
    if command -v rustup >/dev/null; then
        RUSTUP_TOOLCHAIN=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
        export RUSTUP_TOOLCHAIN
        rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
    fi
    command -v cargo >/dev/null || die "there is no release to install, and no cargo to build fsvet with"
    cargo install --locked --path . --root "$work"
    if [[ $glibc ]]; then
        cargo build --locked --release --manifest-path fuzz/c/Cargo.toml
        mkdir "$work/bin/lib"
        cp "$work"/target/release/libfsvet_fuzz.{a,so} "$work/bin/lib"
        cp -R fuzz/c/include "$work/bin"
    fi
    mv "$work/bin" "$FSVET_HOME"
}

# Prints standard input as an indented block of Markdown, which no text can end, as it could a fence.
# At worst that makes 200,000 bytes five times as many, which is within the 1 MiB of a summary.
as_text() {
    local -x LC_ALL=C
    tr '\000-\010\013-\037\177' '[?*]' | sed -E '/^#[0-9]+[[:space:]]+(NEW|REDUCE|pulse) /d' >"$work/text"
    if (($(wc -c <"$work/text") <= 200000)); then
        cat "$work/text"
    else
        head -c 100000 "$work/text"
        printf '\n[The log has what is left out here.]\n'
        tail -c 100000 "$work/text"
    fi | sed 's/^/    /'
}

step_run() {
    local word command=(fsvet fuzz) status=0 token verdict failures
    case $INPUT_RUN in
    conform) command=(fsvet conform) ;;
    fuzz) command+=(--time "$INPUT_SECONDS") ;;
    replay) command+=("--replay=$INPUT_REGRESSIONS") ;;
    libfuzzer)
        [[ $INPUT_FUZZER == */* ]] || INPUT_FUZZER=./$INPUT_FUZZER
        mkdir -p fsvet-failures "$FSVET_CORPUS"
        command=("$INPUT_FUZZER" "-max_total_time=$INPUT_SECONDS" -artifact_prefix=fsvet-failures/ "$FSVET_CORPUS")
        ;;
    esac
    if [[ $INPUT_ARGS == *[![:space:]]* ]]; then
        # xargs knows a shell's quotes, but expands and runs nothing.
        xargs printf '%s\0' <<<"$INPUT_ARGS" >"$work/args" || die "args has a quote that is not closed"
        while IFS= read -r -d '' word; do command+=("$word"); done <"$work/args"
    fi

    # The runner would obey a line such as ::add-mask:: from an image or a program.
    token=$(random)
    echo "::stop-commands::$token"
    "${command[@]}" 2>&1 </dev/null | tee "$work/log" || status=$?
    printf '\n::%s::\n' "$token"

    case $status in
    0) verdict=passed ;;
    2 | 126 | 127) verdict="could not run" ;;
    *) verdict=failed ;;
    esac
    {
        printf '### fsvet %s: %s\n\n' "$INPUT_RUN" "$verdict"
        if [[ $verdict == "could not run" && ! -f fsvet.toml ]]; then
            printf 'There is no fsvet.toml in the working directory.\n\n'
        fi
        # As a tar file, since an artifact would follow the links of a saved tree, and refuse some names.
        if [[ $verdict == failed && $(ls -A fsvet-failures 2>/dev/null) ]]; then
            failures=fsvet-failures-$GITHUB_JOB-$(random).tar.gz
            tar -czf - fsvet-failures >"$work/$failures"
            output failures "$work/$failures"
            printf 'The failing inputs are in the artifact \140%s\140.\n\n' "$failures"
        fi
        as_text <"$work/log"
        echo
    } >>"$GITHUB_STEP_SUMMARY"
    ((status == 0)) || echo "::error title=fsvet::$INPUT_RUN $verdict; the job's summary has the report"
    exit "$status"
}

"step_$1"
