/* SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef FUSEKV_ROCKSDB_H
#define FUSEKV_ROCKSDB_H

#ifdef __cplusplus
extern "C" {
#endif

/* Makes sure that RocksDB knows `filter_policy=fusekv.fuse:...`. Returns NULL if it does, and else
 * a static message that says why the plugin refused this RocksDB.
 *
 * The plugin registers itself, so the call is optional. It turns a refusal into an error that the
 * program can act on, and keeps a linker from dropping the library as unused. */
const char* fusekv_rocksdb_register(void);

#ifdef __cplusplus
}
#endif

#endif
