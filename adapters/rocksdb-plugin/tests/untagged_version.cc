// Stands in for a RocksDB whose version function has no ABI tag: one built with libc++ or, with
// OLD_STRINGS, with libstdc++'s old strings. It is a library or a program.

namespace rocksdb {

struct String {
  ~String() {}
#ifdef OLD_STRINGS
  const char* text = "1.2.3";
#else
  // A short string holds its doubled length and its text, where libstdc++ has a pointer.
  char bytes[24] = "\0121.2.3";
#endif
};

String GetRocksVersionAsString(bool) { return {}; }

// The plugin finds a RocksDB by this.
void* NewRibbonFilterPolicy(double, int) { return nullptr; }

#ifdef OLD_STRINGS
void CreateFromString() __asm__(
    "_ZN7rocksdb12FilterPolicy16CreateFromStringERKNS_13ConfigOptionsERKSsPSt10shared_ptrIKS0_E");
void CreateFromString() {}
#endif

}  // namespace rocksdb

int main() {}
