//! Copies what is readable of a damaged store into a new one.

mod blocks;
mod copy;
mod entries;
mod foreign;
mod logs;
mod plan;
mod report;
mod source;
mod table_plan;

use std::path::Path;

use self::plan::Plan;
pub use self::report::{Loss, SalvageReport};
use self::source::Source;
use crate::error::Result;
use crate::fs::Folder;
use crate::options::Options;
use crate::versions::new_store::write_new_store;

/// Copies the newest readable value of every key into a new store at `destination`, a new or empty
/// folder. It changes nothing at `path`, which no writer may have open.
///
/// A damaged data block loses the keys between its neighbours, and a missing table those of its
/// range. A damaged filter, index or footer loses nothing by itself. A lost record of a log or the
/// manifest could have touched any key, so every keyspace is then reported whole. The records after
/// it are still used, and what cannot be traced to a keyspace goes into one named `lost+found`.
/// A keyspace that only the lost record named is missing from the report.
///
/// A manifest that belongs to another store counts as a missing one. Merge operands and expiry
/// times are copied as they are.
///
/// Of `options`, only the file system and the policies and extractors count.
pub fn salvage(
    path: impl AsRef<Path>,
    destination: impl AsRef<Path>,
    options: &Options,
) -> Result<SalvageReport> {
    let source = Source::lock(Folder::new(options.fs.clone(), path.as_ref())?)?;
    let plan = Plan::new(&source)?;

    let folder = Folder::new(options.fs.clone(), destination.as_ref())?;
    write_new_store(folder, |folder, catalog| copy::fill(&source, plan, folder, catalog, options))
}
