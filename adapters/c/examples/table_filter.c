/* Builds a table's filter, opens it as a reader would, and narrows it to save memory. */
#include <fusekv_filter.h>
#include <stdio.h>
#include <stdlib.h>

enum { KEYS = 100000 };

static void check(fusekv_status status) {
  if (status != FUSEKV_OK) {
    fprintf(stderr, "error: %s\n", fusekv_status_message(status));
    exit(1);
  }
}

/* How many of the keys PREFIX0, PREFIX1, ... the filter passes. */
static int passed(const fusekv_filter* filter, const char* prefix) {
  int count = 0;
  for (int i = 0; i < KEYS; i++) {
    char key[32];
    size_t len = (size_t)snprintf(key, sizeof key, "%s%d", prefix, i);
    count += fusekv_filter_may_contain(filter, key, len);
  }
  return count;
}

static void report(const fusekv_filter* filter, size_t bytes) {
  printf("%.1f bits per key: passes %d of %d keys, and %d of as many others\n",
         8.0 * (double)bytes / KEYS, passed(filter, "user/"), KEYS, passed(filter, "other/"));
}

int main(void) {
  fusekv_filter_builder* builder;
  check(fusekv_filter_builder_new(FUSEKV_FUSE_RING, FUSEKV_BITS_PER_KEY, 10, &builder));
  for (int i = 0; i < KEYS; i++) {
    char key[32];
    fusekv_filter_builder_add(builder, key, (size_t)snprintf(key, sizeof key, "user/%d", i));
  }
  fusekv_bytes stored; /* What goes into the table, under its checksum. */
  check(fusekv_filter_builder_finish(builder, &stored));
  fusekv_filter_builder_free(builder);

  fusekv_filter* filter;
  check(fusekv_filter_open(stored.data, stored.len, &filter));
  report(filter, stored.len);

  fusekv_bytes half;
  check(fusekv_filter_narrow(filter, stored.len / 2, &half));
  fusekv_filter_close(filter);
  fusekv_bytes_free(&stored);

  check(fusekv_filter_open(half.data, half.len, &filter));
  report(filter, half.len);
  fusekv_filter_close(filter);
  fusekv_bytes_free(&half);
  return 0;
}
