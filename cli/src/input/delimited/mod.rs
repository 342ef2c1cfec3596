//! CSV and TSV, as spreadsheets, databases and people write them.

mod layout;
mod record;
mod sample;

use anyhow::{Result, bail, ensure};

use super::notes::{Notes, Oddity};
use super::{Entry, EntryFlags, Rows, Source, longest_line};
use crate::format::Format;
use crate::formula;
use crate::progress::warn;
use crate::text::{Spelling, check_key_length, check_value_length, count};
use layout::Layout;
use record::{Dialect, Record};
use sample::Sample;

/// The flags that only CSV and TSV need.
#[derive(Debug, clap::Args)]
pub(crate) struct TableFlags {
    /// The first row, below any title, holds column names
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// Every row is data
    #[arg(long)]
    no_header: bool,
    /// The character between columns, or `tab` [default: comma, semicolon or tab, whichever fits]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// Quotes are plain text, as in the TSV that `cut` and `awk` write
    #[arg(long)]
    no_quotes: bool,
    /// Remove the guards that `export --spreadsheet` put before formulas
    #[arg(long)]
    spreadsheet: bool,
}

impl TableFlags {
    pub(super) fn warn_if_given(&self) {
        let flags = [
            (self.header, "--header"),
            (self.no_header, "--no-header"),
            (self.delimiter.is_some(), "--delimiter"),
            (self.no_quotes, "--no-quotes"),
            (self.spreadsheet, "--spreadsheet"),
        ];
        for (_, flag) in flags.iter().filter(|(is_given, _)| *is_given) {
            warn(format_args!("{flag} has no effect: the file is not read as CSV or TSV"));
        }
    }
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("give `tab`, or one ASCII character that is no quote or line end"),
    }
}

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
    repeats_header: bool,
}

impl TableRows {
    pub(super) fn open(mut source: Source, format: Format, flags: &EntryFlags) -> Result<Self> {
        let mut samples = sample_each_delimiter(&mut source, format, &flags.table)?;
        samples.iter_mut().for_each(|sample| sample.may_have_title = flags.skip_lines.is_none());
        let layout = Layout::detect(&samples, &flags.table, &flags.columns)?;
        let mut record = Record::new(longest_line(flags.spelling));
        if let Some(header) = &layout.header {
            while source.line() <= header.line && record.read(&mut source, layout.dialect)? {
                if record.line == header.line {
                    break;
                }
            }
            if let Some(flaw) = record.flaw {
                bail!("line {}: {flaw}", header.line);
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
            repeats_header: false,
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
            match self.spelling.hex {
                true => text.saturating_sub(2) / 2,
                false => text.saturating_sub(usize::from(self.has_guards)),
            }
        };
        check_key_length(bytes_in(layout.key))?;
        check_value_length(bytes_in(layout.value))?;

        let (cells, filled) = (record.cells.len(), record.filled_width());
        let found = || count(cells as u64, "column");
        for (role, column) in [("key", layout.key), ("value", layout.value)] {
            ensure!(
                column < cells,
                "the row has {}, but the {role} is in column {}",
                found(),
                column + 1
            );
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
}

impl Rows for TableRows {
    fn read(&mut self, entry: &mut Entry) -> Result<bool> {
        loop {
            if !self.record.read(&mut self.source, self.layout.dialect)? {
                return Ok(false);
            }
            if !self.is_empty_row() {
                break;
            }
        }
        self.check_record()?;
        let text = self.record.text.load()?;
        let cells = self.record.cells.iter().map(|cell| &text[cell.clone()]);
        self.repeats_header = self.layout.header.as_ref().is_some_and(|row| row.is_copy(cells));
        let cell = |column: usize| {
            let cell = &text[self.record.cells[column].clone()];
            if self.has_guards { formula::unguarded(cell) } else { cell }
        };
        self.spelling.decode("key", cell(self.layout.key), &mut entry.key)?;
        self.spelling.decode("value", cell(self.layout.value), &mut entry.value)?;
        Ok(true)
    }

    fn inspect(&self, notes: &mut Notes) {
        let Layout { header: Some(header), key, value, .. } = &self.layout else {
            return;
        };
        if self.repeats_header {
            notes.record(Oddity::RepeatedHeader, self.record.line);
        }
        if self.record.filled_width() > header.filled_width.max(key + 1).max(value + 1) {
            notes.record(Oddity::UnnamedColumn, self.record.line);
        }
    }

    fn line(&self) -> u64 {
        self.record.line
    }
}

/// Parses the start of the file once for each delimiter that it may have.
fn sample_each_delimiter(
    source: &mut Source,
    format: Format,
    flags: &TableFlags,
) -> Result<Vec<Sample>> {
    let declared = read_sep_line(source)?;
    let line = source.line();
    let text = source.sample()?;
    let delimiters = match flags.delimiter.or(declared) {
        Some(delimiter) => vec![delimiter],
        None if format == Format::Tsv && text.contains(&b'\t') => vec![b'\t'],
        None => vec![b',', b';', b'\t'],
    };
    let has_quotes = !flags.no_quotes;
    let parse = |delimiter| Sample::parse(text, line, Dialect { delimiter, has_quotes });
    delimiters.into_iter().map(parse).collect()
}

/// Consumes the first line if it is `sep=;`, which tells Excel the delimiter.
fn read_sep_line(source: &mut Source) -> Result<Option<u8>> {
    let &[b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] = source.sample()? else {
        return Ok(None);
    };
    if b"\"\r\n".contains(&delimiter) {
        return Ok(None);
    }
    source.skip_lines(1)?;
    Ok(Some(delimiter))
}
