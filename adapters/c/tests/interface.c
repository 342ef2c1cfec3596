/* Holds the library to its header. Codes are spelled as numbers, since those must not change. */
#include <fusekv_filter.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) \
  ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

/* The numbers below KEYS are added, and as many more are absent. */
enum { KEYS = 50001, ALL = 2 * KEYS };

static uint64_t numbers[ALL], hashes[ALL];
static const void* keys[ALL];
static size_t lens[ALL];
static bool by_key[ALL], by_hash[ALL];

static fusekv_bytes build(fusekv_filter_kind kind, fusekv_size_unit unit, double size) {
  fusekv_filter_builder* builder;
  fusekv_bytes bytes, again;
  CHECK(fusekv_filter_builder_new(kind, unit, size, &builder) == 0);
  for (int i = 0; i < KEYS; i++) CHECK(fusekv_filter_builder_add(builder, keys[i], lens[i]) == 0);
  CHECK(fusekv_filter_builder_finish(builder, &bytes) == 0);
  for (int i = KEYS; i-- > 0;) CHECK(fusekv_filter_builder_add_hash(builder, hashes[i]) == 0);
  CHECK(fusekv_filter_builder_finish(builder, &again) == 0);
  CHECK(bytes.len == again.len && memcmp(bytes.data, again.data, bytes.len) == 0);
  fusekv_bytes_free(&again);
  fusekv_filter_builder_free(builder);
  return bytes;
}

/* Checks that all four queries agree and lose no key, at an odd address. */
static int false_positives(fusekv_bytes bytes) {
  uint8_t* moved = malloc(bytes.len + 1);
  CHECK(moved != NULL);
  memcpy(moved + 1, bytes.data, bytes.len);
  fusekv_filter* filter;
  CHECK(fusekv_filter_open(moved + 1, bytes.len, &filter) == 0);
  CHECK(fusekv_filter_keys(filter) == KEYS);
  CHECK(fusekv_filter_may_contain_batch(filter, keys, lens, ALL, by_key) == 0);
  CHECK(fusekv_filter_may_contain_hashes(filter, hashes, ALL, by_hash) == 0);
  int count = 0;
  for (int i = 0; i < ALL; i++) {
    bool passes = fusekv_filter_may_contain(filter, keys[i], lens[i]);
    CHECK(passes == by_key[i] && passes == by_hash[i]);
    CHECK(passes == fusekv_filter_may_contain_hash(filter, hashes[i]));
    CHECK(passes || i >= KEYS);
    count += passes && i >= KEYS;
  }
  fusekv_filter_close(filter);
  free(moved);
  return count;
}

static void every_kind_keeps_its_keys_its_size_and_its_rate(void) {
  const fusekv_filter_kind kinds[] = {FUSEKV_FUSE_RING, FUSEKV_FUSE3, FUSEKV_FUSE4};
  for (int i = 0; i < 3; i++) {
    fusekv_bytes bytes = build(kinds[i], FUSEKV_BITS_PER_KEY, 12.5), narrow;
    CHECK(bytes.len * 8 <= 12.5 * KEYS && false_positives(bytes) < KEYS / 500);
    fusekv_filter* filter;
    CHECK(fusekv_filter_open(bytes.data, bytes.len, &filter) == 0);
    CHECK(fusekv_filter_narrow(filter, 8, &narrow) == 6 && narrow.data == NULL);
    CHECK(fusekv_filter_narrow(filter, KEYS, &narrow) == 0);
    CHECK(narrow.len <= KEYS && false_positives(narrow) < KEYS / 50);
    fusekv_filter_close(filter);
    fusekv_bytes_free(&narrow);
    fusekv_bytes_free(&bytes);

    bytes = build(kinds[i], FUSEKV_FALSE_POSITIVE_RATE, 0.05);
    CHECK(abs(false_positives(bytes) - KEYS / 20) < KEYS / 200);
    fusekv_bytes_free(&bytes);
    fusekv_bytes_free(&bytes);
  }
}

