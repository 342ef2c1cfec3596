// A seeded RocksDB program that knows nothing of the plugin.
//
//   workload write|read DIR POLICY [OPTIONS]
//
// POLICY is an option string, or `bloom` for a call of NewBloomFilterPolicy(10). Either command
// fails if a key is lost, and prints what the filters did as JSON.

#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "rocksdb/convenience.h"
#include "rocksdb/db.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/statistics.h"
#include "rocksdb/table.h"
#include "rocksdb/version.h"

using namespace ROCKSDB_NAMESPACE;

namespace {

constexpr int kRuns = 3;
constexpr int kWritesPerRun = 20000;
constexpr int kGroups = 10000;
constexpr size_t kPrefixBytes = 6;

using Changes = std::map<std::string, std::string>;  // An empty value is a deletion.

void Require(bool holds, const std::string& what) {
  if (holds) return;
  std::fprintf(stderr, "failed: %s\n", what.c_str());
  std::exit(1);
}

void Require(const Status& status) { Require(status.ok(), status.ToString()); }

std::string Key(uint64_t group, uint64_t member) {
  return std::to_string(100000 + group) + std::to_string(member);
}

Changes Run(int seed) {
  std::mt19937_64 random(seed);
  Changes changes;
  for (int i = 0; i < kWritesPerRun; ++i) {
    const uint64_t group = 2 * (random() % (kGroups / 2));
    const std::string key = Key(group, random() % 30);
    changes[key] = random() % 5 == 0 ? "" : std::to_string(random());
  }
  return changes;
}

std::unique_ptr<DB> Open(const Options& options, const std::string& path) {
#if ROCKSDB_MAJOR >= 10
  std::unique_ptr<DB> db;
  Require(DB::Open(options, path, &db));
  return db;
#else
  DB* db = nullptr;
  Require(DB::Open(options, path, &db));
  return std::unique_ptr<DB>(db);
#endif
}

Options MakeOptions(const std::string& policy, const std::string& more) {
  ConfigOptions config;
  BlockBasedTableOptions table;
  table.optimize_filters_for_memory = false;
  if (policy == "bloom") {
    table.filter_policy.reset(NewBloomFilterPolicy(10));
  } else {
    Require(FilterPolicy::CreateFromString(config, policy, &table.filter_policy));
  }
  Options base;
  base.create_if_missing = true;
  base.disable_auto_compactions = true;
  base.compression = kNoCompression;
  base.table_factory.reset(NewBlockBasedTableFactory(table));
  Options options;
  Require(GetOptionsFromString(config, base, more, &options));
  options.statistics = CreateDBStatistics();
  return options;
}

// The first run is compacted, and the others stay as flushed.
void Write(DB& db) {
  for (int run = 0; run < kRuns; ++run) {
    WriteBatch batch;
    for (const auto& [key, value] : Run(run)) {
      Require(value.empty() ? batch.Delete(key) : batch.Put(key, value));
    }
    Require(db.Write(WriteOptions(), &batch));
    Require(db.Flush(FlushOptions()));
    CompactRangeOptions rewrite;
    rewrite.bottommost_level_compaction = BottommostLevelCompaction::kForce;
    if (run == 0) Require(db.CompactRange(rewrite, nullptr, nullptr));
  }
}

void CheckGets(DB& db, const Changes& model) {
  std::vector<Slice> keys;
  for (const auto& entry : model) keys.emplace_back(entry.first);
  std::vector<PinnableSlice> values(keys.size());
  std::vector<Status> statuses(keys.size());
  db.MultiGet(ReadOptions(), db.DefaultColumnFamily(), keys.size(), keys.data(), values.data(),
              statuses.data());
  size_t index = 0;
  for (const auto& [key, expected] : model) {
    std::string value;
    const bool found = db.Get(ReadOptions(), key, &value).ok();
    Require(found != expected.empty() && value == expected, "Get " + key);
    Require(statuses[index].ok() == found && values[index] == expected, "MultiGet " + key);
    ++index;
  }
}

void CheckPrefixScans(DB& db, const Changes& model) {
  ReadOptions options;
  options.prefix_same_as_start = true;
  const std::unique_ptr<Iterator> entries(db.NewIterator(options));
  std::string prefix;
  for (const auto& [key, value] : model) {
    if (value.empty()) continue;
    if (key.compare(0, kPrefixBytes, prefix) != 0) {
      prefix = key.substr(0, kPrefixBytes);
      entries->Seek(prefix);
    }
    Require(entries->Valid() && entries->key() == key, "scan to " + key);
    entries->Next();
  }
}

void Report(DB& db, Statistics& statistics) {
  Require(statistics.Reset());
  for (int miss = 0; miss < 100000; ++miss) {
    std::string value;
    Require(db.Get(ReadOptions(), Key(miss % kGroups | 1, miss), &value).IsNotFound(), "a miss");
  }
  TablePropertiesCollection tables;
  Require(db.GetPropertiesOfAllTables(&tables));
  unsigned long bytes = 0, entries = 0, fuse_tables = 0;
  for (const auto& [path, table] : tables) {
    bytes += table->filter_size;
    entries += table->num_filter_entries;
    fuse_tables += table->filter_policy_name == "fusekv.fuse";
  }
  const unsigned long blocks = statistics.getTickerCount(BLOCK_CACHE_DATA_HIT) +
                               statistics.getTickerCount(BLOCK_CACHE_DATA_MISS);
  std::printf(R"({"wasted_reads": %lu, "filter_bytes": %lu, "entries": %lu, "fuse_tables": %lu})",
              blocks, bytes, entries, fuse_tables);
}

}  // namespace

int main(int argc, char** argv) {
  Require(argc >= 4, "usage: workload write|read DIR POLICY [OPTIONS]");
  const Options options = MakeOptions(argv[3], argc > 4 ? argv[4] : "");
  const std::unique_ptr<DB> db = Open(options, argv[2]);
  if (argv[1] == std::string("write")) Write(*db);
  Changes model;
  for (int run = kRuns; run-- > 0;) model.merge(Run(run));
  CheckGets(*db, model);
  if (options.prefix_extractor != nullptr) CheckPrefixScans(*db, model);
  Report(*db, *options.statistics);
}
