// The Rust half of the policy. Each item mirrors the one of the same name in src/callbacks.rs.
#pragma once

#include <cstddef>
#include <cstdint>

#include "rocksdb/slice.h"

namespace fusekv {

struct RawBytes {
  const char* data;
  size_t len;
};

inline RawBytes Raw(const ROCKSDB_NAMESPACE::Slice& slice) { return {slice.data(), slice.size()}; }

struct RawTable {
  int level;
  int num_levels;
  bool level_widths_apply;
  bool bottommost;
  bool verify;
};

struct ViewStorage {
  alignas(16) unsigned char bytes[160];
};

struct Builder;
enum class Opened : uint8_t { Fuse, Foreign, Unreadable };

extern "C" {
bool fusekv_id_is_valid(RawBytes id);
Builder* fusekv_builder_new(RawBytes id, const RawTable* table, double* bits_per_key);
size_t fusekv_builder_add(Builder* builder, RawBytes key);
size_t fusekv_builder_add_with_prefix(Builder* builder, RawBytes key, RawBytes prefix);
RawBytes fusekv_builder_finish(Builder* builder);
bool fusekv_builder_verify(Builder* builder, RawBytes block);
void fusekv_builder_free(Builder* builder);
Opened fusekv_view_open(RawBytes block, ViewStorage* view);
bool fusekv_view_may_match(const ViewStorage* view, RawBytes key);
void fusekv_view_may_match_batch(const ViewStorage* view, const RawBytes* keys, size_t count,
                                 bool* answers);
}

}  // namespace fusekv
