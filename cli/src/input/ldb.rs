//! The hexadecimal output of RocksDB's `ldb`.

use anyhow::{Context, Result, ensure};
use fusekv::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

use super::lines::Lines;
use super::notes::Notes;
use super::source::first_lines;
use super::{Entry, Rows, Source, longest_line};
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

/// Whether `line` is a key as `ldb scan --hex --no_value` prints it.
pub(super) fn is_printed_hex(line: &[u8]) -> bool {
    let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
    line.strip_prefix(b"0x").is_some_and(|rest| rest.len() % 2 == 0 && rest.iter().all(is_digit))
}

/// Describes a sample that RocksDB's tools printed in a form that cannot be read back for certain.
pub(super) fn unreadable_output(sample: &[u8]) -> Option<&'static str> {
    let holds = |line: &[u8], part: &str| memchr::memmem::find(line, part.as_bytes()).is_some();
    let lines: Vec<_> =
        first_lines(sample).filter(|line| !line.starts_with(CLOSING_COUNT)).collect();
    let first = lines.first()?;
    let is_dumped = |line: &&[u8]| line.starts_with(b"'") && holds(line, "' seq:");
    if lines.iter().take(8).any(is_dumped) {
        return Some("the output of sst_dump, which has deleted keys too: use `ldb scan --hex`");
    }
    // The separator must come before any delimiter of a table. A value may span lines.
    let has = |line: &[u8], separator| {
        holds(line.split(|byte| b",;\t".contains(byte)).next().unwrap_or_default(), separator)
    };
    let is_separator = |separator| {
        let entries = lines.iter().filter(|line| has(line, separator)).count();
        let is_enough = entries > 1 || first.starts_with(b"0x") || separator != " : ";
        has(first, separator) && is_enough && 2 * entries > lines.len()
    };
    (is_separator(" : ") || is_separator(" ==> "))
        .then_some("the output of ldb without --hex, which is ambiguous: use `ldb scan --hex`")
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
    pub(super) fn new(source: Source) -> Self {
        Self { lines: Lines::new(source, longest_line(HEX)), uncounted: 0, is_dump: false }
    }

    fn advance(&mut self) -> Result<bool> {
        let mut word = Word::default();
        self.lines.advance_to_text(|piece| word.follow(piece))
    }
}

impl Rows for LdbRows {
    fn read(&mut self, entry: &mut Entry, _: &mut Notes) -> Result<bool> {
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
