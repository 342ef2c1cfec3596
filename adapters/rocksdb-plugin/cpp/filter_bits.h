// The two interfaces that RocksDB's public headers name but do not define. The order of their
// virtual methods is all that RocksDB and the plugin share, so it must be exactly that of
// table/block_based/filter_policy_internal.h in the same release.
#pragma once

#include <cstddef>
#include <memory>

#include "rocksdb/slice.h"
#include "rocksdb/status.h"
#include "rocksdb/version.h"

#define FUSEKV_ROCKSDB_FROM(major, minor) \
  (ROCKSDB_MAJOR > (major) || (ROCKSDB_MAJOR == (major) && ROCKSDB_MINOR >= (minor)))

// Before raising the limit, compare the new release's header with the classes below.
#if !FUSEKV_ROCKSDB_FROM(7, 8) || FUSEKV_ROCKSDB_FROM(11, 13)
#error "fusekv knows the filter interfaces of RocksDB 7.8 to 11.12 only"
#endif

#define FUSEKV_HAS_ADD_KEY_AND_ALT FUSEKV_ROCKSDB_FROM(9, 6)
#define FUSEKV_HAS_SPACE_ESTIMATES FUSEKV_ROCKSDB_FROM(10, 9)

namespace ROCKSDB_NAMESPACE {

class FilterBitsBuilder {
 public:
  virtual ~FilterBitsBuilder() = default;
  virtual void AddKey(const Slice& key) = 0;
#if FUSEKV_HAS_ADD_KEY_AND_ALT
  virtual void AddKeyAndAlt(const Slice& key, const Slice& prefix) = 0;
#endif
  virtual size_t EstimateEntriesAdded() = 0;
  virtual Slice Finish(std::unique_ptr<const char[]>* owner) = 0;
  virtual Slice Finish(std::unique_ptr<const char[]>* owner, Status* status) = 0;
  virtual Status MaybePostVerify(const Slice& block) = 0;
  virtual size_t ApproximateNumEntries(size_t bytes) = 0;
#if FUSEKV_HAS_SPACE_ESTIMATES
  virtual size_t CalculateSpace(size_t entries) = 0;
  virtual double EstimatedFpRate(size_t entries, size_t bytes) = 0;
#endif
};

class FilterBitsReader {
 public:
  virtual ~FilterBitsReader() = default;
  virtual bool MayMatch(const Slice& key) = 0;
  virtual void MayMatch(int count, Slice** keys, bool* answers) = 0;
};

}  // namespace ROCKSDB_NAMESPACE
