# For `make ROCKSDB_PLUGINS=fusekv`, with links to these files in RocksDB's plugin/fusekv.
# RocksDB's CMake build reads the next two lines too, so each must stay one plain line.
fusekv_SOURCES = cpp/policy.cc cpp/registration.cc cpp/stand_in.cc cpp/wrap.cc
fusekv_FUNC = fusekv_rocksdb_add_factories
fusekv_HEADERS = include/fusekv_rocksdb.h

fusekv_FOLDER := $(dir $(realpath plugin/fusekv/fusekv.mk))
# A rule here would become RocksDB's default target, so Cargo runs as this file is read.
fusekv_ARCHIVE := $(shell "$(fusekv_FOLDER)../static-library" fusekv-rocksdb-plugin)
ifeq ($(fusekv_ARCHIVE),)
$(error Cargo could not build the Rust half of the fusekv plugin. Link its files, do not copy them)
endif
fusekv_LDFLAGS = $(fusekv_ARCHIVE) -lpthread -ldl -Wl,--wrap=_ZN7rocksdb20NewBloomFilterPolicyEdb
