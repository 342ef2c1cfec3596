//! What the fuzz targets in `fuzz/` run. It exists only under `--cfg fuzzing` and in tests.
//!
//! A fuzzer cannot guess a checksum, so each target computes them for its input. The parsers then
//! meet bytes that no damage would get to them, and must still neither panic, hang nor allocate
//! without bound.
#![allow(clippy::unwrap_used, reason = "a panic is how a target reports what it found")]

pub mod block;
pub mod filter;
pub mod log;
pub mod manifest;
mod store;
pub mod table;
#[cfg(test)]
mod tests;

/// Splits an input into pieces, and is as long as the checksum that it may stand for.
const MARK: &[u8; 4] = b"\xf7SUM";

fn pieces(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.array_windows().position(|window| window == MARK);
        rest = end.map(|end| &bytes[end + MARK.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}

/// Ascending keys with shared prefixes.
fn sample_keys(count: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..count).map(|number| format!("key{number:04}").into_bytes())
}
