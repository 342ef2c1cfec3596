# shellcheck shell=bash disable=SC2154
# Passes stores between a release and today's code. Part of scripts/check-release, which sets the
# variables. A "side" is `released` or `today`.

# Builds the command and the workload of both sides.
build_sides() {
    bin=$scratch/bin-$release
    [ ! -d "$bin" ] || return 0
    mkdir "$bin"
    local built=$CARGO_TARGET_DIR/debug
    cargo build --quiet --bin fusekv --example workload --example newer
    cp "$built/fusekv" "$bin/today-fusekv"
    cp "$built/examples/workload" "$bin/today-workload"
    cp "$built/examples/newer" "$bin/today-newer"

    # The sides share a target folder and so their dependencies. Under the same version and names,
    # Cargo would take one side's crates and programs for the other's.
    unpack "$work/build"
    sed -i "s/^version = \"\(.*\)\"/version = \"\1+$release\"/" "$work/build/Cargo.toml"
    printf '\n[[example]]\nname = "released_%s"\npath = "%s"\n' \
        fusekv src/main.rs workload "$support/workload.rs" >> "$work/build/cli/Cargo.toml"
    (cd "$work/build" && quietly cargo build --example released_fusekv --example released_workload \
        --config profile.dev.package.fusekv.opt-level=0 --config profile.dev.package.fusekv-filter.opt-level=0) ||
        fail "cannot build $release"
    cp "$built/examples/released_fusekv" "$bin/released-fusekv"
    cp "$built/examples/released_workload" "$bin/released-workload"
    [[ $(fusekv released --version) == *"+$release" ]] || fail "the released binary is not $release's"
}

fusekv() { "$bin/$1-fusekv" "${@:2}"; }
workload() { "$bin/$1-workload" "${@:2}"; }

# The name and the checksum of every file in a store.
fingerprint() { (cd "$1" && find . -type f -print0 | sort -z | xargs -0 sha256sum); }

# The workload's endings, and a store made with the command line alone.
kinds=(closed logged killed imported)
filters=(none bloom fuse3 fuse4 fuse-ring)

# extend SIDE KIND STORE. Creates the store if need be. What it must hold is kept in STORE.expected.
extend() {
    local side=$1 kind=$2 store=$3 pid first round filter
    case $kind in
        closed | logged) workload "$side" write "$store" "$kind" | tail -n 1 > "$store.expected" ;;
        killed)
            : > "$store.acknowledged"
            "$bin/$side-workload" write "$store" endless >> "$store.acknowledged" &
            pid=$!
            until [ "$(wc -l < "$store.acknowledged")" -ge 700 ]; do
                kill -0 "$pid" || fail "$side's writer stopped before it was killed"
                sleep 0.02
            done
            kill -KILL "$pid"
            wait "$pid" 2> /dev/null || [ $? = 137 ] || fail "$side's writer failed before it was killed"
            tail -n 1 "$store.acknowledged" > "$store.expected"
            ;;
        imported)
            touch "$store.expected"
            first=$(($(wc -l < "$store.expected") / 2))
            round=$first
            # These rows overwrite the later half of the older ones.
            seq -f "key%06g"$'\t'"round $round" "$first" $((first + 2999)) > "$store.rows"
            for filter in "${filters[@]}"; do
                fusekv "$side" import "$store" "$store.rows" --no-header --keyspace "$filter" --filter "$filter" > /dev/null
                fusekv "$side" put "$store" zz "round $round" --keyspace "$filter"
                fusekv "$side" delete "$store" "$(printf key%06d $((first + 2999)))" --keyspace "$filter"
            done
            { head -n "$first" "$store.expected"; head -n 2999 "$store.rows"; printf 'zz\tround %s\n' "$round"; } > "$store.next"
            mv "$store.next" "$store.expected"
            ;;
    esac
}

# read_whole SIDE KIND STORE. Verifies the store and reads all of it, which must change no byte.
read_whole() {
    local side=$1 kind=$2 store=$3 before filter
    before=$(fingerprint "$store")
    quietly fusekv "$side" verify "$store" || fail "$side cannot verify ${store##*/}"
    if [ "$kind" = imported ]; then
        for filter in "${filters[@]}"; do
            fusekv "$side" scan "$store" --keyspace "$filter" | cmp - "$store.expected" ||
                fail "$side scans ${store##*/} wrongly"
            cut -f 1 "$store.expected" | fusekv "$side" get "$store" --keyspace "$filter" --keys-from - |
                cmp - "$store.expected" || fail "$side looks up keys in ${store##*/} wrongly"
        done
    else
        workload "$side" check "$store" "$(cat "$store.expected")" || fail "$side misreads ${store##*/}"
    fi
    [ "$(fingerprint "$store")" = "$before" ] || fail "$side changed ${store##*/} by reading it"
}

# hand_over FIRST SECOND KIND. Each side in turn extends what the other left.
hand_over() {
    local kind=$3 store=$scratch/$release-$3-by-$1 side
    for side in "$1" "$2" "$1"; do
        extend "$side" "$kind" "$store"
        if [ "$side" = today ] && [ "$kind" != imported ]; then
            [[ $(fusekv today stats "$store") == *"Scans use "* ]] || fail "${store##*/} has no scan filter"
        fi
        read_whole today "$kind" "$store"
        read_whole released "$kind" "$store"
    done
    fusekv "$2" compact "$store" > /dev/null
    read_whole "$1" "$kind" "$store"
    passed "the $kind store goes from $1 to $2 and back"
}

# hand_over_filters BUILDER READER
hand_over_filters() {
    local filter keys=$scratch/keys
    seq -f key%g 5000 > "$keys"
    for filter in "${filters[@]:1}"; do
        fusekv "$1" filter build "$keys" "$scratch/filter" --filter "$filter" > /dev/null
        fusekv "$2" filter query "$scratch/filter" "$keys" | cmp - "$keys" || fail "$2 misreads $1's $filter file"
    done
    passed "filter files go from $1 to $2"
}

check_stores() {
    local kind
    build_sides
    for kind in "${kinds[@]}"; do
        hand_over released today "$kind"
        hand_over today released "$kind"
    done
    hand_over_filters released today
    hand_over_filters today released
}

# refused STORE COMMAND...
refused() {
    local store=$1 before
    before=$(fingerprint "$store")
    if (cd "$scratch" && "${@:2}") > "$scratch/output" 2>&1 < /dev/null; then
        fail "$release accepts ${store##*/}: ${*:2}"
    fi
    grep -q 'newer than this release reads' "$scratch/output" ||
        fail "$release fails on ${store##*/}, but not with NewerFormat: ${*:2}: $(cat "$scratch/output")"
    [ "$(fingerprint "$store")" = "$before" ] || fail "$release changed ${store##*/}: ${*:2}"
}

# check_refusals FORMAT_VERSION. The features are listed in newer.rs.
check_refusals() {
    local features feature ending store line command
    build_sides
    features=$("$bin/today-newer" list "$1")
    [ -n "$features" ] || fail "no feature is newer than format $1"
    for feature in $features; do
        for ending in closed logged; do
            store=$scratch/$release-$ending-with-$feature
            extend released "$ending" "$store"
            "$bin/today-newer" add "$store" "$feature" "$ending"
            for line in "get key" scan export stats verify "put key value" "delete key" compact \
                "import -" "checkpoint copy" "salvage copy"; do
                read -ra command <<< "$line"
                refused "$store" fusekv released "${command[0]}" "$store" "${command[@]:1}"
            done
            refused "$store" workload released write "$store" closed
        done
        passed "a store with $feature is refused and left as it was"
    done
}
