//! Tells the crates that have RocksDB's headers where the C++ half of the policy is.

fn main() -> Result<(), std::env::VarError> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::metadata=cpp={}/cpp", std::env::var("CARGO_MANIFEST_DIR")?);
    Ok(())
}
