//! Lets the test find a prebuilt RocksDB when it runs.

fn main() {
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");
    if let Ok(prebuilt) = std::env::var("ROCKSDB_LIB_DIR") {
        println!("cargo::rustc-link-arg-tests=-Wl,-rpath,{prebuilt}");
    }
}
