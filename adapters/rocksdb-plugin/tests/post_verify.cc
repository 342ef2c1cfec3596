// Drives a builder as RocksDB does, and damages its block between Finish and MaybePostVerify.
// RocksDB's Bloom filter must behave alike, which holds filter_bits.h to the library.

#include <cstdio>
#include <memory>
#include <string>

#include "../cpp/filter_bits.h"
#include "../include/fusekv_rocksdb.h"
#include "rocksdb/convenience.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/table.h"

using namespace ROCKSDB_NAMESPACE;

static bool Verifies(const char* id, bool damaged) {
  BlockBasedTableOptions table;
  table.detect_filter_construct_corruption = true;
  FilterPolicy::CreateFromString(ConfigOptions(), id, &table.filter_policy).PermitUncheckedError();
  const std::unique_ptr<FilterBitsBuilder> builder(
      table.filter_policy->GetBuilderWithContext(FilterBuildingContext(table)));
  for (int key = 0; key < 5000; ++key) builder->AddKey(std::to_string(key));
  std::unique_ptr<const char[]> owner;
  Status status;
  std::string block = builder->Finish(&owner, &status).ToString();
  if (damaged) block.replace(1000, 64, 64, '\0');
  return status.ok() && builder->MaybePostVerify(block).ok();
}

int main() {
  if (fusekv_rocksdb_register() != nullptr) return 3;
  for (const char* id : {"bloomfilter:10", "fusekv.fuse:fuse-ring:10"}) {
    std::printf("%d%d", Verifies(id, false), Verifies(id, true));
  }
}
