// FUSEKV_REPLACE_BLOOM, and the entry points through which a program with no change gets the
// policy.

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>

#include "../include/fusekv_rocksdb.h"
#include "policy.h"
#include "rocksdb/utilities/object_registry.h"

namespace fusekv {
namespace {

bool ReplacesBloom() {
  static const bool replaces = [] {
    const char* variable = std::getenv("FUSEKV_REPLACE_BLOOM");
    const std::string value = variable == nullptr ? "" : variable;
    if (!value.empty() && value != "0" && value != "1") {
      std::fprintf(stderr, "fusekv: FUSEKV_REPLACE_BLOOM must be 0 or 1, so Bloom stays\n");
    }
    return value == "1";
  }();
  return replaces;
}

// Lets RocksDB's own factory parse "bloomfilter:BITS[:FLAG]".
const FilterPolicy* FromBloomString(const std::string& id,
                                    std::unique_ptr<const FilterPolicy>* owner,
                                    std::string* error) {
  const auto built_in = ObjectLibrary::Default()->FindFactory<const FilterPolicy>(id);
  if (built_in == nullptr || built_in(id, owner, error) == nullptr) return nullptr;
  const double bits_per_key = std::strtod(id.c_str() + id.find(':') + 1, nullptr);
  owner->reset(fusekv_rocksdb_stand_in(owner->release(), bits_per_key));
  return owner->get();
}

}  // namespace

// The stand-in records Bloom's id. So a tool that opens the database without the plugin finds a
// policy that it knows, where an unknown one would be dropped from OPTIONS for good.
const FilterPolicy* fusekv_rocksdb_stand_in(const FilterPolicy* bloom, double bits_per_key) {
  if (!ReplacesBloom() || !(bits_per_key > 0 && bits_per_key < 1000)) return bloom;
  // Thousandths, as Bloom rounds, and with no decimal point, which would follow the locale.
  const std::string bits = std::to_string(std::lround(1000 * bits_per_key)) + "e-3";
  const FilterPolicy* fuse = NewPolicy(kPolicyName + (":fuse-ring:" + bits), bloom->GetId());
  if (fuse == nullptr) return bloom;
  delete bloom;
  return fuse;
}

void AddStandInFactory(ObjectLibrary& library) {
  if (!ReplacesBloom()) return;
  using Pattern = ObjectLibrary::PatternEntry;
  for (const char* name : {"bloomfilter", "rocksdb.BloomFilter"}) {
    const Pattern with_bits = Pattern(name, /*optional=*/false).AddNumber(":", /*is_int=*/false);
    for (const Pattern& pattern : {with_bits, Pattern(with_bits).AddSuffix(":false"),
                                   Pattern(with_bits).AddSuffix(":true")}) {
      library.AddFactory<const FilterPolicy>(pattern, FromBloomString);
    }
  }
}

}  // namespace fusekv

// RocksDB calls this if the plugin is built into it. Its library is searched before the built-in
// one.
extern "C" int fusekv_rocksdb_add_factories(fusekv::ObjectLibrary& library, const std::string&) {
  fusekv::AddPolicyFactory(library);
  fusekv::AddStandInFactory(library);
  size_t types = 0;
  return static_cast<int>(library.GetFactoryCount(&types));
}

// The loader calls this. Returns null, or why the plugin refuses.
extern "C" const char* fusekv_rocksdb_start() {
  if (const char* refusal = fusekv_rocksdb_register()) return refusal;
  fusekv::AddStandInFactory(*ROCKSDB_NAMESPACE::ObjectRegistry::Default()->AddLibrary("fusekv"));
  return nullptr;
}
