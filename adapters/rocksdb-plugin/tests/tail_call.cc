// Optimised, new_bloom jumps to RocksDB, so the return address is that of its own caller.

#include "rocksdb/filter_policy.h"

using namespace ROCKSDB_NAMESPACE;

extern "C" {
const FilterPolicy* new_bloom() { return NewBloomFilterPolicy(10); }
const char* name_of(const FilterPolicy* policy) { return policy->Name(); }
}
