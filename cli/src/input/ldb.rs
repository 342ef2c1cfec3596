//! The hexadecimal output of RocksDB's `ldb`.

use anyhow::{Context, Result, ensure};
use fusekv::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

use super::lines::Lines;
use super::{ColumnFlags, Entry, Rows, Source, longest_line};
use crate::progress::warn;
use crate::text::{HEX, excerpt};

const CLOSING_COUNT: &[u8] = b"Keys in range: ";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Separator {
    /// From `scan` in older versions of RocksDB.
    Colon,
    /// From `dump`, which closes with a count, and from `scan` in newer versions, which does not.
    Arrow,
}

/// Splits `0x61 : 0x62` or `0x61 ==> 0x62`.
fn split(line: &[u8]) -> Option<(&[u8], Separator, &[u8])> {
    let (key, rest) = line.split_at(memchr::memchr(b' ', line)?);
    let (separator, value) = match rest.strip_prefix(b" : ") {
        Some(value) => (Separator::Colon, value),
        None => (Separator::Arrow, rest.strip_prefix(b" ==> ")?),
    };
    (key.starts_with(b"0x") && value.starts_with(b"0x")).then_some((key, separator, value))
}

pub(super) fn starts_like_output(text: &[u8]) -> bool {
    let is_hex = |key: &[u8]| key[2..].iter().all(u8::is_ascii_hexdigit);
    text.starts_with(CLOSING_COUNT) || split(text).is_some_and(|(key, ..)| is_hex(key))
}

/// The word that a line has reached, so that one too long is refused before the line is loaded.
#[derive(Debug, Default)]
struct Word {
    length: usize,
    is_past_key: bool,
}

impl Word {
    fn follow(&mut self, mut piece: &[u8]) -> Result<()> {
        while let Some(space) = memchr::memchr(b' ', piece) {
            self.grow(space)?;
            *self = Self { length: 0, is_past_key: self.is_past_key || self.length > 0 };
            piece = &piece[space + 1..];
        }
        self.grow(piece.len())
    }

    fn grow(&mut self, bytes: usize) -> Result<()> {
        self.length += bytes;
        let (role, limit) =
            if self.is_past_key { ("value", MAX_VALUE_BYTES) } else { ("key", MAX_KEY_BYTES) };
        ensure!(
            self.length <= HEX.longest_text(limit),
            "the {role} is too long: the limit is {limit} bytes"
        );
        Ok(())
    }
}

pub(super) struct LdbRows {
    lines: Lines,
    /// The lines with an arrow that no closing count has covered yet.
    uncounted: u64,
    is_dump: bool,
}

impl LdbRows {
    pub(super) fn new(source: Source, columns: &ColumnFlags) -> Result<Self> {
        ensure!(
            columns.key.is_none() && columns.value.is_none(),
            "the output of ldb has no columns to choose from: leave out --key and --value"
        );
        Ok(Self { lines: Lines::new(source, longest_line(HEX)), uncounted: 0, is_dump: false })
    }

    fn advance(&mut self) -> Result<bool> {
        let mut word = Word::default();
        self.lines.advance_to_text(|piece| word.follow(piece))
    }
}

impl Rows for LdbRows {
    fn read(&mut self, entry: &mut Entry) -> Result<bool> {
        while self.advance()? {
            let has_line_end = self.lines.has_line_end();
            let line = self.lines.text()?.trim_ascii();
            if let Some(stated) = line.strip_prefix(CLOSING_COUNT) {
                let (stated, found) = (String::from_utf8_lossy(stated), self.uncounted);
                ensure!(
                    stated.parse() == Ok(found),
                    "the dump counts {stated} keys but holds {found}"
                );
                self.is_dump |= found > 0;
                self.uncounted = 0;
                continue;
            }
            let (key, separator, value) = split(line).with_context(|| {
                let found = excerpt(line);
                format!("expected `0xKEY : 0xVALUE`, as `ldb scan --hex` prints, but found {found}")
            })?;
            HEX.decode("key", key, &mut entry.key)?;
            HEX.decode("value", value, &mut entry.value)?;
            self.uncounted += u64::from(separator == Separator::Arrow);
            if !has_line_end {
                warn(format_args!(
                    "line {} has no line end, though ldb prints one: it is imported, but if the \
                     input was cut short, its value may be incomplete and later keys are missing",
                    self.lines.number()
                ));
            }
            return Ok(true);
        }
        if self.uncounted > 0 {
            warn(
                "there is no closing `Keys in range` line: that is normal for `ldb scan` of a \
                 recent RocksDB, but from `ldb dump` or `export` it means the input is cut short",
            );
        }
        if self.is_dump {
            warn(
                "`ldb dump` can stop early on a damaged database without saying so; prefer `ldb scan --hex`",
            );
        }
        Ok(false)
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}
