// RocksDB's filter interfaces, forwarded to Rust. Every decision about sizes and bytes is made
// there.

#include "policy.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <memory>
#include <utility>

#include "callbacks.h"
#include "filter_bits.h"
#include "rocksdb/options.h"
#include "rocksdb/table.h"
#include "rocksdb/utilities/object_registry.h"

namespace fusekv {
namespace {

using namespace ROCKSDB_NAMESPACE;

constexpr size_t kTrailerBytes = 5;

class FuseBitsBuilder final : public FilterBitsBuilder {
 public:
  FuseBitsBuilder(Builder* builder, double bits_per_key)
      : builder_(builder, fusekv_builder_free), bits_per_key_(bits_per_key) {}

  void AddKey(const Slice& key) override {
    SetEntries(fusekv_builder_add(builder_.get(), Raw(key)));
  }

#if FUSEKV_HAS_ADD_KEY_AND_ALT
  void AddKeyAndAlt(const Slice& key, const Slice& prefix) override {
    SetEntries(fusekv_builder_add_with_prefix(builder_.get(), Raw(key), Raw(prefix)));
  }
#endif

  Slice Finish(std::unique_ptr<const char[]>* owner) override { return Finish(owner, nullptr); }

  Slice Finish(std::unique_ptr<const char[]>* owner, Status* status) override {
    const RawBytes block = fusekv_builder_finish(builder_.get());
    SetEntries(0);
    if (status != nullptr) *status = Status::OK();
    // RocksDB frees the block with delete[].
    char* copy = new char[block.len];
    std::memcpy(copy, block.data, block.len);
    owner->reset(copy);
    return Slice(copy, block.len);
  }

  // RocksDB passes the bytes that it is about to write.
  Status MaybePostVerify(const Slice& block) override {
    if (fusekv_builder_verify(builder_.get(), Raw(block))) return Status::OK();
    return Status::Corruption("A fuse filter lost a key");
  }

  // With parallel compression another thread asks for the estimates below while keys are being
  // added, so none of them may touch the Rust builder.
  size_t EstimateEntriesAdded() override { return entries_.load(std::memory_order_relaxed); }

  size_t ApproximateNumEntries(size_t bytes) override {
    const double bits = 8.0 * static_cast<double>(bytes - std::min(bytes, kTrailerBytes));
    return static_cast<size_t>(std::min(bits / bits_per_key_, double{UINT32_MAX}));
  }

#if FUSEKV_HAS_SPACE_ESTIMATES
  size_t CalculateSpace(size_t entries) override {
    return static_cast<size_t>(std::ceil(static_cast<double>(entries) * bits_per_key_ / 8)) +
           kTrailerBytes;
  }

  double EstimatedFpRate(size_t entries, size_t bytes) override {
    if (entries == 0) return 0;
    return std::exp2(-8.0 * static_cast<double>(bytes) / static_cast<double>(entries));
  }
#endif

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
  bool MayMatch(const Slice&) override { return true; }
  void MayMatch(int count, Slice**, bool* answers) override { std::fill_n(answers, count, true); }
};

// Level widths give the upper levels more bits, which the last level pays for. Under
// optimize_filters_for_hits it has no filter to pay with. A builder is not told that option, so
// this goes by what the policy has seen, and keeps equal widths while in doubt.
class LastLevel {
 public:
  void Saw(bool filter) { (filter ? with_filter_ : without_filter_) = true; }
  bool HasFilter() const { return with_filter_ && !without_filter_; }

 private:
  std::atomic<bool> with_filter_{false};
  std::atomic<bool> without_filter_{false};
};

class FusePolicy final : public FilterPolicy {
 public:
  FusePolicy(std::string id, std::string recorded_id)
      : id_(std::move(id)), recorded_id_(std::move(recorded_id)) {}

  const char* Name() const override { return kPolicyName; }

  std::string GetId() const override { return recorded_id_; }

  // The name of the built-in family. So this policy is handed the Bloom and Ribbon blocks of older
  // tables, and the built-in policies are handed ours.
  const char* CompatibilityName() const override { return built_in_->CompatibilityName(); }

  // Called as a database opens, though not for a column family that is created later.
  Status ValidateOptions(const DBOptions&, const ColumnFamilyOptions& family) const override {
    last_level_.Saw(!family.optimize_filters_for_hits);
    return Status::OK();
  }

  FilterBitsBuilder* GetBuilderWithContext(const FilterBuildingContext& context) const override {
    if (context.is_bottommost) last_level_.Saw(true);
    const bool leveled = context.compaction_style == kCompactionStyleLevel;
    const RawTable table{context.level_at_creation, context.num_levels,
                         leveled && last_level_.HasFilter(), context.is_bottommost,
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
        return built_in_->GetFilterBitsReader(block);
      case Opened::Unreadable:
        break;
    }
    return new AlwaysMaybeReader();
  }

 private:
  const std::string id_;
  const std::string recorded_id_;
  // Any built-in policy reads every built-in block. NewBloomFilterPolicy may be our stand-in.
  const std::unique_ptr<const FilterPolicy> built_in_{NewRibbonFilterPolicy(10)};
  mutable LastLevel last_level_;
};

}  // namespace

const FilterPolicy* NewPolicy(std::string id, std::string recorded_id) {
  if (!fusekv_id_is_valid(Raw(id))) return nullptr;
  return new FusePolicy(std::move(id), std::move(recorded_id));
}

void AddPolicyFactory(ObjectLibrary& library) {
  library.AddFactory<const FilterPolicy>(
      ObjectLibrary::PatternEntry(kPolicyName, /*optional=*/true).AddSeparator(":", false),
      [](const std::string& id, std::unique_ptr<const FilterPolicy>* owner, std::string* error) {
        owner->reset(NewPolicy(id, id));
        if (*owner == nullptr) {
          *error =
              "Expected fusekv.fuse:KIND:BITS[:MULTIPLIER], with fuse-ring, fuse3 or fuse4, "
              "2 to 32 bits per key and a level multiplier of at least 2";
        }
        return owner->get();
      });
}

}  // namespace fusekv
