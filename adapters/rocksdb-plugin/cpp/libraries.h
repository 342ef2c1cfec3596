// What the loader needs of the dynamic linker, for a RocksDB that a JVM or Python loaded privately.
#pragma once

namespace fusekv {

// The first definition of `name` in any loaded library, private ones too, other than `except`.
__attribute__((visibility("hidden"))) void* FindAnywhere(const char* name, const void* except);

// Loads `name` from this library's folder, with its references bound to the loaded library `host`.
// Returns null and sets `error` if it cannot.
//
// RTLD_GLOBAL on `host` would be simpler, but RocksJava exports its own Snappy and LZ4, to which
// parts of the other versions that Spark loads later would then be bound.
__attribute__((visibility("hidden"))) void* LoadBeside(const char* host, const char* name,
                                                       const char** error);

}  // namespace fusekv
