// libfusekv_rocksdb.so: finds the RocksDB that the program has loaded and, if it is the one that
// the plugin was built for, loads the policy beside it.
//
// It links neither RocksDB nor libstdc++. If it did, preloading it would put a second RocksDB into
// a program that has another, and one into every shell that inherits LD_PRELOAD. So it knows
// RocksDB's functions by their linker names alone.

#include <dlfcn.h>
#include <pthread.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "../include/fusekv_rocksdb.h"
#include "libraries.h"

// NewBloomFilterPolicy, and FilterPolicy::CreateFromString under each ABI of std::string.
#define NEW_BLOOM "_ZN7rocksdb20NewBloomFilterPolicyEdb"
#define FROM_STRING "_ZN7rocksdb12FilterPolicy16CreateFromStringERKNS_13ConfigOptionsERK"
#define FROM_NEW_STRING \
  FROM_STRING "NSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEEPSt10shared_ptrIKS0_E"
#define FROM_OLD_STRING FROM_STRING "SsPSt10shared_ptrIKS0_E"

namespace fusekv {

// A class that RocksDB returns. Like any with a destructor, it is built where the caller points,
// so a function can pass it on without knowing it. libstdc++'s strings start with their text.
struct Returned {
  ~Returned() {}
  const char* text;
  void* rest[3];
};

namespace {

constexpr char kPolicyLibrary[] = "libfusekv_rocksdb_policy.so";
// GetRocksVersionAsString, under the new ABI and the old. With libc++ it has the second name too.
constexpr char kNewVersion[] = "_ZN7rocksdb23GetRocksVersionAsStringB5cxx11Eb";
constexpr char kUntaggedVersion[] = "_ZN7rocksdb23GetRocksVersionAsStringEb";

using StandIn = const void* (*)(const void* bloom, double bits_per_key);

template <typename Function>
Function Find(void* library, const char* name) {
  return reinterpret_cast<Function>(dlsym(library, name));
}

// Whether the library that holds `function` takes libstdc++'s old strings. The search may also end
// at our own definition, which says nothing.
bool HasOldStrings(void* library, const void* function) {
  Dl_info holder, definer;
  const void* from_string = dlsym(library, FROM_OLD_STRING);
  return from_string != nullptr && dladdr(from_string, &definer) != 0 &&
         dladdr(function, &holder) != 0 && definer.dli_fbase == holder.dli_fbase;
}

// The RocksDB that this process met first. The plugin serves no other.
class Host {
 public:
  // Returns null unless the policy is registered with the RocksDB that holds `function`.
  StandIn Attach(const void* function) {
    Dl_info library;
    if (dladdr(function, &library) == 0) return nullptr;
    pthread_mutex_lock(&mutex_);
    if (base_ == nullptr) {
      base_ = library.dli_fbase;
      Load(library.dli_fname);
    } else if (base_ != library.dli_fbase && !met_another_) {
      met_another_ = true;
      std::fprintf(stderr, "fusekv: no fuse filters in %s, this process's second RocksDB\n",
                   library.dli_fname);
    }
    const StandIn stand_in = base_ == library.dli_fbase ? stand_in_ : nullptr;
    pthread_mutex_unlock(&mutex_);
    return stand_in;
  }

  const char* Refusal() {
    pthread_mutex_lock(&mutex_);
    const char* refusal = base_ == nullptr ? "no RocksDB is loaded as a shared library" : refusal_;
    if (stand_in_ != nullptr) refusal = nullptr;
    pthread_mutex_unlock(&mutex_);
    return refusal;
  }

