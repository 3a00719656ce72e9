# shellcheck shell=bash
# What the scripts of CI share. They start in the root of the repository.

# Makes the directory $scratch, which is removed when the script ends.
make_scratch() {
    scratch=$(realpath "$(mktemp -d)")
    trap 'rm -rf "$scratch"' EXIT
}

# Also goes there, with $FSVET still leading to the binary under test.
enter_scratch() {
    FSVET=$(realpath "${FSVET:?}")
    make_scratch
    cd "$scratch" || exit
}

# fail MESSAGE: ends the script. It shows ./log, and $context if the script has set that.
fail() {
    echo "${0##*/}: ${context:+$context: }$1" >&2
    cat -v log >&2
    exit 1
}

# exits STATUS COMMAND...: runs the command into ./log, and fails on another status.
exits() {
    local wanted=$1 status=0
    shift
    "$@" >log 2>&1 || status=$?
    [ "$status" = "$wanted" ] || fail "\`$*\` exited with $status, not $wanted"
}

# install_missing PACKAGE...: on Debian or Ubuntu.
install_missing() {
    local package missing=() as_root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    ((EUID == 0)) || as_root=(sudo)
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
}

# Names Chrome or Chromium. Chrome comes first: Ubuntu 24.04 lets a browser make its sandbox only if it has an
# AppArmor profile, and the Chromium on GitHub's runners has none. Ubuntu's own package is only a snap.
browser() {
    command -v "${CHROMIUM:-google-chrome}" || command -v chromium || { install_missing chromium >&2 && command -v chromium; }
}

cross_builds=${CARGO_TARGET_DIR:-$PWD/target}/cross

# Whether the toolchain has a standard library for the target $1, as after `rustup target add`.
has_target() {
    [[ -d $(rustc --print target-libdir --target "$1") ]]
}

# cargo_for TARGET COMMAND [ARGUMENT]...
# Where the toolchain lacks the target, conda-forge's toolchain takes its place.
cargo_for() {
    local target=$1 command=$2 toolchain=$cross_builds/toolchain
    local -x CARGO_TARGET_DIR=$cross_builds PATH=$PATH
    shift 2
    if ! has_target "$target"; then
        if ! command -v micromamba >/dev/null; then
            echo "${0##*/}: run \`rustup target add $target\`, or install micromamba" >&2
            return 1
        fi
        [[ -x $toolchain/bin/cargo ]] || micromamba create --quiet --yes --prefix "$toolchain" --channel conda-forge --no-deps \
            {rust,rust-std-{"$(rustc --print host-tuple)",wasm32-unknown-unknown,x86_64-pc-windows-msvc,aarch64-apple-darwin}}=1.96.0
        PATH=$toolchain/bin:$PATH
    fi
    cargo "$command" --locked --target "$target" "$@"
}
