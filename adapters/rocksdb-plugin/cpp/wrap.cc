// The stand-in for programs that link RocksDB statically. With the linker's --wrap, their calls of
// NewBloomFilterPolicy come here. It is a file of its own so that a link without that flag leaves
// it out.

#include "policy.h"

extern "C" {

const fusekv::FilterPolicy* __real__ZN7rocksdb20NewBloomFilterPolicyEdb(double, bool);

const fusekv::FilterPolicy* __wrap__ZN7rocksdb20NewBloomFilterPolicyEdb(double bits_per_key,
                                                                        bool ignored) {
  return fusekv::fusekv_rocksdb_stand_in(
      __real__ZN7rocksdb20NewBloomFilterPolicyEdb(bits_per_key, ignored), bits_per_key);
}
}