 private:
  void Load(const char* path) {
    // This also runs RocksDB's constructors, if ours came first.
    void* rocksdb = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    // The program cannot be opened by name, and RTLD_DEFAULT would search this library first.
    void* program = dlopen(nullptr, RTLD_LAZY);
    if (rocksdb == nullptr) rocksdb = program;
    const bool is_tagged = dlsym(rocksdb, kNewVersion) != nullptr;
    const char* name = is_tagged ? kNewVersion : kUntaggedVersion;
    const auto version = Find<Returned (*)(bool)>(rocksdb, name);
    if (version == nullptr) return Refuse(path, "it does not export its version", "");
    if (!is_tagged && !HasOldStrings(rocksdb, reinterpret_cast<void*>(version))) {
      return Refuse(path, "it was not built with libstdc++", "");
    }
    const bool is_global = version == Find<decltype(version)>(program, name);
    const Returned found = version(/*with_patch=*/true);
    if (std::strcmp(found.text, FUSEKV_ROCKSDB_VERSION) != 0) {
      return Refuse(path, "it is RocksDB ", found.text);
    }

    const char* error = nullptr;
    void* policy =
        is_global ? dlopen(kPolicyLibrary, RTLD_NOW) : LoadBeside(path, kPolicyLibrary, &error);
    if (policy == nullptr) {
      return Refuse(path, "the policy does not load: ", is_global ? dlerror() : error);
    }
    if (const char* refusal = Find<const char* (*)()>(policy, "fusekv_rocksdb_start")()) {
      return Refuse(path, refusal, "");
    }
    stand_in_ = Find<StandIn>(policy, "fusekv_rocksdb_stand_in");
  }

  void Refuse(const char* path, const char* reason, const char* detail) {
    std::snprintf(refusal_, sizeof refusal_, "the plugin for RocksDB %s refuses %s: %s%s",
                  FUSEKV_ROCKSDB_VERSION, path, reason, detail);
    std::fprintf(stderr, "fusekv: %s. Fuse filters are off.\n", refusal_);
  }

  pthread_mutex_t mutex_ = PTHREAD_MUTEX_INITIALIZER;
  const void* base_ = nullptr;
  StandIn stand_in_ = nullptr;
  bool met_another_ = false;
  char refusal_[2048] = {};
};

Host host;

// What the code at `caller` would have called without this library: the next definition in the
// global scope, or else one in the caller's own.
template <typename Function>
Function Real(Function ours, const char* name, const void* caller) {
  Function real = Find<Function>(RTLD_NEXT, name);
  Dl_info library;
  if (real == nullptr && dladdr(caller, &library) != 0) {
    real = Find<Function>(dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD), name);
  }
  // After a tail call, `caller` is in a library that may know nothing of RocksDB.
  if (real == nullptr || real == ours) {
    real = reinterpret_cast<Function>(FindAnywhere(name, reinterpret_cast<void*>(ours)));
  }
  if (real == nullptr) {
    std::fprintf(stderr, "fusekv: the program calls %s, but has not loaded RocksDB\n", name);
    std::abort();
  }
  return real;
}

// Covers a RocksDB that was loaded with the program. Later ones announce themselves below.
__attribute__((constructor)) void AttachAtStart() {
  if (void* function = dlsym(RTLD_DEFAULT, "_ZN7rocksdb21NewRibbonFilterPolicyEdi")) {
    host.Attach(function);
  }
}

}  // namespace

const void* NewBloom(double bits_per_key, bool ignored) __asm__(NEW_BLOOM);
Returned FromNewString(const void* config, const void* id, void* policy) __asm__(FROM_NEW_STRING);
Returned FromOldString(const void* config, const void* id, void* policy) __asm__(FROM_OLD_STRING);

const void* NewBloom(double bits_per_key, bool ignored) {
  const auto real = Real(NewBloom, NEW_BLOOM, __builtin_return_address(0));
  const StandIn stand_in = host.Attach(reinterpret_cast<void*>(real));
  const void* bloom = real(bits_per_key, ignored);
  return stand_in == nullptr ? bloom : stand_in(bloom, bits_per_key);
}

Returned FromNewString(const void* config, const void* id, void* policy) {
  const auto real = Real(FromNewString, FROM_NEW_STRING, __builtin_return_address(0));
  host.Attach(reinterpret_cast<void*>(real));
  return real(config, id, policy);
}

Returned FromOldString(const void* config, const void* id, void* policy) {
  const auto real = Real(FromOldString, FROM_OLD_STRING, __builtin_return_address(0));
  host.Attach(reinterpret_cast<void*>(real));
  return real(config, id, policy);
}

}  // namespace fusekv

const char* fusekv_rocksdb_register() {
  fusekv::AttachAtStart();
  return fusekv::host.Refusal();
}
