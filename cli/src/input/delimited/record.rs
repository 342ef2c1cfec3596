//! Splits delimited text into records, as RFC 4180 describes.
//!
//! The `csv` crate does not fit here. It accepts broken quoting, so that one stray quote silently
//! swallows the rows below it; it holds a record of any length in memory; and it does not tell
//! `"",""`, an entry, from `,`, an empty row.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use crate::input::Source;
use crate::input::spool::Spool;

const MAX_CELLS: usize = 1 << 16;
const UNCLOSED: &str = "a quote is never closed (--no-quotes reads quotes as plain text)";
const TRAILING: &str = "text follows a closing quote (--no-quotes reads quotes as plain text)";

/// As a delimiter, this makes each line one cell.
pub(super) const NO_DELIMITER: u8 = b'\n';

#[derive(Debug, Clone)]
pub(super) struct Dialect {
    pub(super) delimiter: u8,
    pub(super) has_quotes: bool,
    /// A byte-order mark before a record is part of its first cell.
    pub(super) keeps_marks: bool,
    /// What the lines to leave out start with.
    pub(super) comment: Option<Arc<str>>,
}

#[derive(Debug)]
pub(super) struct Record {
    /// The cells' text, end to end.
    pub(super) text: Spool,
    pub(super) cells: Vec<Range<usize>>,
    pub(super) quoted_cells: usize,
    pub(super) line: u64,
    /// A byte-order mark stood before it.
    pub(super) had_mark: bool,
    /// A quoted cell holds a line end.
    pub(super) spans_lines: bool,
    /// What is wrong with the quoting. It does not matter in a title.
    pub(super) flaw: Option<&'static str>,
}

impl Record {
    pub(super) fn new(longest_line: usize) -> Self {
        Self {
            text: Spool::new(longest_line),
            cells: Vec::new(),
            quoted_cells: 0,
            line: 0,
            had_mark: false,
            spans_lines: false,
            flaw: None,
        }
    }

    /// Becomes the next record of `source`, or returns `false` at the end.
    pub(super) fn read(&mut self, source: &mut Source, dialect: &Dialect) -> Result<bool> {
        self.text.clear();
        self.cells.clear();
        (self.quoted_cells, self.spans_lines, self.flaw) = (0, false, None);
        self.pass_marks_and_comments(source, dialect)?;
        if source.ahead()?.is_empty() {
            return Ok(false);
        }
        loop {
            ensure!(
                self.cells.len() < MAX_CELLS,
                "the line is too long: the limit is {MAX_CELLS} columns"
            );
            self.read_cell(source, dialect)?;
            if dialect.delimiter == NO_DELIMITER || !source.eat(dialect.delimiter)? {
                source.eat_line_end()?;
                return Ok(true);
            }
        }
    }

    fn pass_marks_and_comments(&mut self, source: &mut Source, dialect: &Dialect) -> Result<()> {
        self.had_mark = false;
        loop {
            self.line = source.line();
            self.had_mark |= !dialect.keeps_marks && source.eat_marks()?;
            match dialect.comment.as_deref().map(str::as_bytes) {
                Some(prefix) if source.peek(prefix.len())?.starts_with(prefix) => {
                    source.skip_lines(1)?;
                }
                _ => return Ok(()),
            }
        }
    }

    fn read_cell(&mut self, source: &mut Source, dialect: &Dialect) -> Result<()> {
        let start = self.text.len();
        let is_quoted = dialect.has_quotes && source.eat(b'"')?;
        if is_quoted {
            self.quoted_cells += 1;
            self.read_quoted(source).context("inside quotes")?;
        }
        let after_quotes = self.text.len();
        source.read_until(dialect.delimiter, |piece| self.text.push(piece))?;
        if is_quoted && self.text.len() > after_quotes {
            self.flaw = Some(TRAILING);
        }
        self.cells.push(start..self.text.len());
        Ok(())
    }

    fn read_quoted(&mut self, source: &mut Source) -> Result<()> {
        loop {
            source.read_until(b'"', |piece| self.text.push(piece))?;
            if let Some(line_end) = source.eat_line_end()? {
                self.spans_lines = true;
                self.text.push(line_end)?;
            } else if !source.eat(b'"')? {
                self.flaw = Some(UNCLOSED);
                return Ok(());
            } else if source.eat(b'"')? {
                self.text.push(b"\"")?;
            } else {
                return Ok(());
            }
        }
    }

    /// Whether this is an empty line, a line of spaces or a row of bare delimiters.
    pub(super) fn is_empty_row(&self) -> bool {
        let is_empty = self.text.len() == 0 || self.cells.len() == 1 && self.text.is_blank();
        is_empty && self.flaw.is_none() && (self.quoted_cells == 0 || self.cells.len() == 1)
    }

    /// The number of cells, not counting empty ones at the end.
    pub(super) fn filled_width(&self) -> usize {
        let last = self.cells.iter().rposition(|cell| !cell.is_empty());
        last.map_or(0, |last| last + 1)
    }
}
