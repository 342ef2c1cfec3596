#include "libraries.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstddef>
#include <cstdio>
#include <cstring>

// This library's own ELF header, which the linker defines.
extern "C" __attribute__((visibility("hidden"))) const ElfW(Ehdr) __ehdr_start;

namespace fusekv {
namespace {

// A shared library with no code, which only needs two others. Libraries that are loaded as the
// needs of one see each other's symbols, and nothing else sees them.
struct Bridge {
  Bridge() {
    header.e_entry = header.e_shoff = header.e_shnum = header.e_shstrndx = 0;
    header.e_phoff = offsetof(Bridge, segments);
    header.e_phnum = 3;
    Describe(0, PT_LOAD, 0, sizeof(Bridge), static_cast<size_t>(getpagesize()));
    Describe(1, PT_DYNAMIC, offsetof(Bridge, dynamic), sizeof dynamic, alignof(ElfW(Dyn)));
    // Without this one, the stacks would be made executable.
    Describe(2, PT_GNU_STACK, 0, 0, 0);
  }

  void Describe(int index, ElfW(Word) type, size_t offset, size_t bytes, size_t alignment) {
    ElfW(Phdr) & segment = segments[index];
    segment.p_type = type;
    segment.p_flags = PF_R | PF_W;
    segment.p_offset = segment.p_vaddr = offset;
    segment.p_filesz = segment.p_memsz = bytes;
    segment.p_align = alignment;
  }

  ElfW(Ehdr) header = __ehdr_start;
  ElfW(Phdr) segments[3] = {};
  ElfW(Dyn) dynamic[5] = {
    {DT_NEEDED, {0}},
    {DT_NEEDED, {sizeof needs[0]}},
    {DT_STRTAB, {offsetof(Bridge, needs)}},
    {DT_SYMTAB, {offsetof(Bridge, no_symbol)}},
    {DT_NULL, {0}}
  };
  ElfW(Sym) no_symbol = {};
  char needs[2][PATH_MAX + NAME_MAX + 1] = {};
};

// The linker is locked while it lists libraries, so each is looked into only afterwards.
struct NthLibrary {
  static int Visit(dl_phdr_info* library, size_t, void* self) {
    auto& nth = *static_cast<NthLibrary*>(self);
    if (nth.to_skip-- > 0) return 0;
    std::snprintf(nth.path, sizeof nth.path, "%s", library->dlpi_name);
    return 1;
  }

  int to_skip;
  char path[PATH_MAX];
};

}  // namespace

void* FindAnywhere(const char* name, const void* except) {
  for (int index = 0;; ++index) {
    NthLibrary nth{index, {}};
    if (dl_iterate_phdr(NthLibrary::Visit, &nth) == 0) return nullptr;
    void* library = dlopen(nth.path, RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) continue;
    void* found = dlsym(library, name);
    if (found != nullptr && found != except) return found;
    dlclose(library);
  }
}

void* LoadBeside(const char* host, const char* name, const char** error) {
  Dl_info unused;
  void* self = nullptr;
  char folder[PATH_MAX] = ".";
  if (dladdr1(&__ehdr_start, &unused, &self, RTLD_DL_LINKMAP) != 0) {
    dlinfo(self, RTLD_DI_ORIGIN, folder);
  }
  Bridge bridge;
  std::snprintf(bridge.needs[0], sizeof bridge.needs[0], "%s/%s", folder, name);
  std::snprintf(bridge.needs[1], sizeof bridge.needs[1], "%s", host);

  // The file stays open: the linker would take a later one with its number for this library.
  const int file = memfd_create("fusekv", MFD_CLOEXEC);
  if (file < 0 || write(file, &bridge, sizeof bridge) != sizeof bridge) {
    *error = std::strerror(errno);
    return nullptr;
  }
  char path[32];
  std::snprintf(path, sizeof path, "/proc/self/fd/%d", file);
  void* loaded = dlopen(path, RTLD_NOW);
  *error = dlerror();
  return loaded;
}

}  // namespace fusekv
