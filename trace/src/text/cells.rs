//! Splits a CSV row into cells, as RFC 4180 describes. Spaces around a cell are dropped.
//!
//! The `csv` crate accepts broken quoting, so that one stray quote swallows the rows below it.

use std::ops::Range;

use crate::error::{Fault, malformed};

/// The cells of one row. It is filled again for each row.
#[derive(Clone)]
pub(super) struct Cells {
    delimiter: u8,
    text: Vec<u8>,
    cells: Vec<Range<usize>>,
    /// Where the text of a cell starts whose quotes are not closed yet.
    open_cell: Option<usize>,
}

impl Cells {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { delimiter, text: Vec::new(), cells: Vec::new(), open_cell: None }
    }

    /// Starts a new row with `line`, or continues the row if it [is open](Self::is_open).
    pub(super) fn read_line(&mut self, mut line: &[u8]) -> Result<(), Fault> {
        if self.is_open() {
            self.text.push(b'\n');
        } else {
            self.text.clear();
            self.cells.clear();
        }
        loop {
            let start = self.open_cell.unwrap_or(self.text.len());
            if !self.is_open()
                && let [b'"', quoted @ ..] = self.skip_spaces(line)
            {
                (line, self.open_cell) = (quoted, Some(start));
            }
            if self.is_open() {
                let Some(rest) = self.read_quoted(line) else {
                    return Ok(());
                };
                (line, self.open_cell) = (self.skip_spaces(rest), None);
            } else {
                let end = memchr::memchr(self.delimiter, line).unwrap_or(line.len());
                self.text.extend_from_slice(line[..end].trim_ascii());
                line = &line[end..];
            }
            self.cells.push(start..self.text.len());
            match line {
                [] => return Ok(()),
                [first, rest @ ..] if *first == self.delimiter => line = rest,
                _ => return malformed("text follows a closing quote"),
            }
        }
    }

    fn skip_spaces<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        let is_space = |byte: &&u8| byte.is_ascii_whitespace() && **byte != self.delimiter;
        &text[text.iter().take_while(is_space).count()..]
    }

    /// Takes the text before the closing quote, and returns what follows it.
    fn read_quoted<'a>(&mut self, mut line: &'a [u8]) -> Option<&'a [u8]> {
        loop {
            let end = memchr::memchr(b'"', line);
            self.text.extend_from_slice(&line[..end.unwrap_or(line.len())]);
            match &line[end? + 1..] {
                [b'"', rest @ ..] => line = rest,
                rest => return Some(rest),
            }
            self.text.push(b'"');
        }
    }

    /// Whether the latest line ended inside quotes.
    pub(super) fn is_open(&self) -> bool {
        self.open_cell.is_some()
    }

    /// What the row takes in memory, roughly.
    pub(super) fn bytes(&self) -> usize {
        self.text.len() + self.cells.len()
    }

    pub(super) fn delimiter(&self) -> u8 {
        self.delimiter
    }

    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    /// The width without the empty cells at the end, which spreadsheets add and drop.
    pub(super) fn filled_width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub(super) fn get(&self, index: usize) -> Option<&[u8]> {
        self.cells.get(index).map(|cell| &self.text[cell.clone()])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.cells.iter().map(|cell| &self.text[cell.clone()])
    }
}
