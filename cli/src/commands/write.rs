//! `put` and `delete`.

use std::ffi::OsString;

use anyhow::Result;

use crate::flags::{FilterFlag, KeyspaceFlag, StoreFlags};
use crate::text::{Spelling, check_key_length};

/// Set a key's value, creating the store and the keyspace if need be
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv put data greeting hello
  fusekv put data --hex 00ff cafe")]
pub(super) struct Put {
    #[command(flatten)]
    store: StoreFlags,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// Its value
    #[arg(allow_negative_numbers = true)]
    value: OsString,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    filter: FilterFlag,
    #[command(flatten)]
    spelling: Spelling,
}

impl Put {
    pub(super) fn run(self) -> Result<()> {
        let key = self.spelling.argument("key", &self.key)?;
        let value = self.spelling.argument("value", &self.value)?;
        check_key_length(key.len())?;
        let db = self.store.open_or_create()?;
        self.filter.apply(&db, self.keyspace.name())?.put(key, value)?;
        Ok(db.close()?)
    }
}

/// Remove a key, if it is there
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fusekv delete data greeting")]
pub(super) struct Delete {
    #[command(flatten)]
    store: StoreFlags,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    spelling: Spelling,
}

impl Delete {
    pub(super) fn run(self) -> Result<()> {
        let key = self.spelling.argument("key", &self.key)?;
        check_key_length(key.len())?;
        let db = self.store.open_to_write()?;
        self.keyspace.open(&db)?.delete(key)?;
        Ok(db.close()?)
    }
}
