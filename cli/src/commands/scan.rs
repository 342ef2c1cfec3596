//! `scan`.

use std::ffi::OsString;
use std::io::Write;
use std::ops::Bound;

use anyhow::Result;

use crate::flags::{KeyspaceFlag, StoreFlags};
use crate::text::Spelling;

/// Print `key TAB value` lines in the order of the keys
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fusekv scan data --prefix eu/
  fusekv scan data --from 2024-01 --to 2024-07 --reverse --limit 10")]
pub(super) struct Scan {
    #[command(flatten)]
    store: StoreFlags,
    /// Only keys that start with P
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    prefix: Option<OsString>,
    /// Only keys from A on
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Only keys before B
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    to: Option<OsString>,
    /// Print the largest key first
    #[arg(long)]
    reverse: bool,
    /// Stop after N lines
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    #[command(flatten)]
    keyspace: KeyspaceFlag,
    #[command(flatten)]
    spelling: Spelling,
}

impl Scan {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let (start, end) = self.bounds()?;
        let db = self.store.open_to_inspect()?;
        let keyspace = self.keyspace.open(&db)?;
        if end.as_ref().is_some_and(|end| *end <= start) {
            return Ok(());
        }
        let end = end.map_or(Bound::Unbounded, Bound::Excluded);
        let mut entries = keyspace.range((Bound::Included(start), end));
        let next = || if self.reverse { entries.next_back() } else { entries.next() };
        let mut found = std::iter::from_fn(next).peekable();
        if found.peek().is_none() {
            self.keyspace.warn_of_others(&db);
        }
        for entry in found.take(self.limit.unwrap_or(usize::MAX)) {
            let (key, value) = entry?;
            self.spelling.write_entry(out, &key, &value)?;
        }
        Ok(())
    }

    /// The range that satisfies the prefix and both ends.
    fn bounds(&self) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let bytes = |name, flag: &Option<OsString>| {
            (flag.as_ref().map(|text| self.spelling.argument(name, text))).transpose()
        };
        let prefix = bytes("prefix", &self.prefix)?.unwrap_or_default();
        let end = [bytes("key", &self.to)?, first_key_after(&prefix)].into_iter().flatten().min();
        Ok((prefix.max(bytes("key", &self.from)?.unwrap_or_default()), end))
    }
}

/// The least key above all that start with `prefix`, if there is one.
fn first_key_after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|byte| *byte < u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
