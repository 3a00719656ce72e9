# shellcheck shell=bash
# Sourced by the scripts that compile for another system.

# shellcheck source=packages.bash
source "$(dirname "${BASH_SOURCE[0]}")/packages.bash"

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/cross

# Whether the toolchain has a standard library for the target $1, as after `rustup target add`.
has_target() {
    [[ -d $(rustc --print target-libdir --target "$1") ]]
}

# cargo_for TARGET COMMAND [ARGUMENT]...
# Where the toolchain lacks the target, Debian's own compiler builds the standard library for it.
cargo_for() {
    local target=$1 command=$2
    shift 2
    if has_target "$target"; then
        cargo "$command" --locked --target "$target" "$@"
    else
        install_missing rustc-web cargo-web rust-web-src >&2
        RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 \
            /usr/bin/cargo "$command" -Zbuild-std --locked --target "$target" "$@"
    fi
}
