// Checks that the loaded RocksDB is the one that the headers describe, and installs the policy.

#include <algorithm>
#include <iterator>
#include <new>
#include <string>

#include "../include/fusekv_rocksdb.h"
#include "callbacks.h"
#include "policy.h"
#include "rocksdb/options.h"
#include "rocksdb/table.h"
#include "rocksdb/utilities/object_registry.h"
#include "rocksdb/version.h"

using namespace ROCKSDB_NAMESPACE;

namespace {

// ASSERT_STATUS_CHECKED, a debugging option, adds a field to Status: the one way in which a build
// changes the public classes that we use. The library's constructor then writes past our idea of
// it.
bool StatusIsLarger() {
  constexpr unsigned char kUntouched = 0xa5;
  alignas(Status) unsigned char room[4 * sizeof(Status)];
  std::fill(std::begin(room), std::end(room), kUntouched);
  (new (room) Status(Status::Corruption("probe")))->PermitUncheckedError();
  const volatile unsigned char* bytes = room;
  const bool larger = std::count(bytes + sizeof(Status), bytes + sizeof room, kUntouched) !=
                      sizeof room - sizeof(Status);
  std::launder(reinterpret_cast<Status*>(room))->~Status();
  return larger;
}

}  // namespace

extern "C" {

const char* fusekv_rocksdb_header_version() noexcept {
  static const std::string version = std::to_string(ROCKSDB_MAJOR) + "." +
                                     std::to_string(ROCKSDB_MINOR) + "." +
                                     std::to_string(ROCKSDB_PATCH);
  return version.c_str();
}

const char* fusekv_rocksdb_library_version() noexcept {
  static const std::string version = GetRocksVersionAsString(/*with_patch=*/true);
  return version.c_str();
}

const char* fusekv_rocksdb_register() {
  static const std::string refusal = []() -> std::string {
    const std::string expected = fusekv_rocksdb_header_version();
    const std::string found = fusekv_rocksdb_library_version();
    if (found != expected) return "built for RocksDB " + expected + ", but " + found + " is loaded";
    if (StatusIsLarger()) return "this RocksDB was built with ASSERT_STATUS_CHECKED";
    fusekv::AddPolicyFactory(*ObjectLibrary::Default());
    return "";
  }();
  return refusal.empty() ? nullptr : refusal.c_str();
}

// The two calls below serve the Rust crates, once registration has passed and with a valid id.
// Each handle of RocksDB's C interface starts with the C++ object that it stands for.

void fusekv_rocksdb_set_table_policy(BlockBasedTableOptions* table, fusekv::RawBytes id) noexcept {
  const std::string text(id.data, id.len);
  table->filter_policy.reset(fusekv::NewPolicy(text, text));
}

// Replaces the table factory rather than changing it: clones of these options, and databases
// already open, share the old one. An options string would do, but hides an unknown policy.
bool fusekv_rocksdb_set_policy(Options* options, fusekv::RawBytes id) noexcept {
  const std::shared_ptr<TableFactory>& factory = options->table_factory;
  const auto* current = factory ? factory->GetOptions<BlockBasedTableOptions>() : nullptr;
  if (current == nullptr) return false;
  BlockBasedTableOptions changed = *current;
  fusekv_rocksdb_set_table_policy(&changed, id);
  options->table_factory.reset(NewBlockBasedTableFactory(changed));
  return true;
}
}
