//! CSV and TSV, as spreadsheets, databases and people write them.

mod delimiter;
mod flags;
mod layout;
mod record;
mod sample;
mod stray;
mod title;

use anyhow::{Result, anyhow, bail, ensure};

use super::column::KEYS_ONLY_HINT;
use super::notes::{Notes, Oddity};
use super::{Entry, EntryFlags, Rows, Source, binary, comment, longest_line};
use crate::format::Format;
use crate::formula;
use crate::progress::warn;
use crate::text::{Spelling, check_key_length, check_value_length, count};
use delimiter::Candidates;
pub(super) use flags::TableFlags;
use layout::Layout;
use record::{Dialect, NO_DELIMITER, Record};

const LOOKS_BINARY: &str = "the file looks like binary data, not text";

/// The widths that rows may have: empty cells at the end may come and go, others may not.
#[derive(Debug, Clone, Copy)]
struct Width {
    filled: usize,
    cells: usize,
    /// The row that set the width.
    line: u64,
}

pub(super) struct TableRows {
    source: Source,
    record: Record,
    layout: Layout,
    width: Option<Width>,
    spelling: Spelling,
    has_guards: bool,
    /// Rows that start with `#` or `//` are so few that they may be comments.
    suspects_comments: bool,
    is_binary: bool,
}

impl TableRows {
    pub(super) fn open(mut source: Source, format: Format, flags: &EntryFlags) -> Result<Self> {
        let is_binary = !source.origin().may_be_export && binary::looks_binary(source.sample()?);
        let opened = Self::below_header(source, format, flags);
        let rows = opened.map_err(|error| explain(error, is_binary))?;
        // With one column, no row of binary data would be refused.
        let is_guess =
            rows.layout.dialect.delimiter == NO_DELIMITER && !flags.table.has_delimiter();
        ensure!(
            !(is_binary && is_guess),
            "{LOOKS_BINARY}: --delimiter none takes each line as a key all the same"
        );
        Ok(Self { is_binary, ..rows })
    }

    fn below_header(mut source: Source, format: Format, flags: &EntryFlags) -> Result<Self> {
        let (columns, may_be_export) = (flags.columns.columns(), source.origin().may_be_export);
        let plain = Dialect {
            delimiter: NO_DELIMITER,
            has_quotes: !flags.table.no_quotes,
            keeps_marks: may_be_export && !flags.spelling.hex,
            comment: flags.table.comment.as_deref().map(Into::into),
        };
        let candidates = Candidates::read(&mut source, format, flags, &plain)?;
        let layout = Layout::detect(&candidates, &flags.table, &columns)?;
        let rows = &candidates.samples[0].rows;
        let comments = rows.iter().filter(|row| row.may_be_comment()).count();
        let mut record = Record::new(longest_line(flags.spelling));
        if let Some(header) = &layout.header {
            while source.line() <= header.line && record.read(&mut source, &layout.dialect)? {
                if record.line == header.line {
                    break;
                }
            }
            if let Some(flaw) = record.flaw {
                bail!("line {}: {flaw}", header.line);
            }
            let cells = header.cells.iter().map(Vec::as_slice);
            let widths = header.filled_width..=header.cells.len();
            if record.spans_lines && stray::swallows_rows(cells, layout.dialect.delimiter, widths) {
                let mut notes = Notes::new(source.name());
                notes.record(Oddity::StrayQuotes, header.line);
                notes.print();
            }
            if layout.title_rows > 0 {
                let (name, line) = (source.name(), header.line);
                let rows = count(layout.title_rows as u64, "row");
                warn(format_args!(
                    "{name}: line {line} is taken as the header, leaving out {rows} above it"
                ));
            }
        }
        let width = layout.header.as_ref().map(|header| Width {
            filled: header.filled_width,
            cells: header.cells.len(),
            line: header.line,
        });
        Ok(Self {
            source,
            record,
            layout,
            width,
            spelling: flags.spelling,
            has_guards: flags.table.spreadsheet,
            suspects_comments: !may_be_export && 2 * comments <= rows.len(),
            is_binary: false,
        })
    }

    fn is_empty_row(&self) -> bool {
        // Where even the header is quoted, quotes do not mark `"",""` as an entry.
        let quotes_all = (self.layout.header.as_ref()).is_some_and(|header| header.is_all_quoted);
        let record = &self.record;
        record.is_empty_row() || quotes_all && record.text.len() == 0 && record.flaw.is_none()
    }

