//! Readers for the files that people bring: tables, JSON, `ldb` output and key lists.

mod binary;
mod column;
mod comment;
mod decode;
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

use anyhow::{Context, Result, bail, ensure};
use fusekv::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

pub(crate) use keys::KeyList;
pub(crate) use source::{EncodingFlag, Source};

use crate::format::Format;
use crate::text::{Spelling, check_key_length, check_value_length};
use column::ColumnFlags;
use delimited::TableFlags;
use notes::Notes;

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
    /// Fills `entry` with the next row, or returns `false` at the end. What is odd goes to `notes`.
    fn read(&mut self, entry: &mut Entry, notes: &mut Notes) -> Result<bool>;

    /// The line on which the latest row starts.
    fn line(&self) -> u64;
}

/// How to read a file of entries.
#[derive(Debug, clap::Args)]
pub(crate) struct EntryFlags {
    /// The file's format [default: told from its name and its first line]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    columns: ColumnFlags,
    /// A JSON object is a map: each field's name is a key
    #[arg(long, conflicts_with_all = ["key", "value"])]
    pairs: bool,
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
    let source = Source::open(path, flags.encoding)?;
    let name = source.name().to_owned();
    let keys_only = flags.columns.columns().keys_only;
    let rows = open_rows(source, path, flags).context(name.clone())?;
    read_rows(rows, &name, |entry| {
        if keys_only {
            entry.value.clear();
        }
        each(entry)
    })
}

/// Calls `each` with every row, and then prints what was odd about them.
fn read_rows(
    mut rows: Box<dyn Rows>,
    name: &str,
    mut each: impl FnMut(&mut Entry) -> Result<()>,
) -> Result<()> {
    let mut notes = Notes::new(name);
    let mut entry = Entry::default();
    while read_checked(rows.as_mut(), &mut entry, &mut notes)
        .with_context(|| format!("{name}: line {}", rows.line()))?
    {
        each(&mut entry)?;
    }
    drop(rows);
    notes.print();
    Ok(())
}

fn read_checked(rows: &mut dyn Rows, entry: &mut Entry, notes: &mut Notes) -> Result<bool> {
    let found = rows.read(entry, notes)?;
    check_key_length(entry.key.len())?;
    check_value_length(entry.value.len())?;
    Ok(found)
}

fn open_rows(mut source: Source, path: &Path, flags: &EntryFlags) -> Result<Box<dyn Rows>> {
    source.skip_lines(flags.skip_lines.unwrap_or(0))?;
    let format = match flags.format {
        Some(format) => format,
        None => detect_format(path, &mut source, flags)?,
    };
    let is_json = matches!(format, Format::Json | Format::Jsonl);
    ensure!(is_json || !flags.pairs, "--pairs is for JSON: pass --format json if this is JSON");
    if format.is_table() {
        return Ok(Box::new(delimited::TableRows::open(source, format, flags)?));
    }
    flags.table.warn_if_given(is_json && json::has_array_rows(source.sample()?));
    if is_json {
        return Ok(Box::new(json::JsonRows::new(source, format, flags)));
    }
    ensure!(
        flags.columns.columns().are_default(),
        "the output of ldb has no columns to choose from: leave out --key and --value"
    );
    Ok(Box::new(ldb::LdbRows::new(source)))
}

fn detect_format(path: &Path, source: &mut Source, flags: &EntryFlags) -> Result<Format> {
    let may_be_export = source.origin().may_be_export;
    let sample = source.sample()?;
    let start = sample.trim_ascii_start();
    // Below a comment, these formats are refused for what they are, not split at their commas.
    let below_comments = comment::skip_comments(start);
    Ok(match Format::of_path(path) {
        _ if ldb::starts_like_output(below_comments) => Format::Ldb,
        Some(format) => format,
        None if flags.pairs || json::starts_like_json(below_comments) => Format::Json,
        None if may_be_export || flags.table.has_delimiter() => Format::Csv,
        None => match ldb::unreadable_output(sample) {
            Some(kind) => bail!("the file looks like {kind} (--format csv reads it as a table)"),
            None => Format::Csv,
        },
    })
}
