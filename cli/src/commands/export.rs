//! `export`.

use std::io::Write;

use anyhow::{Result, ensure};
use fusekv::ReadOptions;

use crate::flags::{KeyspaceFlag, StoreFlags};
use crate::format::Format;
use crate::output::EntryWriter;
use crate::progress::{Progress, make_way_for_results, warn};
use crate::text::{Spelling, count};

/// Print a keyspace in a form that `import` reads back byte for byte
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv export data > data.csv
  fusekv export data --format jsonl | gzip > data.jsonl.gz")]
pub(super) struct Export {
    #[command(flatten)]
    store: StoreFlags,
    /// The format to write
    #[arg(long, default_value = "csv", ignore_case = true)]
    format: Format,
    /// Put an apostrophe before cells that a spreadsheet would run as formulas
    #[arg(long)]
    spreadsheet: bool,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    spelling: Spelling,
}

impl Export {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        ensure!(
            self.format.is_table() || !self.spreadsheet,
            "--spreadsheet needs --format csv or tsv"
        );
        let db = self.store.open_to_inspect()?;
        let keyspace = self.keyspace.open(&db)?;
        let stats = db.stats();
        let own = stats.keyspaces.iter().filter(|stats| stats.name == keyspace.name());
        let may_expire = own.clone().any(|stats| stats.has_expiring_entries);
        let at_most = own.flat_map(|stats| &stats.levels).map(|level| level.entries).sum();

        make_way_for_results();
        let progress = Progress::steps("exporting", at_most);
        let mut writer = EntryWriter::new(out, self.format, self.spelling, self.spreadsheet)?;
        let entries = keyspace.reader(ReadOptions::default().fill_cache(false)).iter();
        for (done, entry) in (0..).zip(entries) {
            let (key, value) = entry?;
            writer.write(&key, &value)?;
            progress.count(done);
        }
        let formulas = writer.finish()?;
        if formulas > 0 {
            let cells = count(formulas, "cell");
            warn(format_args!(
                "a spreadsheet would run {cells} of this file as a formula; --spreadsheet keeps such cells text"
            ));
        }
        if may_expire {
            warn(format_args!(
                "the keyspace has entries that expire, and this file does not say when; a checkpoint keeps that"
            ));
        }
        self.keyspace.warn_of_others(&db);
        Ok(())
    }
}
