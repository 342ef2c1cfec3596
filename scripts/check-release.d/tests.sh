# shellcheck shell=bash disable=SC2154
# Runs a release's tests, examples and samples against today's crates. Part of scripts/check-release,
# which sets the variables.

skipped_lines() { grep -Ev '^(#|[[:space:]]*$)' "$support/skipped" || true; }

check_skipped_lines() {
    local of suite test reason
    while read -r of suite test reason; do
        [ -n "$reason" ] || fail "the skipped test $test needs a release, a suite, a name and a reason"
        [[ ${#of} = 7 && " ${releases[*]}" == *" $of"* ]] ||
            fail "the skipped test $test is of $of, which is not the first 7 digits of a release"
        [ "$of" != "$release" ] || programs 'tests|examples' | grep -Fx "$suite" > /dev/null ||
            fail "the skipped test $test is in $suite, but $release has no such suite"
    done < <(skipped_lines)
}

# The release's programs in folders whose name matches $1, without `.rs` or `/main.rs`.
programs() {
    git -C "$root" ls-tree -r --name-only "$commit" |
        sed -En "s#^((.*/)?($1)/[^/]+)(/main)?\.rs\$#\1#p" | grep -v /src/
}

target_of() { echo "released_${release}_${1//[\/-]/_}"; }

# Makes and enters a workspace of links to today's files, with the release's programs as further
# targets and the release's documents in place of today's. Cargo knows a crate by its path within
# its workspace, so it reuses what it has built of today's crates.
enter_overlay() {
    local old=$work/source overlay=$work/overlay file
    unpack "$old"
    rm -rf "$overlay"
    mkdir "$overlay"
    cd "$root" || exit
    git ls-files --cached --others --exclude-standard --deduplicate | while read -r file; do
        if [ -e "$file" ]; then echo "$file"; fi
    done > "$scratch/files"
    (cd "$overlay" && xargs -d '\n' dirname < "$scratch/files" | sort -u | xargs -d '\n' mkdir -p)
    while read -r file; do
        case $file in
            Cargo.lock | Cargo.toml | */Cargo.toml) cp "$file" "$overlay/$file" ;;
            *) ln -s "$root/$file" "$overlay/$file" ;;
        esac
    done < "$scratch/files"
    (cd "$old" && find . -name '*.md' -o -path ./docs/samples.rs) | while read -r file; do
        mkdir -p "$overlay/${file%/*}"
        ln -sf "$old/$file" "$overlay/$file"
    done
    cd "$overlay" || exit
    for file in $(programs tests); do add_target test "$file" "${file%/tests/*}"; done
    for file in $(programs examples); do
        case $file in
            examples/*) add_target example "$file" examples ;;
            *) add_target example "$file" "${file%/examples/*}" ;;
        esac
    done
}

# add_target KIND PROGRAM CRATE
add_target() {
    local path=$work/source/$2.rs
    [ -e "$path" ] || path=$work/source/$2/main.rs
    printf '\n[[%s]]\nname = "%s"\npath = "%s"\n' "$1" "$(target_of "$2")" "$path" >> "$3/Cargo.toml"
}

# Runs a command, and shows its output only if it fails.
quietly() {
    "$@" > "$scratch/output" 2>&1 && return
    cat "$scratch/output" >&2
    return 1
}

tests_passed() { awk '/^test result: ok/ { sum += $4 } END { print sum + 0 }' "$scratch/output"; }

# run_suite KIND SUITE CARGO_ARGUMENTS...
run_suite() {
    local suite=$2 skips=() of in test reason count
    local command=(cargo test "${@:3}" "--$1" "$(target_of "$suite")" --)
    quietly "${command[@]}" --list || fail "$suite of $release does not compile against today's crates"
    while read -r of in test reason; do
        [ "$of $in" = "$release $suite" ] || continue
        grep -Fxq "$test: test" "$scratch/output" || fail "the skipped test $test is not in $suite of $release"
        echo "skipped: $suite $test: $reason"
        skips+=(--skip "$test")
    done < <(skipped_lines)
    if ! quietly "${command[@]}" --exact "${skips[@]}"; then
        failed_suites+=("$suite")
        return
    fi
    count=$(tests_passed)
    [ "$count" -gt 0 ] || fail "$suite of $release ran no test"
    passed "$count tests of $suite"
}

# run_suites SUITES CARGO_ARGUMENTS... One failure does not hide the next.
run_suites() {
    local suite targets=() failed_suites=()
    for suite in $1; do targets+=(--test "$(target_of "$suite")"); done
    quietly cargo test "${@:2}" --no-run "${targets[@]}" || fail "the tests of $release do not compile against today's crates"
    for suite in $1; do run_suite test "$suite" "${@:2}"; done
    [ "${#failed_suites[@]}" = 0 ] ||
        fail "tests of $release fail in ${failed_suites[*]}. If the change is meant, name them in scripts/check-release.d/skipped"
}

# build_examples EXAMPLES CARGO_ARGUMENTS...
build_examples() {
    local example targets=()
    for example in $1; do targets+=(--example "$(target_of "$example")"); done
    quietly cargo build "${@:2}" "${targets[@]}" || fail "the examples of $release do not compile against today's crates"
}

# run_example EXAMPLE ARGUMENTS...
run_example() {
    quietly "$CARGO_TARGET_DIR/debug/examples/$(target_of "$1")" "${@:2}" || fail "$1 of $release fails"
    passed "$1"
}

# run_samples CARGO_ARGUMENTS...
run_samples() {
    quietly cargo test --doc "$@" || fail "a sample in the documents of $release fails"
    [ "$(tests_passed)" -gt 0 ] || fail "the documents of $release hold no sample"
    passed "the samples in its documents"
}

check_tests_below() (
    local suites
    suites=$(programs tests | grep -v ^adapters/ | grep -E "^${1%/}(/|\$)") || fail "$release has no tests below $1"
    enter_overlay
    run_suites "$suites"
)

check_tests() (
    local examples example failed_suites=()
    examples=$(programs examples | grep -v ^adapters/)
    enter_overlay
    build_examples "$examples"
    for example in $examples; do
        run_example "$example"
        if [ -e "$work/source/$example/tests.rs" ]; then run_suite example "$example"; fi
    done
    [ "${#failed_suites[@]}" = 0 ] || fail "tests of $release fail in ${failed_suites[*]}"
    run_samples
    run_suites "$(programs tests | grep -v ^adapters/)"
)

check_adapters() (
    # The selection of adapters/ci, so that Cargo picks the same features and compiles nothing twice.
    local both=(-p fusekv-rocksdb -p fusekv-slatedb) data
    data=$(mktemp -d "$scratch/adapters-XXXX")
    # shellcheck source=scripts/rocksdb-env.sh
    source "$root/scripts/rocksdb-env.sh"
    enter_overlay
    run_suites "$(programs tests | grep ^adapters/)" "${both[@]}"
    build_examples "$(programs examples | grep ^adapters/)" "${both[@]}"
    run_example adapters/rocksdb/examples/fuse_in_rocksdb "$data/rocksdb"
    run_example adapters/rocksdb/examples/copy_to_fusekv "$data/rocksdb" "$data/fusekv"
    run_example adapters/slatedb/examples/fuse_in_slatedb
    run_samples "${both[@]}"
)
