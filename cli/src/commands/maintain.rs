//! `verify`, `compact` and `checkpoint`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use fusekv::{Db, Error};

use crate::flags::{FilterFlag, MemoryFlag, StoreFlags, check_new_path, open_keyspace};
use crate::progress::Progress;
use crate::text::{count, size};

/// Check every byte of a store, and change none
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits with 2 on any damage; `fusekv salvage` then copies what is readable.

Example:
  fusekv verify data")]
pub(super) struct Verify {
    /// The store's folder
    dir: PathBuf,
    #[command(flatten)]
    memory: MemoryFlag,
}

impl Verify {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let progress = Progress::spinner("verifying");
        let report = match fusekv::verify(&self.dir, &self.memory.options()) {
            Err(damage @ Error::Corruption { .. }) => {
                bail!("{damage}\n`fusekv salvage` copies what is readable into a new store")
            }
            result => result?,
        };
        drop(progress);
        let (tables, entries) =
            (count(report.tables as u64, "table"), count(report.entries, "entry"));
        Ok(writeln!(
            out,
            "ok: the manifest, the logs and {tables} ({entries}, {})",
            size(report.bytes)
        )?)
    }
}

/// Merge a store's tables, dropping overwritten and deleted entries
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv compact data
  fusekv compact data --keyspace users --filter fuse-ring")]
pub(super) struct Compact {
    #[command(flatten)]
    store: StoreFlags,
    /// Only this keyspace [default: all]
    #[arg(long, value_name = "NAME")]
    keyspace: Option<String>,
    #[command(flatten)]
    filter: FilterFlag,
}

impl Compact {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let progress = Progress::spinner("compacting");
        let db = self.store.open_to_write()?;
        let before = describe_tables(&db);
        for name in self.keyspace.map_or_else(|| db.keyspace_names(), |name| vec![name]) {
            open_keyspace(&db, &name)?;
            self.filter.apply(&db, &name)?.compact()?;
        }
        let after = describe_tables(&db);
        db.close()?;
        drop(progress);
        Ok(writeln!(out, "compacted {before} into {after}")?)
    }
}

fn describe_tables(db: &Db) -> String {
    let stats = db.stats();
    format!("{} ({})", count(stats.tables as u64, "table"), size(stats.table_bytes))
}

/// Make a copy of a store that opens on its own, by hard links where possible
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv checkpoint data backup")]
pub(super) struct Checkpoint {
    #[command(flatten)]
    store: StoreFlags,
    /// The folder to create
    dest: PathBuf,
}

impl Checkpoint {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        check_new_path(&self.dest)?;
        let progress = Progress::spinner("copying");
        self.store.open_to_read()?.checkpoint(&self.dest)?;
        drop(progress);
        Ok(writeln!(out, "made the checkpoint {}", self.dest.display())?)
    }
}
