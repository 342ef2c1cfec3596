//! `import`: sorts the rows, writes them as tables, and hands the store all of them at once.

mod target;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fusekv::table::{TableOptions, TableWriter};

use crate::flags::{FilterFlag, KeyspaceFlag, StoreFlags};
use crate::input::{EntryFlags, read_entries};
use crate::progress::{Progress, warn};
use crate::sort::Sorter;
use crate::text::count;
use target::Target;

/// Small enough to sort near the cache, and large enough for two gigabytes to need one merge.
const SORT_BYTES: usize = 32 << 20;
const TABLE_BYTES: u64 = 32 << 20;

/// Load a CSV, TSV, JSON or ldb file: all of it, or nothing
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Creates the store and the keyspace if need be. The last of repeated keys wins.

Examples:
  fusekv import data users.csv --key id --value email
  fusekv import data pairs.tsv.gz --no-header
  fusekv import data map.json --pairs
  fusekv import data ids.txt --keys-only --no-header
  ldb --db=rocks scan --hex | fusekv import data - --format ldb"
)]
pub(super) struct Import {
    #[command(flatten)]
    store: StoreFlags,
    /// The file, which may be gzipped, or - for stdin
    file: PathBuf,
    #[command(flatten)]
    entries: EntryFlags,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    filter: FilterFlag,
    /// Where to sort, with room for twice the data [default: beside the store]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
}

impl Import {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let target = Target::prepare(&self)?;
        let mut sorter = Sorter::new(target.scratch(), self.store.memtable.unwrap_or(SORT_BYTES));
        let mut rows = 0;
        read_entries(&self.file, &self.entries, |entry| {
            rows += 1;
            sorter.push(&entry.key, &entry.value)
        })?;

        let progress = Progress::steps("writing tables", rows);
        let mut tables = Tables::new(target.scratch(), target.table_options());
        let mut keys = 0;
        sorter.drain(|key, value| {
            keys += 1;
            progress.count(keys);
            tables.put(key, value)
        })?;
        let paths = tables.finish()?;
        drop(progress);

        let progress = Progress::spinner("adding the tables to the store");
        target.ingest(&paths)?;
        drop(progress);

        if rows == 0 && self.file == Path::new("-") {
            warn("the input holds no rows: did the command that feeds stdin fail?");
        } else if rows == 0 {
            warn("the input holds no rows");
        }
        write!(out, "imported {}", count(rows, "row"))?;
        if keys < rows {
            write!(
                out,
                " with {}; the last of each repeated key won",
                count(keys, "distinct key")
            )?;
        }
        Ok(writeln!(out)?)
    }
}

/// Cuts ascending entries into tables.
struct Tables<'a> {
    folder: &'a Path,
    options: &'a TableOptions,
    paths: Vec<PathBuf>,
    current: Option<TableWriter>,
}

impl<'a> Tables<'a> {
    fn new(folder: &'a Path, options: &'a TableOptions) -> Self {
        Self { folder, options, paths: Vec::new(), current: None }
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let writer = match &mut self.current {
            Some(writer) => writer,
            none => {
                let path = self.folder.join(format!("{}.sst", self.paths.len()));
                let writer = TableWriter::create(&path, self.options)?;
                self.paths.push(path);
                none.insert(writer)
            }
        };
        writer.put(key, value)?;
        if writer.file_size() >= TABLE_BYTES {
            self.end_table()?;
        }
        Ok(())
    }

    fn end_table(&mut self) -> Result<()> {
        self.current.take().map(TableWriter::finish).transpose()?;
        Ok(())
    }

    fn finish(mut self) -> Result<Vec<PathBuf>> {
        self.end_table()?;
        Ok(self.paths)
    }
}
