# shellcheck shell=bash
# Turns an input with one path or glob on each line into the array `paths`.

# expand_paths INPUT_NAME TEXT
expand_paths() {
    local line
    paths=()
    while IFS= read -r line; do
        line=${line%$'\r'}
        case $line in
            '') fail "$1 has an empty line. If it comes from a variable, that variable is not set." ;;
            docker://* | https://* | oci:* | sha256:* | sha384:* | sha512:*) paths+=("$line") ;;
            *'**'*) fail "$1 cannot have '**', as in '$line'. Name the folder, which covers everything in it." ;;
            *) add_matches "$1" "$line" ;;
        esac
    done <<<"${2%$'\n'}"
}

# add_matches INPUT_NAME PATTERN
add_matches() {
    local pattern=$2 before=${#paths[@]} match
    [[ $RUNNER_OS != Windows ]] || pattern=${pattern//\\//}

    # A file may be named `app[1].zip`. The pattern is expanded even then, or a file named `*` could hide the others.
    add_path "$pattern"
    # With no separators, the unquoted variable is only matched against file names: it is neither split nor run.
    local IFS=
    shopt -s dotglob nullglob
    for match in $pattern; do
        [[ $match == "$pattern" ]] || add_path "$match"
    done
    ((${#paths[@]} > before)) || fail "nothing matches '$2' in $1"
}

# add_path PATH: adds it if it exists, in a form that countersign cannot take for standard input, a digest or an image.
add_path() {
    [[ -e $1 || -L $1 ]] || return 0
    case $1 in
        /* | [A-Za-z]:/*) paths+=("$1") ;;
        -* | *:*) paths+=("./$1") ;;
        *) paths+=("$1") ;;
    esac
}
