# For `make ROCKSDB_PLUGINS=fusekv`, with this folder linked as RocksDB's plugin/fusekv.
# RocksDB's CMake build reads the next two lines too, so each must stay one plain line.
fusekv_SOURCES = cpp/policy.cc cpp/registration.cc cpp/stand_in.cc cpp/wrap.cc
fusekv_FUNC = fusekv_rocksdb_add_factories
fusekv_HEADERS = include/fusekv_rocksdb.h

# A rule here would become RocksDB's default target, so Cargo runs as this file is read.
fusekv_ARCHIVE := $(shell "$(realpath plugin/fusekv)/../static-library" fusekv-rocksdb-plugin)
ifeq ($(fusekv_ARCHIVE),)
$(error Cargo could not build the Rust half of the fusekv plugin)
endif
fusekv_LDFLAGS = $(fusekv_ARCHIVE) -lpthread -ldl -Wl,--wrap=_ZN7rocksdb20NewBloomFilterPolicyEdb
