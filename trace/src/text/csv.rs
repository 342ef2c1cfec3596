//! Turns the rows of a table into operations.

use super::cells::Cells;
use super::decode_key;
use super::layout::Layout;
use super::lines::{Lines, MAX_LINE_BYTES};
use crate::error::{Fault, excerpt, malformed};
use crate::reader::Parser;
use crate::{Action, Format, Operation, Place};

#[derive(Clone, Copy)]
enum Verb {
    Get,
    Put,
    Merge,
    Delete,
    Seek,
}

/// The words of RocksDB, memcached, Redis and YCSB.
const VERBS: [(Verb, &[&str]); 5] = [
    (Verb::Get, &["get", "gets", "read", "lookup", "r"]),
    (Verb::Put, &["put", "set", "add", "replace", "cas", "insert", "update", "write", "w"]),
    (Verb::Merge, &["merge", "append", "prepend", "incr", "decr"]),
    (Verb::Delete, &["delete", "del", "remove"]),
    (Verb::Seek, &["seek", "scan"]),
];

fn parse_verb(text: &[u8]) -> Result<Verb, Fault> {
    let is_text = |word: &&str| word.as_bytes().eq_ignore_ascii_case(text);
    match VERBS.iter().find(|(_, words)| words.iter().any(is_text)) {
        Some((verb, _)) => Ok(*verb),
        None => malformed(format!(
            "{} is no known operation: use get, put, merge, delete or seek",
            excerpt(text)
        )),
    }
}

fn parse_size(text: &[u8]) -> Result<Option<u32>, Fault> {
    // pandas writes whole numbers so in a column that has empty cells.
    let digits = text.strip_suffix(b".0").unwrap_or(text);
    match str::from_utf8(digits).map(str::parse) {
        _ if text.is_empty() => Ok(None),
        Ok(Ok(bytes)) => Ok(Some(bytes)),
        _ => malformed(format!(
            "the size {} is not a whole number of bytes below 4 GiB",
            excerpt(text)
        )),
    }
}

pub(super) struct Rows<'a> {
    lines: Lines<'a>,
    layout: Layout,
    hex: bool,
    row: Cells,
    /// The line on which the row starts.
    line: u64,
}

impl<'a> Rows<'a> {
    pub(super) fn new(lines: Lines<'a>, layout: Layout, hex: bool) -> Self {
        Self { lines, row: Cells::new(layout.first_row.delimiter()), layout, hex, line: 1 }
    }

    /// Moves to the next row of data, or returns `false` at the end.
    fn advance(&mut self) -> Result<bool, Fault> {
        loop {
            let found = self.lines.advance_to_text();
            self.line = self.lines.number();
            if !found? {
                return Ok(false);
            }
            if self.line < self.layout.first_line {
                continue;
            }
            self.row.read_line(self.lines.text())?;
            while self.row.is_open() {
                if self.row.bytes() > MAX_LINE_BYTES || !self.lines.advance()? {
                    return malformed("a quote is never closed");
                }
                self.row.read_line(self.lines.text())?;
            }
            // Files that were joined repeat their header.
            let is_header =
                self.layout.has_header && self.row.iter().eq(self.layout.first_row.iter());
            if !is_header && self.row.filled_width() > 0 {
                return Ok(true);
            }
        }
    }

    fn action(&self) -> Result<Action, Fault> {
        let (row, layout) = (&self.row, &self.layout);
        if row.filled_width() > layout.first_row.width() {
            return malformed(format!(
                "the row has {} columns, but line {} has {}: a cell that holds the delimiter \
                 needs quotes",
                row.filled_width(),
                layout.first_line,
                layout.first_row.width()
            ));
        }
        let cell = |index: usize, role: &str| match row.get(index) {
            Some(cell) if !cell.is_empty() => Ok(cell),
            _ => malformed(format!("the row has no {role} in column {}", index + 1)),
        };
        let key = decode_key(cell(layout.key, "key")?, self.hex)?;
        let value_size = parse_size(layout.size.and_then(|at| row.get(at)).unwrap_or_default())?;
        let verb = layout.operation.map(|at| parse_verb(cell(at, "operation")?)).transpose()?;
        Ok(match verb.unwrap_or(Verb::Get) {
            Verb::Get => Action::Get { key, value_size },
            Verb::Put => Action::Put { key, value_size },
            Verb::Merge => Action::Merge { key, value_size },
            Verb::Delete => Action::Delete { key },
            Verb::Seek => {
                Action::Seek { key, reverse: false, lower_bound: None, upper_bound: None }
            }
        })
    }
}

impl Parser for Rows<'_> {
    fn format(&self) -> Format {
        Format::Csv
    }

    fn next_operation(&mut self) -> Result<Option<Operation>, Fault> {
        if !self.advance()? {
            return Ok(None);
        }
        Ok(Some(Operation::new(0, self.action()?)))
    }

    fn place(&self) -> Place {
        Place::Line(self.line)
    }
}
