/* What `build` asks of a RocksDB library, by loading it.
 *
 *   probe JNI_LIBRARY      prints the version of RocksJava
 *   probe LIBRARY PLUGIN   fails unless the plugin accepts the library */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

static void* check(void* found) {
  if (found == NULL) {
    fprintf(stderr, "%s\n", dlerror());
    exit(1);
  }
  return found;
}

int main(int argc, char** argv) {
  void* rocksdb = check(dlopen(argv[1], RTLD_LAZY | RTLD_GLOBAL));
  if (argc > 2) {
    void* plugin = check(dlopen(argv[2], RTLD_NOW));
    const char* (*refusal)(void) = check(dlsym(plugin, "fusekv_rocksdb_register"));
    return refusal() != NULL;
  }
  /* It uses neither the JVM nor the class. */
  int (*version)(void*, void*) = check(dlsym(rocksdb, "Java_org_rocksdb_RocksDB_version"));
  const int packed = version(NULL, NULL);
  printf("%d.%d.%d\n", packed >> 16, (packed >> 8) & 255, packed & 255);
  return 0;
}
