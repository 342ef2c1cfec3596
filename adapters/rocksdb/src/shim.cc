// RocksDB's filter interfaces, forwarded to the Rust functions in ffi/. Every decision about
// sizes and bytes is made there.

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <utility>

#include "rocksdb/options.h"
#include "rocksdb/table.h"
#include "rocksdb/utilities/object_registry.h"
#include "rocksdb/version.h"
#include "table/block_based/filter_policy_internal.h"

using namespace ROCKSDB_NAMESPACE;

// Each of these mirrors the item of the same name in ffi/.
extern "C" {
struct RawBytes {
  const char* data;
  size_t len;
};
struct RawTable {
  int level;
  int num_levels;
  bool leveled;
  bool bottommost;
  bool verify;
};
struct ViewStorage {
  alignas(16) unsigned char bytes[160];
};
struct Builder;
enum class Opened : uint8_t { Fuse, Foreign, Unreadable };

bool fusekv_id_is_valid(RawBytes id);
Builder* fusekv_builder_new(RawBytes id, const RawTable* table, double* bits_per_key);
size_t fusekv_builder_add(Builder* builder, RawBytes key);
size_t fusekv_builder_add_with_prefix(Builder* builder, RawBytes key, RawBytes prefix);
bool fusekv_builder_finish(Builder* builder, RawBytes* block);
void fusekv_builder_free(Builder* builder);
Opened fusekv_view_open(RawBytes block, ViewStorage* view);
bool fusekv_view_may_match(const ViewStorage* view, RawBytes key);
void fusekv_view_may_match_batch(const ViewStorage* view, const RawBytes* keys, size_t count,
                                 bool* answers);
}

namespace {

// Also the start of every id: see config.rs.
constexpr char kPolicyName[] = "fusekv.fuse";
constexpr size_t kTrailerBytes = 5;

RawBytes Raw(const Slice& slice) { return {slice.data(), slice.size()}; }

class FuseBitsBuilder final : public FilterBitsBuilder {
 public:
  FuseBitsBuilder(Builder* builder, double bits_per_key)
      : builder_(builder, fusekv_builder_free), bits_per_key_(bits_per_key) {}

  void AddKey(const Slice& key) override {
    SetEntries(fusekv_builder_add(builder_.get(), Raw(key)));
  }

  void AddKeyAndAlt(const Slice& key, const Slice& alt) override {
    SetEntries(fusekv_builder_add_with_prefix(builder_.get(), Raw(key), Raw(alt)));
  }

  Slice Finish(std::unique_ptr<const char[]>* owner) override { return Finish(owner, nullptr); }

  Slice Finish(std::unique_ptr<const char[]>* owner, Status* status) override {
    RawBytes block;
    const bool sound = fusekv_builder_finish(builder_.get(), &block);
    SetEntries(0);
    if (status != nullptr) {
      *status = sound ? Status::OK() : Status::Corruption("A fuse filter lost a key");
    }
    // RocksDB frees the block with delete[].
    char* copy = new char[block.len];
    std::memcpy(copy, block.data, block.len);
    owner->reset(copy);
    return Slice(copy, block.len);
  }

  // With parallel compression another thread asks for the estimates below while keys are being
  // added, so none of them may touch the Rust builder.
  size_t EstimateEntriesAdded() override { return entries_.load(std::memory_order_relaxed); }

  size_t ApproximateNumEntries(size_t bytes) override {
    const double bits = 8.0 * static_cast<double>(bytes - std::min(bytes, kTrailerBytes));
    return static_cast<size_t>(std::min(bits / bits_per_key_, double{UINT32_MAX}));
  }

  size_t CalculateSpace(size_t entries) override {
    return static_cast<size_t>(std::ceil(static_cast<double>(entries) * bits_per_key_ / 8)) +
           kTrailerBytes;
  }

  double EstimatedFpRate(size_t entries, size_t bytes) override {
    if (entries == 0) return 0;
    return std::exp2(-8.0 * static_cast<double>(bytes) / static_cast<double>(entries));
  }

 private:
  void SetEntries(size_t entries) { entries_.store(entries, std::memory_order_relaxed); }

  const std::unique_ptr<Builder, void (*)(Builder*)> builder_;
  const double bits_per_key_;
  std::atomic<size_t> entries_{0};
};

// Holds the Rust view inline: under mmap reads RocksDB makes a reader for every lookup.
class FuseBitsReader final : public FilterBitsReader {
 public:
  explicit FuseBitsReader(const ViewStorage& view) : view_(view) {}

