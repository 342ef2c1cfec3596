// Reads a table's keys as they are stored. A database's own iterator takes a key that is out of
// order for an older version of the one before, and skips it.

#include <memory>
#include <string>

#include "rocksdb/comparator.h"
#include "rocksdb/sst_file_reader.h"

using namespace ROCKSDB_NAMESPACE;

// False only if a key is seen out of order. A table that cannot be read fails the copy itself.
extern "C" bool fusekv_table_is_in_order(const char* path, bool reversed) noexcept {
  Options options;
  options.comparator = reversed ? ReverseBytewiseComparator() : BytewiseComparator();
  SstFileReader table(options);
  if (!table.Open(path).ok()) return true;
  const std::unique_ptr<Iterator> entries = table.NewTableIterator();
  std::string previous;
  bool first = true;
  ParsedEntryInfo entry;
  for (entries->SeekToFirst(); entries->Valid(); entries->Next(), first = false) {
    if (!table.ParseTableIteratorKey(entries->key(), &entry).ok()) break;
    if (!first && options.comparator->Compare(previous, entry.user_key) > 0) return false;
    previous.assign(entry.user_key.data(), entry.user_key.size());
  }
  return true;
}