static void bad_builds_have_their_codes(void) {
  fusekv_filter_builder* builder;
  fusekv_bytes bytes;
  CHECK(fusekv_filter_builder_new(5, 0, 10, &builder) == 1 && builder == NULL);
  CHECK(fusekv_filter_builder_new(0, 2, 10, &builder) == 1);
  CHECK(fusekv_filter_builder_new(0, 0, 10, NULL) == 1);
  CHECK(fusekv_filter_builder_new(0, 0, NAN, &builder) == 2);
  CHECK(fusekv_filter_builder_new(0, 1, -1, &builder) == 2);
  CHECK(fusekv_filter_builder_add(NULL, "a", 1) == 1);
  CHECK(fusekv_filter_builder_finish(NULL, &bytes) == 1 && bytes.len == 0);

  CHECK(fusekv_filter_builder_new(0, 0, 10, &builder) == 0);
  CHECK(fusekv_filter_builder_add(builder, NULL, 1) == 1);
  CHECK(fusekv_filter_builder_add(builder, "a", (size_t)-1) == 1);
  CHECK(fusekv_filter_builder_finish(builder, &bytes) == 5 && bytes.data == NULL);
  CHECK(fusekv_filter_builder_finish(builder, &bytes) == 0);
  fusekv_filter* empty;
  CHECK(fusekv_filter_open(bytes.data, bytes.len, &empty) == 0);
  CHECK(!fusekv_filter_may_contain(empty, NULL, 0));
  fusekv_filter_close(empty);
  fusekv_bytes_free(&bytes);
  fusekv_filter_builder_free(builder);
  fusekv_filter_builder_free(NULL);
}

static void bad_reads_have_their_codes_and_answer_maybe(void) {
  fusekv_bytes bytes = build(FUSEKV_FUSE_RING, FUSEKV_BITS_PER_KEY, 20);
  fusekv_filter* filter;
  CHECK(fusekv_filter_open(NULL, 0, &filter) == 3);
  CHECK(fusekv_filter_open(bytes.data, bytes.len - 1, &filter) == 3 && filter == NULL);
  CHECK(fusekv_filter_may_contain(NULL, "a", 1) && fusekv_filter_keys(NULL) == 0);
  bool answers[2] = {false, false};
  CHECK(fusekv_filter_may_contain_hashes(NULL, hashes, 2, answers) == 1 && answers[1]);

  CHECK(fusekv_filter_open(bytes.data, bytes.len, &filter) == 0);
  const void* one_null[] = {keys[KEYS], NULL};
  CHECK(fusekv_filter_may_contain_batch(filter, one_null, lens + 1, 2, answers) == 1 && answers[0]);
  CHECK(fusekv_filter_may_contain_batch(filter, keys, lens, 2, NULL) == 1);
  CHECK(fusekv_filter_may_contain_batch(filter, NULL, NULL, 0, NULL) == 0);
  fusekv_filter_close(filter);

  /* The version, and the header's check byte. */
  bytes.data[2] ^= 0x40;
  bytes.data[14] ^= 0x40;
  CHECK(fusekv_filter_open(bytes.data, bytes.len, &filter) == 4);
  fusekv_bytes_free(&bytes);
  CHECK(strstr(fusekv_status_message(4), "newer") && strstr(fusekv_status_message(-1), "unknown"));
}

int main(void) {
  for (int i = 0; i < ALL; i++) {
    numbers[i] = (uint64_t)i;
    keys[i] = &numbers[i];
    lens[i] = i == 0 ? 0 : sizeof numbers[i];
    hashes[i] = fusekv_filter_hash(keys[i], lens[i]);
  }
  every_kind_keeps_its_keys_its_size_and_its_rate();
  bad_builds_have_their_codes();
  bad_reads_have_their_codes_and_answer_maybe();
  CHECK(FUSEKV_OK == 0 && FUSEKV_INVALID_ARGUMENT == 1 && FUSEKV_INVALID_SIZE == 2);
  CHECK(FUSEKV_MALFORMED == 3 && FUSEKV_UNSUPPORTED_VERSION == 4 && FUSEKV_BUILD_FAILED == 5);
  CHECK(FUSEKV_CANNOT_NARROW == 6 && FUSEKV_INTERNAL == 7);
  return 0;
}
