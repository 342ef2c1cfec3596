//! Compiles the C++ against the headers of the RocksDB that `librocksdb-sys` wraps.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// The release inside the pinned `librocksdb-sys`.
const ROCKSDB_VERSION: &str = "11.8.1";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");

    if let Some(lib_dir) = env::var_os("ROCKSDB_LIB_DIR").map(PathBuf::from) {
        check_prebuilt_version(&lib_dir)?;
        // Cargo applies this to our own tests and examples only; the README tells users theirs.
        if env::var_os("CARGO_CFG_UNIX").is_some() {
            println!("cargo::rustc-link-arg=-Wl,-rpath,{}", lib_dir.display());
        }
    }

    let plugin = PathBuf::from(env::var("DEP_FUSEKV_ROCKSDB_PLUGIN_CPP")?);
    let mut sources = vec![plugin.join("policy.cc"), plugin.join("registration.cc")];
    if cfg!(feature = "copy") {
        sources.push("src/copy/key_order.cc".into());
    }
    if cfg!(feature = "command") {
        sources.push("src/bin/fusekv-rocksdb/advise/inspect.cc".into());
    }
    for path in sources.iter().chain([&plugin]) {
        println!("cargo::rerun-if-changed={}", path.display());
    }
    cc::Build::new()
        .cpp(true)
        .std("c++20")
        .define("NDEBUG", None)
        // A class without type information links against a RocksDB built with it or without.
        .flag_if_supported("-fno-rtti")
        .debug(false)
        .extra_warnings(false)
        .include(Path::new(&env::var("DEP_ROCKSDB_CARGO_MANIFEST_DIR")?).join("rocksdb/include"))
        .include(plugin)
        .files(sources)
        .try_compile("fusekv_rocksdb_cpp")?;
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
