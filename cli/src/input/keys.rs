//! Files with one key per line.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fusekv::MAX_KEY_BYTES;

use super::ldb::{self, LdbRows};
use super::lines::Lines;
use super::notes::{Notes, Oddity};
use super::source::first_lines;
use super::{EncodingFlag, Entry, Rows, Source, binary, comment, json, read_rows};
use crate::format::Format;
use crate::progress::warn;
use crate::text::Spelling;

const OVERRIDE: &str = "--verbatim takes each line as a key all the same";

/// How to read a list of keys.
#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct KeyList {
    /// Each line is a key, even if the file looks like JSON, binary data or the output of ldb
    #[arg(long)]
    verbatim: bool,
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
        let rows = self.open_rows(path, source).context(name.clone())?;
        read_rows(rows, &name, |entry| each(&entry.key))
    }

    fn open_rows(self, path: &Path, mut source: Source) -> Result<Box<dyn Rows>> {
        if !self.verbatim {
            let name = source.name().to_owned();
            let sample = source.sample()?;
            if ldb::starts_like_output(sample.trim_ascii_start()) {
                return Ok(Box::new(LdbRows::new(source)));
            }
            refuse_other_kinds(sample)?;
            if let Some(doubt) = self.doubt(path, sample) {
                warn(format_args!("{name} {doubt}"));
            }
        }
        let is_marked = source.origin().is_marked;
        let mut lines = Lines::new(source, self.spelling.longest_text(MAX_KEY_BYTES));
        if self.verbatim {
            lines.keep_marks();
        }
        Ok(Box::new(KeyRows { lines, list: self, is_marked }))
    }

    /// Why the lines may not be the keys that were meant.
    fn doubt(self, path: &Path, sample: &[u8]) -> Option<&'static str> {
        let lines: Vec<_> = first_lines(sample).collect();
        let all = |test: fn(&[u8]) -> bool| lines.len() > 1 && lines.iter().all(|line| test(line));
        if Format::of_path(path).is_some_and(Format::is_table) || all(|line| line.contains(&b'\t'))
        {
            Some("is read as a list, not a table: each whole line is a key, a header too")
        } else if json::starts_like_json(sample.trim_ascii_start()) {
            Some("is read as a list, not as JSON: each whole line is a key")
        } else if !self.spelling.hex && all(ldb::is_printed_hex) {
            Some("looks hexadecimal, as ldb prints keys, but is read as text: --hex decodes it")
        } else {
            None
        }
    }
}

fn refuse_other_kinds(sample: &[u8]) -> Result<()> {
    ensure!(
        !binary::looks_binary(sample),
        "the file looks like binary data, not a list with one key per line: write such keys in \
         hexadecimal and pass --hex ({OVERRIDE})"
    );
    if let Some(kind) = ldb::unreadable_output(sample) {
        bail!("the file looks like {kind} ({OVERRIDE})");
    }
    ensure!(
        !json::is_one_document(sample),
        "the file looks like JSON, not a list with one key per line: `jq -r '.[]'` lists an \
         array, and `jq -r 'keys[]'` an object's names ({OVERRIDE})"
    );
    Ok(())
}

struct KeyRows {
    lines: Lines,
    list: KeyList,
    is_marked: bool,
}

impl Rows for KeyRows {
    fn read(&mut self, entry: &mut Entry, notes: &mut Notes) -> Result<bool> {
        while self.lines.advance()? {
            let number = self.lines.number();
            // Where the file starts with a mark, a later one is surely that of another file.
            if self.lines.had_mark() && !self.is_marked {
                notes.record(Oddity::MarkLeftOut, number);
            }
            match self.lines.text()? {
                [] => {}
                text if text.trim_ascii().is_empty() => notes.record(Oddity::OnlySpaces, number),
                text => {
                    if !self.list.verbatim {
                        notes.inspect(number, text, &[]);
                        if comment::is_remark(text) {
                            notes.record(Oddity::CommentAsKey, number);
                        }
                    }
                    self.list.spelling.decode("key", text, &mut entry.key)?;
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}
