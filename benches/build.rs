//! Compiles the shim around RocksDB's Ribbon filter, and puts a prebuilt RocksDB's folder on the
//! rpath, so that its own libstdc++ is the one loaded.

use std::env;
use std::path::PathBuf;

const RIBBON_SHIM: &str = "src/bin/filters/ribbon.cc";

fn main() -> Result<(), env::VarError> {
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");
    if let Ok(folder) = env::var("ROCKSDB_LIB_DIR") {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{folder}");
    }

    println!("cargo::rerun-if-changed={RIBBON_SHIM}");
    let source = PathBuf::from(env::var("DEP_ROCKSDB_CARGO_MANIFEST_DIR")?).join("rocksdb");
    cc::Build::new()
        .cpp(true)
        .std("c++20")
        .define("NDEBUG", None)
        .includes([source.join("include"), source])
        .warnings(false)
        .file(RIBBON_SHIM)
        .compile("ribbon_shim");
    Ok(())
}
