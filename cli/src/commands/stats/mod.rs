//! `stats`.

mod drawing;
mod summary;
mod usage;

use std::io::Write;

use anyhow::Result;

use crate::flags::{StoreFlags, open_keyspace};
use summary::Summary;

/// Draw the tree: each level's tables, bytes, filters and expected wasted reads; and where memory is
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv stats data
  fusekv stats data --memory 64MiB            how a limit is divided at the start
  fusekv stats data --filter-memory 8MiB      what a smaller budget would cost")]
pub(super) struct Stats {
    #[command(flatten)]
    store: StoreFlags,
    /// Only this keyspace [default: all]
    #[arg(long, value_name = "NAME")]
    keyspace: Option<String>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let db = self.store.open_to_inspect()?;
        let mut stats = db.stats();
        if let Some(name) = &self.keyspace {
            open_keyspace(&db, name)?;
            stats.keyspaces.retain(|keyspace| keyspace.name == *name);
            stats.levels = stats.keyspaces.iter().flat_map(|own| own.levels.clone()).collect();
        }
        let summary = Summary::new(&stats);
        if self.json {
            writeln!(out, "{}", serde_json::to_string_pretty(&summary)?)?;
        } else {
            drawing::draw(out, &summary)?;
        }
        Ok(())
    }
}
