//! Finds the files in a folder that have the same contents.
//!
//! `cargo run --example dedup -- [FOLDER [INDEX]]`
//!
//! With INDEX, the index is kept in that folder, and the next run reads only the files that have
//! changed. With no arguments it looks at a few sample files.

mod index;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use crate::index::{Index, Result};

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("dedup: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let temporary_index = scratch.path().join("index");
    let arguments: Vec<PathBuf> = env::args_os().skip(1).map(PathBuf::from).collect();
    let (folder, index_dir) = match &arguments[..] {
        [] => (&write_samples(&scratch.path().join("samples"))?, &temporary_index),
        [folder] => (folder, &temporary_index),
        [folder, index_dir] => (folder, index_dir),
        _ => return Err("usage: dedup [FOLDER [INDEX]]".into()),
    };
    if !folder.is_dir() {
        return Err(format!("{} is not a folder", folder.display()).into());
    }

    let index = Index::open(index_dir)?;
    let changes = index.update(folder)?;
    for problem in &changes.problems {
        eprintln!("skipped {problem}");
    }
    let mut out = io::stdout().lock();
    let mut spare_bytes = 0;
    for group in index.duplicates()? {
        writeln!(out, "{} bytes each: {}", group.size, group.paths.join(", "))?;
        spare_bytes += group.size * (group.paths.len() as u64 - 1);
    }
    writeln!(
        out,
        "Read {} files, {} of them with new contents; {} were unchanged and {} are gone.",
        changes.read, changes.new_contents, changes.unchanged, changes.removed
    )?;
    writeln!(out, "Copies take {spare_bytes} bytes.")?;
    index.close()
}

fn write_samples(folder: &Path) -> Result<PathBuf> {
    fs::create_dir_all(folder.join("backup"))?;
    for (name, contents) in [
        ("notes.txt", "buy milk"),
        ("report.txt", "all is well"),
        ("report (1).txt", "all is well"),
        ("backup/notes.txt", "buy bread"),
        ("backup/report.txt", "all is well"),
    ] {
        fs::write(folder.join(name), contents)?;
    }
    Ok(folder.to_owned())
}
