//! Files with one key per line.

use std::path::Path;

use anyhow::{Context, Result};
use fusekv::MAX_KEY_BYTES;

use super::lines::Lines;
use super::notes::{Notes, Oddity};
use super::{EncodingFlag, Source};
use crate::format::Format;
use crate::progress::warn;
use crate::text::{Spelling, check_key_length};

/// How to read a list of keys.
#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct KeyList {
    #[command(flatten)]
    encoding: EncodingFlag,
    #[command(flatten)]
    pub(crate) spelling: Spelling,
}

impl KeyList {
    /// Calls `each` with every key of the file at `path`, in the file's order.
    pub(crate) fn read(self, path: &Path, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let source = Source::open(path, self.encoding)?;
        let name = source.name().to_owned();
        if Format::of_path(path).is_some_and(Format::is_table) {
            warn(format_args!(
                "{name} is read as a list, not a table: each whole line is a key, a header too"
            ));
        }
        let mut notes = Notes::new(&name);
        let mut lines = Lines::new(source, self.spelling.longest_text(MAX_KEY_BYTES));
        let mut key = Vec::new();
        while (self.next_key(&mut lines, &mut notes, &mut key))
            .with_context(|| format!("{name}: line {}", lines.number()))?
        {
            each(&key)?;
        }
        drop(lines);
        notes.print();
        Ok(())
    }

    fn next_key(self, lines: &mut Lines, notes: &mut Notes, key: &mut Vec<u8>) -> Result<bool> {
        while lines.advance()? {
            let number = lines.number();
            match lines.text()? {
                [] => {}
                text if text.trim_ascii().is_empty() => notes.record(Oddity::OnlySpaces, number),
                text => {
                    notes.inspect(number, text, &[]);
                    self.spelling.decode("key", text, key)?;
                    check_key_length(key.len())?;
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
