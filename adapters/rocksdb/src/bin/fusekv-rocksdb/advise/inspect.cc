// What the advisor needs of RocksDB and its C interface lacks. inspect.rs wraps each function.

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>

#include "callbacks.h"
#include "filter_bits.h"
#include "rocksdb/comparator.h"
#include "rocksdb/convenience.h"
#include "rocksdb/file_system.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/sst_file_reader.h"
#include "rocksdb/table.h"
#include "rocksdb/utilities/types_util.h"

using namespace ROCKSDB_NAMESPACE;
using fusekv::Raw;
using fusekv::RawBytes;

namespace {

using ReadObserver = void (*)(uint64_t file_number, uint64_t end_offset);

class WatchedFile final : public FSRandomAccessFileOwnerWrapper {
 public:
  WatchedFile(std::unique_ptr<FSRandomAccessFile> file, uint64_t number, ReadObserver observer)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), number_(number), observer_(observer) {}

  IOStatus Read(uint64_t offset, size_t len, const IOOptions& options, Slice* result, char* scratch,
                IODebugContext* debug) const override {
    observer_(number_, offset + len);
    return target()->Read(offset, len, options, result, scratch, debug);
  }

 private:
  const uint64_t number_;
  const ReadObserver observer_;
};

class WatchedFileSystem final : public FileSystemWrapper {
 public:
  explicit WatchedFileSystem(ReadObserver observer)
      : FileSystemWrapper(FileSystem::Default()), observer_(observer) {}

  const char* Name() const override { return "fusekv.Watched"; }

  IOStatus NewRandomAccessFile(const std::string& path, const FileOptions& options,
                               std::unique_ptr<FSRandomAccessFile>* file,
                               IODebugContext* debug) override {
    const IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
    const uint64_t number = std::strtoull(path.c_str() + path.rfind('/') + 1, nullptr, 10);
    if (status.ok()) *file = std::make_unique<WatchedFile>(std::move(*file), number, observer_);
    return status;
  }

 private:
  const ReadObserver observer_;
};

Slice View(RawBytes bytes) { return {bytes.data, bytes.len}; }

}  // namespace

struct TableFacts {
  uint64_t data_bytes, filter_bytes, entries, filter_entries, index_partitions;
  RawBytes filter_policy;
};

struct TableCursor {
  explicit TableCursor(const Options& options) : table(options) {}

  SstFileReader table;
  std::unique_ptr<Iterator> entries;
  Status status;
  std::string message;
};

struct TrialFilter {
  BlockBasedTableOptions options;
  std::unique_ptr<FilterBitsBuilder> builder;
  std::unique_ptr<const char[]> block;
  std::unique_ptr<FilterBitsReader> reader;
};

extern "C" {

// A process has one observer: the first that is passed.
void fusekv_watch_reads(Options* options, ReadObserver observer) noexcept {
  static Env* env = NewCompositeEnv(std::make_shared<WatchedFileSystem>(observer)).release();
  options->env = env;
}

// Fills `facts` unless the cursor has an error.
TableCursor* fusekv_cursor_open(RawBytes path, bool reversed, TableFacts* facts) noexcept {
  Options options;
  options.comparator = reversed ? ReverseBytewiseComparator() : BytewiseComparator();
  auto* cursor = new TableCursor(options);
  cursor->status = cursor->table.Open(View(path).ToString());
  if (!cursor->status.ok()) return cursor;
  cursor->entries = cursor->table.NewTableIterator();
  const TableProperties& table = *cursor->table.GetTableProperties();
  *facts = {table.data_size,
            table.filter_size,
            table.num_entries - table.num_range_deletions,
            table.num_filter_entries,
            table.index_partitions,
            Raw(table.filter_policy_name)};
  return cursor;
}

// Empty if there is none.
RawBytes fusekv_cursor_error(TableCursor* cursor) noexcept {
  if (cursor->status.ok()) cursor->status = cursor->entries->status();
  cursor->message = cursor->status.ok() ? "" : cursor->status.ToString();
  return Raw(cursor->message);
}

void fusekv_cursor_seek_to_first(TableCursor* cursor) noexcept { cursor->entries->SeekToFirst(); }

void fusekv_cursor_seek(TableCursor* cursor, RawBytes key) noexcept {
  // Only a comparator's timestamps matter here, and neither of ours has any.
  std::string internal_key;
  cursor->status = GetInternalKeyForSeek(View(key), BytewiseComparator(), &internal_key);
  cursor->entries->Seek(internal_key);
}

void fusekv_cursor_next(TableCursor* cursor) noexcept {
  if (cursor->entries->Valid()) cursor->entries->Next();
}

// The user key of any kind of entry, as a filter is given it.
bool fusekv_cursor_key(TableCursor* cursor, RawBytes* key) noexcept {
  if (!cursor->status.ok() || !cursor->entries->Valid()) return false;
  ParsedEntryInfo entry;
  cursor->status = cursor->table.ParseTableIteratorKey(cursor->entries->key(), &entry);
  *key = Raw(entry.user_key);
  return cursor->status.ok();
}

void fusekv_cursor_free(TableCursor* cursor) noexcept { delete cursor; }

// Null if `policy` is not one that builds filters.
TrialFilter* fusekv_trial_new(RawBytes policy) noexcept {
  auto trial = std::make_unique<TrialFilter>();
  // It would make each size depend on the allocator and on the filters before, for the same mean.
  trial->options.optimize_filters_for_memory = false;
  auto& made = trial->options.filter_policy;
  const Status status = FilterPolicy::CreateFromString({}, View(policy).ToString(), &made);
  if (!status.ok() || made == nullptr) return nullptr;
  FilterBuildingContext context(trial->options);
  context.level_at_creation = 1;
  trial->builder.reset(made->GetBuilderWithContext(context));
  return trial->builder == nullptr ? nullptr : trial.release();
}

size_t fusekv_trial_space(TrialFilter* trial, size_t entries) noexcept {
  return trial->builder->CalculateSpace(entries);
}

size_t fusekv_trial_entries_within(TrialFilter* trial, size_t bytes) noexcept {
  return trial->builder->ApproximateNumEntries(bytes);
}

double fusekv_trial_rate(TrialFilter* trial, size_t entries) noexcept {
  return trial->builder->EstimatedFpRate(entries, trial->builder->CalculateSpace(entries));
}

size_t fusekv_trial_add(TrialFilter* trial, RawBytes key, const RawBytes* prefix) noexcept {
  if (prefix == nullptr) {
    trial->builder->AddKey(View(key));
  } else {
    trial->builder->AddKeyAndAlt(View(key), View(*prefix));
  }
  return trial->builder->EstimateEntriesAdded();
}

size_t fusekv_trial_finish(TrialFilter* trial) noexcept {
  trial->reader.reset();
  const Slice block = trial->builder->Finish(&trial->block);
  trial->reader.reset(trial->options.filter_policy->GetFilterBitsReader(block));
  return block.size();
}

bool fusekv_trial_may_match(TrialFilter* trial, RawBytes key) noexcept {
  return trial->reader == nullptr || trial->reader->MayMatch(View(key));
}

void fusekv_trial_free(TrialFilter* trial) noexcept { delete trial; }
}
