// The filter policy, for the ways of installing it.
#pragma once

#include <string>

#include "rocksdb/filter_policy.h"

namespace ROCKSDB_NAMESPACE {
class ObjectLibrary;
}

namespace fusekv {

using ROCKSDB_NAMESPACE::FilterPolicy;
using ROCKSDB_NAMESPACE::ObjectLibrary;

// Also the start of every id: see src/config.rs.
inline constexpr char kPolicyName[] = "fusekv.fuse";

// A policy with the settings in `id`, or null if they are invalid. The OPTIONS file will name it
// `recorded_id`.
const FilterPolicy* NewPolicy(std::string id, std::string recorded_id);

// Lets RocksDB make the policy from its id.
void AddPolicyFactory(ObjectLibrary& library);

// If FUSEKV_REPLACE_BLOOM asks for it, makes Bloom's option strings give the policy too.
void AddStandInFactory(ObjectLibrary& library);

// Takes a Bloom policy, and returns it or its stand-in, as FUSEKV_REPLACE_BLOOM says.
extern "C" const FilterPolicy* fusekv_rocksdb_stand_in(const FilterPolicy* bloom,
                                                       double bits_per_key);

}  // namespace fusekv