  bool MayMatch(const Slice& key) override { return fusekv_view_may_match(&view_, Raw(key)); }

  void MayMatch(int num_keys, Slice** keys, bool* answers) override {
    constexpr int kBatch = 32;
    RawBytes batch[kBatch];
    for (int start = 0; start < num_keys; start += kBatch) {
      const int count = std::min(kBatch, num_keys - start);
      for (int i = 0; i < count; ++i) {
        batch[i] = Raw(*keys[start + i]);
        answers[start + i] = true;
      }
      fusekv_view_may_match_batch(&view_, batch, static_cast<size_t>(count), answers + start);
    }
  }

 private:
  const ViewStorage view_;
};

class AlwaysMaybeReader final : public FilterBitsReader {
 public:
  using FilterBitsReader::MayMatch;
  bool MayMatch(const Slice&) override { return true; }
};

// A member of the built-in family, whose CompatibilityName it inherits. So it is handed the Bloom
// and Ribbon blocks of older tables, and the built-in policies are handed ours.
class FusePolicy final : public BuiltinFilterPolicy {
 public:
  explicit FusePolicy(std::string id) : id_(std::move(id)) {}

  const char* Name() const override { return kPolicyName; }

  // What the OPTIONS file records, and what the registered factory is given back.
  std::string GetId() const override { return id_; }

  FilterBitsBuilder* GetBuilderWithContext(const FilterBuildingContext& context) const override {
    const RawTable table{context.level_at_creation, context.num_levels,
                         context.compaction_style == kCompactionStyleLevel, context.is_bottommost,
                         context.table_options.detect_filter_construct_corruption};
    double bits_per_key = 0;
    Builder* builder = fusekv_builder_new(Raw(id_), &table, &bits_per_key);
    return builder == nullptr ? nullptr : new FuseBitsBuilder(builder, bits_per_key);
  }

  FilterBitsReader* GetFilterBitsReader(const Slice& block) const override {
    ViewStorage view;
    switch (fusekv_view_open(Raw(block), &view)) {
      case Opened::Fuse:
        return new FuseBitsReader(view);
      case Opened::Foreign:
        return BuiltinFilterPolicy::GetFilterBitsReader(block);
      case Opened::Unreadable:
        break;
    }
    return new AlwaysMaybeReader();
  }

 private:
  const std::string id_;
};

const FilterPolicy* PolicyFromId(const std::string& id, std::unique_ptr<const FilterPolicy>* owner,
                                 std::string* error) {
  if (!fusekv_id_is_valid(Raw(id))) {
    *error = "Invalid fuse filter settings";
    return nullptr;
  }
  *owner = std::make_unique<FusePolicy>(id);
  return owner->get();
}

}  // namespace

// As db/c.cc defines it.
struct rocksdb_options_t {
  Options rep;
};

extern "C" {

const char* fusekv_shim_header_version() noexcept {
  static const std::string version = std::to_string(ROCKSDB_MAJOR) + "." +
                                     std::to_string(ROCKSDB_MINOR) + "." +
                                     std::to_string(ROCKSDB_PATCH);
  return version.c_str();
}

const char* fusekv_shim_library_version() noexcept {
  static const std::string version = GetRocksVersionAsString(/*with_patch=*/true);
  return version.c_str();
}

void fusekv_shim_register() noexcept {
  ObjectLibrary::Default()->AddFactory<const FilterPolicy>(
      ObjectLibrary::PatternEntry(kPolicyName, /*optional=*/false).AddSeparator(":"),
      PolicyFromId);
}

// Replaces the table factory rather than changing it: clones of these options, and databases
// already open, share the old one. An options string would do, but hides an unknown policy.
bool fusekv_shim_install(rocksdb_options_t* options, RawBytes id) noexcept {
  const std::shared_ptr<TableFactory>& factory = options->rep.table_factory;
  const auto* current = factory ? factory->GetOptions<BlockBasedTableOptions>() : nullptr;
  if (current == nullptr) return false;
  BlockBasedTableOptions changed = *current;
  changed.filter_policy = std::make_shared<FusePolicy>(std::string(id.data, id.len));
  options->rep.table_factory.reset(NewBlockBasedTableFactory(changed));
  return true;
}
}
