// Preloaded, this gives Status the constructor that ASSERT_STATUS_CHECKED compiles: one that also
// sets a field after the usual ones.

#include <cstring>

#include "rocksdb/status.h"

namespace ROCKSDB_NAMESPACE {

Status::Status(Code code, SubCode subcode, const Slice&, const Slice&, Severity severity)
    : code_(code), subcode_(subcode), sev_(severity) {
  std::memset(reinterpret_cast<char*>(this) + sizeof(Status), 0, 1);
}

}  // namespace ROCKSDB_NAMESPACE
