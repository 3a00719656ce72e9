# exits STATUS COMMAND...: runs the command into ./log, and calls the script's `fail` on another status.
exits() {
    local wanted=$1 status=0
    shift
    "$@" >log 2>&1 || status=$?
    [ "$status" = "$wanted" ] || fail "\`$*\` exited with $status, not $wanted"
}
