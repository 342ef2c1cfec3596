//! Files that this code once wrote. It must still read them, and still write the same bytes.
//!
//! A failure here is a change of format: see `docs/formats.md`. To write the files anew:
//! `FUSEKV_WRITE_GOLDEN=1 cargo test -p fusekv --features zstd --test golden`
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod filters;
mod format_2;
mod stores;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

fn is_writing() -> bool {
    std::env::var_os("FUSEKV_WRITE_GOLDEN").is_some()
}

fn path_of(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/files").join(name)
}

/// The path of a golden file, for which today's code writes `fresh`.
fn golden(name: &str, fresh: &[u8]) -> PathBuf {
    let path = path_of(name);
    if is_writing() {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, fresh).unwrap();
    }
    path
}

#[track_caller]
fn assert_same_bytes(path: &Path, fresh: &[u8]) {
    let stored = fs::read(path).unwrap();
    let same = stored.iter().zip(fresh).take_while(|(a, b)| a == b).count();
    assert!(stored == fresh, "{} is now written differently from offset {same}", path.display());
}

fn key(number: usize) -> String {
    format!("key{number:05}")
}
