//! Compiles the policy against the headers of the RocksDB that the program links.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let plugin = PathBuf::from(env::var("DEP_FUSEKV_ROCKSDB_PLUGIN_CPP")?);
    println!("cargo::rerun-if-changed={}", plugin.display());
    cc::Build::new()
        .cpp(true)
        .std("c++17")
        // RocksDB's later headers need it, and its earlier ones build with older compilers.
        .flag_if_supported("-std=c++20")
        .flag_if_supported("-fno-rtti")
        .define("NDEBUG", None)
        .debug(false)
        .warnings(false)
        .include(headers()?)
        .files(["policy.cc", "registration.cc"].map(|name| plugin.join(name)))
        .try_compile("fusekv_rocksdb_cpp")?;
    Ok(())
}

/// Those of a prebuilt library if there is one, and else those of the bundled sources.
fn headers() -> Result<PathBuf, Box<dyn Error>> {
    let folder = |name| {
        println!("cargo::rerun-if-env-changed={name}");
        env::var_os(name).map(PathBuf::from)
    };
    let (stated, libraries) = (folder("ROCKSDB_INCLUDE_DIR"), folder("ROCKSDB_LIB_DIR"));
    let prefixes = libraries.iter().flat_map(|libraries| libraries.ancestors().take(3));
    let installed = prefixes.map(|prefix| prefix.join("include"));
    let bundled = Path::new(&env::var("DEP_ROCKSDB_CARGO_MANIFEST_DIR")?).join("rocksdb/include");
    let mut folders =
        stated.into_iter().chain(installed).chain(folder("DEP_ROCKSDB_INCLUDE")).chain([bundled]);
    let found = folders.find(|folder| folder.join("rocksdb/version.h").exists());
    Ok(found.ok_or("RocksDB's headers were not found: set ROCKSDB_INCLUDE_DIR")?)
}
