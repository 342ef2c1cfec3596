/* Binary fuse filters for any SSTable writer. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * A filter answers "absent" or "maybe" for a fixed set of keys, and never "absent" for a key that
 * was added. No function unwinds into its caller. A pointer to bytes or to an array may be NULL if
 * its length is 0; any other pointer must be NULL or valid. */
#ifndef FUSEKV_FILTER_H
#define FUSEKV_FILTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The codes keep their numbers for good. Later releases may add more. */
typedef int32_t fusekv_status;
enum {
  FUSEKV_OK = 0,
  FUSEKV_INVALID_ARGUMENT = 1,    /* a NULL pointer, or an unknown kind or unit */
  FUSEKV_INVALID_SIZE = 2,        /* a size out of range */
  FUSEKV_MALFORMED = 3,           /* the bytes are not a fuse filter */
  FUSEKV_UNSUPPORTED_VERSION = 4, /* the bytes come from a newer release */
  FUSEKV_BUILD_FAILED = 5,        /* too many keys, or an earlier key was refused */
  FUSEKV_CANNOT_NARROW = 6,       /* not even the headers fit, or they are damaged */
  FUSEKV_INTERNAL = 7             /* a bug in this library */
};

/* A static description of any code. */
const char* fusekv_status_message(fusekv_status status);

typedef int32_t fusekv_filter_kind;
enum {
  FUSEKV_FUSE_RING = 0, /* the fewest false positives per byte */
  FUSEKV_FUSE3 = 3,     /* the quickest queries */
  FUSEKV_FUSE4 = 4
};

typedef int32_t fusekv_size_unit;
enum {
  FUSEKV_BITS_PER_KEY = 0,       /* headers included; fractions count */
  FUSEKV_FALSE_POSITIVE_RATE = 1 /* the smallest filter that passes at most this share */
};

/* Bytes that the caller owns, and frees with fusekv_bytes_free. */
typedef struct fusekv_bytes {
  uint8_t* data;
  size_t len;
} fusekv_bytes;

/* Frees the bytes and sets both fields to 0. Takes NULL, and bytes that are already freed. */
void fusekv_bytes_free(fusekv_bytes* bytes);

/* The hash that filters take of a key: XXH3-64. Hash a key once to ask many filters. */
uint64_t fusekv_filter_hash(const void* key, size_t len);

/* Collects the keys of one filter after another. One thread may use it at a time. */
typedef struct fusekv_filter_builder fusekv_filter_builder;

/* On an error, *builder is NULL. */
fusekv_status fusekv_filter_builder_new(fusekv_filter_kind kind, fusekv_size_unit unit, double size,
                                        fusekv_filter_builder** builder);

/* Keys may repeat and come in any order. After an error the next finish fails too, so checking
 * only that is enough. */
fusekv_status fusekv_filter_builder_add(fusekv_filter_builder* builder, const void* key,
                                        size_t len);
fusekv_status fusekv_filter_builder_add_hash(fusekv_filter_builder* builder, uint64_t hash);

/* Gives the bytes to store, which are the same on every machine, and empties the builder. They
 * hold no checksum of the slots: keep one beside them. On an error, *filter is empty. */
fusekv_status fusekv_filter_builder_finish(fusekv_filter_builder* builder, fusekv_bytes* filter);

/* Takes NULL. */
void fusekv_filter_builder_free(fusekv_filter_builder* builder);

/* An open filter. Any number of threads may query it at once. */
typedef struct fusekv_filter fusekv_filter;

/* Opens stored bytes in place, at any alignment and in constant time. They must stay unchanged
 * until fusekv_filter_close. On an error, *filter is NULL. */
fusekv_status fusekv_filter_open(const void* data, size_t len, fusekv_filter** filter);

/* False only if the key was not added. A NULL filter, like any other error, answers true. */
bool fusekv_filter_may_contain(const fusekv_filter* filter, const void* key, size_t len);
bool fusekv_filter_may_contain_hash(const fusekv_filter* filter, uint64_t hash);

/* Answers keys[i], of lens[i] bytes, in answers[i]. On an error every answer is true. */
fusekv_status fusekv_filter_may_contain_batch(const fusekv_filter* filter, const void* const* keys,
                                              const size_t* lens, size_t count, bool* answers);
fusekv_status fusekv_filter_may_contain_hashes(const fusekv_filter* filter, const uint64_t* hashes,
                                               size_t count, bool* answers);

/* The number of distinct keys; 0 for NULL. */
size_t fusekv_filter_keys(const fusekv_filter* filter);

/* Gives the best copy of at most max_bytes, without the keys. It passes every key that was added,
 * and is opened like any other filter. On an error, *narrowed is empty. */
fusekv_status fusekv_filter_narrow(const fusekv_filter* filter, size_t max_bytes,
                                   fusekv_bytes* narrowed);

/* Takes NULL. */
void fusekv_filter_close(fusekv_filter* filter);

#ifdef __cplusplus
}
#endif

#endif
