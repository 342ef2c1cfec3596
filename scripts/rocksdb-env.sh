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
    rocksdb_prefix=$("$(dirname "${BASH_SOURCE[0]}")/conda-tools" rocksdb-11.8.1 rocksdb=11.8.1) || return 1
    export ROCKSDB_LIB_DIR="$rocksdb_prefix/lib"
fi
