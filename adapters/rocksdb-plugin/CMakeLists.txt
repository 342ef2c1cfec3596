# For `cmake -DROCKSDB_PLUGINS=fusekv`, with links to these files in RocksDB's plugin/fusekv.

# RocksDB takes only a list of libraries from a plugin, so Cargo runs as CMake configures.
get_filename_component(this_file "${CMAKE_CURRENT_LIST_FILE}" REALPATH)
get_filename_component(folder "${this_file}" DIRECTORY)
execute_process(COMMAND "${folder}/../static-library" fusekv-rocksdb-plugin
                OUTPUT_VARIABLE archive OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "Cargo could not build the Rust half of the fusekv plugin. "
                      "Link its files, do not copy them")
endif()

set(fusekv_SOURCES cpp/policy.cc cpp/registration.cc cpp/stand_in.cc cpp/wrap.cc PARENT_SCOPE)
set(fusekv_HEADERS include/fusekv_rocksdb.h PARENT_SCOPE)
# Any flag keeps the sources out of a unity build, where RocksDB's own definitions of the
# interfaces in filter_bits.h would meet ours.
set(fusekv_COMPILE_FLAGS -DFUSEKV_IN_TREE PARENT_SCOPE)
set(fusekv_LIBS "${archive}" ${CMAKE_DL_LIBS} -Wl,--wrap=_ZN7rocksdb20NewBloomFilterPolicyEdb
    PARENT_SCOPE)