    /// Checks all that can be told while a long record is still outside memory.
    fn check_record(&mut self) -> Result<()> {
        let (record, layout) = (&self.record, &self.layout);
        if let Some(flaw) = record.flaw {
            bail!(flaw);
        }
        let bytes_in = |column: usize| {
            let text = record.cells.get(column).map_or(0, |cell| cell.len());
            // The least that the cell can stand for: it may carry a `0x` or a guard.
            let guard = usize::from(self.has_guards && !self.spelling.hex);
            self.spelling.fewest_bytes(text.saturating_sub(guard))
        };
        check_key_length(bytes_in(layout.key))?;
        check_value_length(layout.value.map_or(0, bytes_in))?;

        let (cells, filled) = (record.cells.len(), record.filled_width());
        let found = || count(cells as u64, "column");
        for (role, column) in [("key", Some(layout.key)), ("value", layout.value)] {
            let Some(column) = column.filter(|column| *column >= cells) else { continue };
            let is_list = cells == 1 && self.width.is_none_or(|width| width.filled == 1);
            let advice = match is_list {
                true => {
                    format!(": pass --delimiter, or if the file has one column, {KEYS_ONLY_HINT}")
                }
                false => String::new(),
            };
            bail!("the row has {}, but the {role} is in column {}{advice}", found(), column + 1);
        }
        let line = record.line;
        let width = *self.width.get_or_insert(Width { filled, cells, line });
        ensure!(
            filled <= width.cells,
            "the row has {}, but line {} has {}: a cell that holds the delimiter needs quotes",
            found(),
            width.line,
            width.cells
        );
        ensure!(
            cells >= width.filled,
            "the row has {}, but line {} has {}",
            found(),
            width.line,
            width.filled
        );
        Ok(())
    }

    /// Adds advice to the refusal of a row that may not be one.
    fn advise(&self, error: anyhow::Error) -> anyhow::Error {
        if self.record.text.start().is_some_and(comment::may_be_comment) {
            anyhow!("{error} (if the line is a comment, --comment leaves it out)")
        } else if self.record.spans_lines && self.record.flaw.is_none() {
            anyhow!("{error} (its quotes span lines: --no-quotes reads quotes as plain text)")
        } else {
            error
        }
    }

    /// Records what is odd about the current record, and returns whether it is data.
    fn inspect(&mut self, notes: &mut Notes) -> Result<bool> {
        let (filled, line) = (self.record.filled_width(), self.record.line);
        let Record { text, cells, had_mark, spans_lines, quoted_cells, .. } = &mut self.record;
        let Layout { header, key, value, dialect, .. } = &self.layout;
        let text = text.load()?;
        let first = &text[cells[0].clone()];
        let cells = cells.iter().map(|cell| &text[cell.clone()]);
        let is_copy = header.as_ref().is_some_and(|row| row.is_copy(cells.clone()));
        if is_copy && *had_mark {
            notes.record(Oddity::JoinedHeader, line);
            return Ok(false);
        }
        let needed = 1 + value.map_or(*key, |value| value.max(*key));
        let is_past_names =
            header.as_ref().is_some_and(|row| filled > row.filled_width.max(needed));
        let widths = self.width.map_or(1..=1, |width| width.filled.max(needed)..=width.cells);
        let is_comment =
            comment::is_remark(first) || self.suspects_comments && comment::may_be_comment(first);
        // Without a header, a mark in a file that starts with one hides nothing.
        let is_mark_odd = header.is_some() || !self.source.origin().is_marked;
        for (is_seen, oddity) in [
            (is_copy, Oddity::RepeatedHeader),
            (*had_mark && is_mark_odd, Oddity::MarkLeftOut),
            (is_comment && *quoted_cells < cells.len(), Oddity::CommentAsRow),
            (is_past_names, Oddity::UnnamedColumn),
            (
                *spans_lines && stray::swallows_rows(cells, dialect.delimiter, widths),
                Oddity::StrayQuotes,
            ),
        ] {
            if is_seen {
                notes.record(oddity, line);
            }
        }
        Ok(true)
    }

    fn read_row(&mut self, entry: &mut Entry, notes: &mut Notes) -> Result<bool> {
        loop {
            if !self.record.read(&mut self.source, &self.layout.dialect)? {
                return Ok(false);
            }
            if self.is_empty_row() {
                continue;
            }
            self.check_record().map_err(|error| self.advise(error))?;
            if self.inspect(notes)? {
                break;
            }
        }
        let text = self.record.text.load()?;
        let cell = |column: usize| {
            let cell = &text[self.record.cells[column].clone()];
            if self.has_guards { formula::unguarded(cell) } else { cell }
        };
        self.spelling.decode("key", cell(self.layout.key), &mut entry.key)?;
        self.spelling.decode("value", self.layout.value.map_or(&[], cell), &mut entry.value)?;
        if !self.spelling.hex {
            notes.inspect_row(self.record.line, &entry.key, &entry.value);
        }
        Ok(true)
    }
}

impl Rows for TableRows {
    fn read(&mut self, entry: &mut Entry, notes: &mut Notes) -> Result<bool> {
        self.read_row(entry, notes).map_err(|error| explain(error, self.is_binary))
    }

    fn line(&self) -> u64 {
        self.record.line
    }
}

/// Cells may hold any bytes, so binary data is named only once it has failed as a table.
fn explain(error: anyhow::Error, is_binary: bool) -> anyhow::Error {
    if is_binary { error.context(LOOKS_BINARY) } else { error }
}
