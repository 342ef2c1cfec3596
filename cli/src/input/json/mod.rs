//! JSON in any layout: objects one after another, arrays of rows, and maps of keys to values.

mod fields;
mod row;
mod scanner;

use anyhow::{Result, bail, ensure};
use serde::de::IgnoredAny;

use super::column::{Column, Columns, KEYS_ONLY_HINT, positions_named};
use super::notes::Notes;
use super::source::first_lines;
use super::{Entry, EntryFlags, Rows, Source};
use crate::format::Format;
use row::Row;
use scanner::Scanner;

/// Whether `text` starts with an object, or with an array of objects, arrays or strings.
pub(super) fn starts_like_json(text: &[u8]) -> bool {
    let mut tokens = text.iter().filter(|byte| !byte.is_ascii_whitespace());
    match [(); 3].map(|()| tokens.next().copied().unwrap_or(0)) {
        [b'{', b'"', _] | [b'[', b'{', b'"'] | [b'[', b']', 0] | [b'{', b'}', 0] => true,
        // A table may start with a cell such as `["a"]`, and go on after it.
        [b'[', b'[' | b'"' | b'-' | b'0'..=b'9', _] => {
            let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
            if let Some(Err(error)) = values.next() {
                return error.is_eof();
            }
            let mut rest = text[values.byte_offset()..].iter().skip_while(|byte| **byte == b' ');
            matches!(rest.next(), None | Some(b'\r' | b'\n' | b'[' | 0x80..))
        }
        _ => false,
    }
}

/// Whether `text` starts with JSON whose lines are not each a value, or is one array.
pub(super) fn is_one_document(text: &[u8]) -> bool {
    let text = text.trim_ascii();
    let mut lines = first_lines(text);
    let first = lines.next().unwrap_or_default();
    let is_unfinished = serde_json::from_slice::<IgnoredAny>(first).is_err_and(|e| e.is_eof());
    starts_like_json(text) && (is_unfinished || lines.next().is_none() && text.starts_with(b"["))
}

/// Whether the rows of `text` are arrays, which may have a header as a table does.
pub(super) fn has_array_rows(text: &[u8]) -> bool {
    let rest = text.trim_ascii_start().strip_prefix(b"[");
    rest.is_some_and(|rest| !rest.trim_ascii_start().starts_with(b"{"))
}

/// What comes next in the file. An opening bracket has been read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Item {
    Object,
    Array,
    Scalar,
}

/// An array or an object that is open, and whose members are rows.
#[derive(Debug, Clone, Copy)]
struct Open {
    is_at_start: bool,
}

const JUST_OPENED: Option<Open> = Some(Open { is_at_start: true });

pub(super) struct JsonRows {
    scanner: Scanner,
    row: Row,
    columns: Columns,
    /// The field of each role: as far as the flags tell, until the first row settles it.
    names: Vec<Option<String>>,
    rows: u64,
    array: Option<Open>,
    /// Whether an object has stood outside any array.
    has_bare_objects: bool,
    map: Option<Open>,
    /// The names of the elements of rows that are arrays, once the first of them has been seen.
    header: Option<Vec<Vec<u8>>>,
    has_header: Option<bool>,
    reads_pairs: bool,
    is_lines: bool,
}

impl JsonRows {
    pub(super) fn new(source: Source, format: Format, flags: &EntryFlags) -> Self {
        let columns = flags.columns.columns();
        let name = |(usual, given): (&&str, &Option<Column>)| match given {
            Some(Column::Name(name)) => Some(name.clone()),
            _ => columns.are_default().then(|| (*usual).to_owned()),
        };
        Self {
            scanner: Scanner::new(source),
            row: Row::new(flags.spelling),
            names: columns.usual_names().iter().zip(&columns.given).map(name).collect(),
            columns,
            rows: 0,
            array: None,
            has_bare_objects: false,
            map: None,
            header: None,
            has_header: flags.table.has_header(),
            reads_pairs: flags.pairs,
            is_lines: format == Format::Jsonl,
        }
    }

    /// Whether an array of strings or numbers is a list of keys, not a row.
    fn lists_keys(&self) -> bool {
        self.columns.keys_only && self.columns.are_default()
    }

