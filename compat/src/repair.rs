//! Repair in place and destruction. The engine salvages into a new folder, so a repair then swaps
//! the files, in steps that a second call takes up after a crash.

use std::fmt::Write;
use std::fs;
use std::io::ErrorKind::{NotFound, WouldBlock};
use std::path::{Path, PathBuf};

use fusekv::fs::{FileSystem, LockMode, RealFileSystem};
use fusekv::{Db, SalvageReport};

use crate::error::{Error, IoContext, Result};
use crate::folder::{self, INSTALLING, MANIFEST, REPAIRED};

/// A copy that is not yet whole.
const COPYING: &str = "repair.tmp";
/// Where the damaged files go, in a numbered folder for each repair.
const LOST: &str = "lost";
const REPORT: &str = "LOSSES.txt";

pub(crate) fn repair(path: &Path, options: &fusekv::Options) -> Result<()> {
    folder::refuse_rocksdb(path)?;
    let writers_kept_out = lock(path, LockMode::Shared)?;
    let [copying, repaired, installing] = [COPYING, REPAIRED, INSTALLING].map(|it| path.join(it));
    if !repaired.exists() && !installing.exists() {
        remove_folder(&copying)?;
        if !folder::holds_store(path)? {
            // RocksDB's repair of nothing leaves an empty database, which programs then open.
            drop(writers_kept_out);
            return Ok(Db::open(path, options.clone().create_beside_other_files(true))?.close()?);
        }
        match fusekv::verify(path, options) {
            Err(fusekv::Error::Corruption { .. }) => {}
            verified => return Ok(verified.map(drop)?),
        }
        let report = fusekv::salvage(path, &copying, options)?;
        let report_path = copying.join(REPORT);
        fs::write(&report_path, describe(&report)).context("write", &report_path)?;
        rename(&copying, &repaired)?;
    }
    if repaired.exists() {
        let lost = new_lost_folder(path)?;
        move_store(path, &lost)?;
        if repaired.join(REPORT).exists() {
            rename(&repaired.join(REPORT), &lost.join(REPORT))?;
        }
        rename(&repaired, &installing)?;
    }
    move_store(&installing, path)?;
    remove_folder(&installing)?;
    sync(path)
}

pub(crate) fn destroy(path: &Path) -> Result<()> {
    folder::refuse_rocksdb(path)?;
    let copies = [COPYING, REPAIRED, INSTALLING].map(|name| path.join(name));
    if copies.iter().any(|copy| copy.exists()) {
        let _repairs_kept_out = lock(path, LockMode::Exclusive)?;
        copies.iter().try_for_each(|copy| remove_folder(copy))?;
    }
    Ok(fusekv::destroy(path, &fusekv::Options::default())?)
}

/// `None` if there is no lock file, and so no writer.
fn lock(path: &Path, mode: LockMode) -> Result<Option<impl Sized>> {
    match RealFileSystem.lock(&path.join("LOCK"), mode) {
        Err(error) if error.kind() == WouldBlock => Err(Error::in_use(path)),
        Err(error) if error.kind() == NotFound => Ok(None),
        locked => locked.map(Some).context("lock", path),
    }
}

fn describe(report: &SalvageReport) -> String {
    let mut text = format!("The repair kept {} keys.\n", report.entries);
    for loss in &report.losses {
        let end = loss.end.as_ref().map(|end| format!("\"{}\"", end.escape_ascii()));
        let _ = writeln!(
            text,
            "In {:?}, keys from \"{}\" to {} may be missing or out of date: {}",
            loss.keyspace,
            loss.start.escape_ascii(),
            end.as_deref().unwrap_or("the end"),
            loss.cause
        );
    }
    text
}

fn new_lost_folder(path: &Path) -> Result<PathBuf> {
    let lost = path.join(LOST);
    let numbers = folder::list(&lost)?.into_iter().filter_map(|it| it.to_str()?.parse().ok());
    let folder = lost.join(numbers.max().map_or(1, |last: u32| u64::from(last) + 1).to_string());
    fs::create_dir_all(&folder).context("create", &folder)?;
    sync(&lost).map(|()| folder)
}

/// The manifest goes last, so that it never arrives without its tables.
fn move_store(from: &Path, to: &Path) -> Result<()> {
    let mut names = folder::list(from)?;
    names.retain(folder::is_store_file);
    names.sort_by_key(|name| name == MANIFEST);
    for name in names {
        let source = from.join(&name);
        fs::rename(&source, to.join(&name)).context("move", &source)?;
    }
    sync(to).and_then(|()| sync(from))
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).context("move", from)?;
    to.parent().map_or(Ok(()), sync)
}

fn remove_folder(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == NotFound => Ok(()),
        removed => removed.context("remove", path),
    }
}

fn sync(folder: &Path) -> Result<()> {
    RealFileSystem.sync_dir(folder).context("sync", folder)
}
