# shellcheck shell=bash
# Source this before building a crate that links RocksDB.
#
# With micromamba it installs conda-forge's prebuilt RocksDB, the version that the `rocksdb`
# crate wraps. Without, the crate compiles RocksDB from source, which takes tens of minutes.

if ! { ldconfig -p 2>/dev/null | grep libclang >/dev/null; } && [ -z "${LIBCLANG_PATH:-}" ] && [ "$(uname)" = Linux ]; then
    echo "The rocksdb crate needs libclang and a C++ compiler: apt-get install libclang-dev g++" >&2
    return 1
fi

if [ -z "${ROCKSDB_LIB_DIR:-}" ] && command -v micromamba >/dev/null; then
    rocksdb_prefix="${XDG_CACHE_HOME:-$HOME/.cache}/fusekv/rocksdb-11.8.1"
    if [ ! -e "$rocksdb_prefix/include/rocksdb/version.h" ]; then
        micromamba create -q -y -p "$rocksdb_prefix" -c conda-forge rocksdb=11.8.1 >&2 || return 1
    fi
    export ROCKSDB_LIB_DIR="$rocksdb_prefix/lib"
fi