    fn next_item(&mut self) -> Result<Option<Item>> {
        loop {
            let in_array = self.array.is_some();
            self.scanner.start_row()?;
            if in_array && !advance(&mut self.scanner, &mut self.array, b']')? {
                continue;
            }
            let next = self.scanner.start_row()?;
            if self.scanner.eat(b'{')? {
                self.has_bare_objects |= !in_array;
                return Ok(Some(Item::Object));
            }
            if self.scanner.eat(b'[')? {
                ensure!(
                    !self.has_bare_objects,
                    "expected one JSON object a line, as above, but found an array"
                );
                let holds_rows = matches!(self.scanner.peek()?, Some(b'{' | b'[' | b']'));
                if in_array || !holds_rows && !self.lists_keys() {
                    return Ok(Some(Item::Array));
                }
                self.array = JUST_OPENED;
                continue;
            }
            return match next {
                None if !in_array => Ok(None),
                Some(b'"' | b'-' | b'0'..=b'9') if self.lists_keys() => Ok(Some(Item::Scalar)),
                _ if self.rows == 0 && !in_array => bail!(
                    "expected a JSON object, but found {} (--skip-lines leaves out a title)",
                    self.scanner.found()
                ),
                _ => bail!("expected a JSON object, but found {}", self.scanner.found()),
            };
        }
    }

    fn read_pair(&mut self, entry: &mut Entry) -> Result<()> {
        self.scanner.start_row()?;
        self.row.read_key(&mut self.scanner, &mut entry.key)?;
        let role = Some(1).filter(|_| !self.columns.keys_only);
        let value = self.row.read_one(&mut self.scanner, role)?;
        self.row.load([None, role.and(Some(value))], entry)
    }

    /// Returns `false` if the array was the header.
    fn read_array(&mut self) -> Result<bool> {
        let header = self.header.as_deref().unwrap_or_default();
        self.row.read_array(&mut self.scanner, header, &self.names)?;
        if self.header.is_some() {
            return Ok(true);
        }
        if self.has_header == Some(false) || self.reads_pairs {
            self.header = Some(Vec::new());
            return Ok(true);
        }
        let header = self.row.texts()?;
        let wanted = Some(self.columns.names()).filter(|names| !names.is_empty());
        let is_named =
            |name: &&str| !positions_named(header.iter().map(|n| &n[..]), name).is_empty();
        ensure!(
            self.has_header.is_some()
                || wanted.as_deref().unwrap_or(self.columns.usual_names()).iter().all(is_named),
            "cannot tell whether the first array holds column names or data: pass --header or \
             --no-header. If it is a list, {KEYS_ONLY_HINT}"
        );
        self.header = Some(header);
        Ok(false)
    }

    fn load_row(&mut self, item: Item, entry: &mut Entry) -> Result<()> {
        if self.rows == 0 {
            if item == Item::Object && matches!(self.scanner.peek()?, None | Some(b']')) {
                fields::check_lone_object(&self.row, &self.columns, self.is_lines)?;
            }
            self.names = fields::choose_names(&self.row, &self.columns)?;
        }
        self.rows += 1;
        let mut found = [None; 2];
        for (found, name) in found.iter_mut().zip(self.names.iter().flatten()) {
            *found = Some(self.row.find(name)?);
        }
        self.row.load(found, entry)
    }
}

/// Moves to the next member of what is `open`, or closes it.
fn advance(scanner: &mut Scanner, open: &mut Option<Open>, closing: u8) -> Result<bool> {
    let Some(Open { is_at_start }) = open.take() else { return Ok(false) };
    let has_member = scanner.has_member(closing, is_at_start)?;
    *open = has_member.then_some(Open { is_at_start: false });
    Ok(has_member)
}

impl Rows for JsonRows {
    fn read(&mut self, entry: &mut Entry, _: &mut Notes) -> Result<bool> {
        loop {
            if advance(&mut self.scanner, &mut self.map, b'}')? {
                return self.read_pair(entry).map(|()| true);
            }
            match self.next_item()? {
                None => return Ok(false),
                Some(Item::Object) if self.reads_pairs => self.map = JUST_OPENED,
                Some(Item::Object) => {
                    self.row.read_object(&mut self.scanner, &self.names)?;
                    return self.load_row(Item::Object, entry).map(|()| true);
                }
                Some(Item::Array) => {
                    if self.read_array()? {
                        return self.load_row(Item::Array, entry).map(|()| true);
                    }
                }
                Some(Item::Scalar) => {
                    let key = self.row.read_one(&mut self.scanner, Some(0))?;
                    return self.row.load([Some(key), None], entry).map(|()| true);
                }
            }
        }
    }

    fn line(&self) -> u64 {
        self.scanner.row_line()
    }
}
