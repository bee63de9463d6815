# shellcheck shell=bash
# Talking to GitHub's runner. Every script of the action must work in bash 3.2 with BSD tools, and in Git for Windows.

# fail MESSAGE: shows one error annotation, and stops.
fail() {
    local message=$1
    message=${message//'%'/%25}
    message=${message//$'\r'/%0D}
    message=${message//$'\n'/%0A}
    printf '::error title=countersign::%s\n' "$message"
    exit 1
}

# given VALUE: whether the workflow set this input. See the defaults in action.yml.
given() {
    [[ $1 != '(none)' ]]
}

# set_output NAME VALUE
set_output() {
    [[ $2 != *[$'\r\n']* ]] || fail "the output $1 would have several lines"
    printf '%s=%s\n' "$1" "$2" >>"$GITHUB_OUTPUT"
}

# as_plain_text COMMAND...: runs it, while the runner obeys no workflow command in what it prints.
# The runner finds `##[name]` anywhere in a line, so a file's name could otherwise hold one.
as_plain_text() {
    local token status=0
    token=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
    [[ ${#token} == 32 ]] || fail "cannot read /dev/urandom"
    echo "::stop-commands::$token"
    "$@" </dev/null 2>&1 || status=$?
    printf '\n::%s::\n' "$token"
    return $status
}
