// RocksDB's own Ribbon builder and reader. The loops are here, so that no key pays for a call
// from Rust.

#include <algorithm>
#include <memory>

#include "rocksdb/filter_policy.h"
#include "rocksdb/table.h"
#include "table/block_based/filter_policy_internal.h"

using namespace rocksdb;

struct Ribbon {
  BlockBasedTableOptions options;
  std::unique_ptr<FilterBitsBuilder> builder;
  std::unique_ptr<const char[]> bytes;
  std::unique_ptr<FilterBitsReader> reader;
};

// RocksDB's MultiGet asks at most this many keys at once.
constexpr size_t kBatch = 32;

extern "C" {

Ribbon* ribbon_new(double bloom_equivalent_bits) noexcept {
  auto* ribbon = new Ribbon;
  // Otherwise sizes are rounded to the allocator's, and differ from build to build.
  ribbon->options.optimize_filters_for_memory = false;
  ribbon->options.filter_policy.reset(NewRibbonFilterPolicy(bloom_equivalent_bits, -1));
  FilterBuildingContext context(ribbon->options);
  ribbon->builder.reset(ribbon->options.filter_policy->GetBuilderWithContext(context));
  return ribbon;
}

void ribbon_free(Ribbon* ribbon) noexcept { delete ribbon; }

// Replaces the filter, and returns its size in bytes.
size_t ribbon_build(Ribbon* ribbon, const char* keys, size_t key_bytes, size_t count) noexcept {
  for (size_t i = 0; i < count; ++i) {
    ribbon->builder->AddKey(Slice(keys + i * key_bytes, key_bytes));
  }
  Slice filter = ribbon->builder->Finish(&ribbon->bytes);
  ribbon->reader.reset(ribbon->options.filter_policy->GetFilterBitsReader(filter));
  return filter.size();
}

size_t ribbon_count(const Ribbon* ribbon, const char* keys, size_t key_bytes,
                    size_t count) noexcept {
  FilterBitsReader* reader = ribbon->reader.get();
  size_t passed = 0;
  for (size_t i = 0; i < count; ++i) {
    passed += reader->MayMatch(Slice(keys + i * key_bytes, key_bytes));
  }
  return passed;
}

size_t ribbon_count_batched(const Ribbon* ribbon, const char* keys, size_t key_bytes,
                            size_t count) noexcept {
  Slice slices[kBatch];
  Slice* pointers[kBatch];
  bool answers[kBatch];
  for (size_t i = 0; i < kBatch; ++i) pointers[i] = &slices[i];
  size_t passed = 0;
  for (size_t start = 0; start < count; start += kBatch) {
    size_t len = std::min(kBatch, count - start);
    for (size_t i = 0; i < len; ++i) slices[i] = Slice(keys + (start + i) * key_bytes, key_bytes);
    ribbon->reader->MayMatch(static_cast<int>(len), pointers, answers);
    for (size_t i = 0; i < len; ++i) passed += answers[i];
  }
  return passed;
}
}
