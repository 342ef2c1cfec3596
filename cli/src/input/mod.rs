//! Readers for the files that people bring: tables, JSON Lines, `ldb` output and key lists.

mod delimited;
mod json;
mod keys;
mod ldb;
mod lines;
mod notes;
mod source;
mod spool;
mod transcode;

use std::path::Path;

use anyhow::{Context, Result};
use fusekv::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

pub(crate) use delimited::TableFlags;
pub(crate) use keys::KeyList;
pub(crate) use source::{EncodingFlag, Source};

use crate::format::Format;
use crate::progress::warn;
use crate::text::{Spelling, check_key_length, check_value_length};
use notes::Notes;

const USUAL_NAMES: [&str; 2] = ["key", "value"];
/// Room on a line for what is neither key nor value: other columns, names, punctuation.
const OTHER_COLUMNS_BYTES: usize = 1 << 20;

/// The longest line that can hold an entry spelled in this way.
fn longest_line(spelling: Spelling) -> usize {
    spelling.longest_text(MAX_KEY_BYTES + MAX_VALUE_BYTES) + OTHER_COLUMNS_BYTES
}

/// One row of a file. Readers fill the same one again and again.
#[derive(Debug, Default)]
pub(crate) struct Entry {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

/// Parses one format. Its errors leave the file's name and the line to the caller.
trait Rows {
    /// Fills `entry` with the next row, or returns `false` at the end.
    fn read(&mut self, entry: &mut Entry) -> Result<bool>;

    /// Records what is odd about the latest row, beyond its key and value.
    fn inspect(&self, _notes: &mut Notes) {}

    /// The line on which the latest row starts.
    fn line(&self) -> u64;
}

/// A column of a table, or a field of a JSON object.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Column {
    /// Counted from 0, though people count from 1.
    Index(usize),
    Name(String),
}

impl Column {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match text.parse::<usize>() {
            Ok(0) => Err("columns are counted from 1"),
            Ok(number) => Ok(Self::Index(number - 1)),
            Err(_) => Ok(Self::Name(text.to_owned())),
        }
    }
}

/// The positions among `names` that are called `wanted`. Letter case and surrounding spaces count
/// only where some name matches exactly.
fn positions_named<'a>(names: impl Iterator<Item = &'a [u8]> + Clone, wanted: &str) -> Vec<usize> {
    let positions = |matches: &dyn Fn(&[u8]) -> bool| -> Vec<usize> {
        let found = names.clone().enumerate().filter(|(_, name)| matches(name));
        found.map(|(position, _)| position).collect()
    };
    let exact = positions(&|name| name == wanted.as_bytes());
    if !exact.is_empty() {
        return exact;
    }
    let wanted = wanted.trim().to_lowercase();
    positions(&|name| String::from_utf8_lossy(name).trim().to_lowercase() == wanted)
}

/// Warns that the keys (`role` 0) or the values (1) come from their default position, if another
/// of `names` has their usual name.
fn warn_if_passed_over<'a>(names: impl Iterator<Item = &'a [u8]> + Clone, role: usize, noun: &str) {
    let name = USUAL_NAMES[role];
    if matches!(positions_named(names, name)[..], [named] if named != role) {
        warn(format_args!(
            "the {name}s come from {noun} {}, not from the one named `{name}`: --{name} chooses",
            role + 1
        ));
    }
}

/// Which columns hold the keys and the values.
#[derive(Debug, clap::Args)]
pub(crate) struct ColumnFlags {
    /// The keys' column, by name or by number from 1 [default: `key` if `value` is there too, or 1]
    #[arg(long, value_name = "COLUMN", value_parser = Column::parse)]
    key: Option<Column>,
    /// The values' column, by name or by number from 1 [default: `value` if `key` is there too, or 2]
    #[arg(long, value_name = "COLUMN", value_parser = Column::parse)]
    value: Option<Column>,
}

/// How to read a file of entries.
#[derive(Debug, clap::Args)]
pub(crate) struct EntryFlags {
    /// The file's format [default: told from its name and its first line]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    columns: ColumnFlags,
    #[command(flatten)]
    table: TableFlags,
    /// Leave out this many lines at the top of the file, and look for no other title
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    #[command(flatten)]
    encoding: EncodingFlag,
    #[command(flatten)]
    spelling: Spelling,
}

/// Calls `each` with every entry of the file at `path`, in the file's order.
pub(crate) fn read_entries(
    path: &Path,
    flags: &EntryFlags,
    mut each: impl FnMut(&Entry) -> Result<()>,
) -> Result<()> {
    let mut source = Source::open(path, flags.encoding)?;
    let name = source.name().to_owned();
    source.skip_lines(flags.skip_lines.unwrap_or(0)).context(name.clone())?;
    let format = match flags.format {
        Some(format) => format,
        None => detect_format(path, source.sample().context(name.clone())?),
    };
    let mut rows = open_rows(source, format, flags).context(name.clone())?;
    if !format.is_table() {
        flags.table.warn_if_given();
    }
    let is_text = !flags.spelling.hex && format.is_table();
    let mut notes = Notes::new(&name);
    let mut entry = Entry::default();
    while read_checked(rows.as_mut(), &mut entry)
        .with_context(|| format!("{name}: line {}", rows.line()))?
    {
        rows.inspect(&mut notes);
        if is_text {
            notes.inspect_row(rows.line(), &entry.key, &entry.value);
        }
        each(&entry)?;
    }
    drop(rows);
    notes.print();
    Ok(())
}

fn read_checked(rows: &mut dyn Rows, entry: &mut Entry) -> Result<bool> {
    let found = rows.read(entry)?;
    check_key_length(entry.key.len())?;
    check_value_length(entry.value.len())?;
    Ok(found)
}

fn open_rows(source: Source, format: Format, flags: &EntryFlags) -> Result<Box<dyn Rows>> {
    Ok(match format {
        Format::Csv | Format::Tsv => Box::new(delimited::TableRows::open(source, format, flags)?),
        Format::Jsonl => Box::new(json::JsonRows::new(source, &flags.columns, flags.spelling)),
        Format::Ldb => Box::new(ldb::LdbRows::new(source, &flags.columns)?),
    })
}

fn detect_format(path: &Path, sample: &[u8]) -> Format {
    let start = sample.trim_ascii_start();
    match Format::of_path(path) {
        _ if ldb::starts_like_output(start) => Format::Ldb,
        Some(format) => format,
        None if json::starts_like_json(start) => Format::Jsonl,
        None => Format::Csv,
    }
}
