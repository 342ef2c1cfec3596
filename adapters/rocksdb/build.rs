//! Compiles the C++ shim against the headers of the RocksDB that `librocksdb-sys` wraps.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// The release inside the pinned `librocksdb-sys`.
const ROCKSDB_VERSION: &str = "11.8.1";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/shim.cc");
    println!("cargo::rerun-if-changed=src/copy/key_order.cc");
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");

    if let Some(lib_dir) = env::var_os("ROCKSDB_LIB_DIR").map(PathBuf::from) {
        check_prebuilt_version(&lib_dir)?;
        // Cargo applies this to our own tests and examples only; the README tells users theirs.
        if env::var_os("CARGO_CFG_UNIX").is_some() {
            println!("cargo::rustc-link-arg=-Wl,-rpath,{}", lib_dir.display());
        }
    }

    let sources = PathBuf::from(env::var("DEP_ROCKSDB_CARGO_MANIFEST_DIR")?).join("rocksdb");
    cc::Build::new()
        .cpp(true)
        .std("c++20")
        // RocksDB is built without assertions, and some of its classes change shape with them.
        .define("NDEBUG", None)
        .debug(false)
        .extra_warnings(false)
        .include(sources.join("include"))
        .include(sources)
        .file("src/shim.cc")
        .file("src/copy/key_order.cc")
        .try_compile("fusekv_rocksdb_shim")?;
    Ok(())
}

/// Names the cause of what would otherwise be a page of undefined symbols.
fn check_prebuilt_version(lib_dir: &Path) -> Result<(), String> {
    let shown = lib_dir.display();
    let entries = fs::read_dir(lib_dir).map_err(|e| format!("ROCKSDB_LIB_DIR={shown}: {e}"))?;
    let versions: Vec<String> = entries
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
        .filter_map(|name| Some(name.strip_prefix("librocksdb.so.")?.to_owned()))
        .collect();
    match versions.iter().max_by_key(|version| version.len()) {
        Some(found) if !versions.iter().any(|version| version == ROCKSDB_VERSION) => Err(format!(
            "ROCKSDB_LIB_DIR={shown} holds RocksDB {found}; fusekv-rocksdb needs {ROCKSDB_VERSION}"
        )),
        _ => Ok(()),
    }
}
