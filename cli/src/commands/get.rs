//! `get`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::Outcome;
use crate::flags::{KeyspaceFlag, StoreFlags};
use crate::input::KeyList;
use crate::text::check_key_length;

/// Print a key's value, or look up a list of keys
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits with 1 if no key is found.

Examples:
  fusekv get data greeting
  fusekv get data --keys-from wanted.txt")]
pub(super) struct Get {
    #[command(flatten)]
    store: StoreFlags,
    /// The key
    #[arg(allow_negative_numbers = true, required_unless_present = "keys_from", conflicts_with_all = ["keys_from", "encoding", "verbatim"])]
    key: Option<OsString>,
    /// A file with one key per line, or - for stdin. Prints `key TAB value` for those found
    #[arg(long, value_name = "FILE")]
    keys_from: Option<PathBuf>,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    keys: KeyList,
}

impl Get {
    pub(super) fn run(self, out: &mut impl Write) -> Result<Outcome> {
        let spelling = self.keys.spelling;
        let db = self.store.open_to_inspect()?;
        let keyspace = self.keyspace.open(&db)?;
        let mut outcome = Outcome::NotFound;
        if let Some(key) = &self.key {
            let key = spelling.argument("key", key)?;
            check_key_length(key.len())?;
            if let Some(value) = keyspace.get(key)? {
                outcome = Outcome::Done;
                spelling.write_line(out, &value)?;
            }
        }
        if let Some(path) = &self.keys_from {
            crate::progress::make_way_for_results();
            self.keys.read(path, |key| {
                if let Some(value) = keyspace.get(key)? {
                    outcome = Outcome::Done;
                    spelling.write_entry(out, key, &value)?;
                }
                Ok(())
            })?;
        }
        Ok(outcome)
    }
}
