//! What the targets share. Their logic is in `engine/src/fuzzing`, beside the parsers.

use std::path::Path;

/// Writes a target's valid inputs into the folder that `FUSEKV_CORPUS` names, before the fuzzer
/// reads it.
pub fn plant(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(corpus) = std::env::var_os("FUSEKV_CORPUS") else { return };
    for (number, seed) in seeds().iter().enumerate() {
        let path = Path::new(&corpus).join(format!("seed-{number}"));
        std::fs::write(path, seed).expect("the corpus folder takes files");
    }
}
