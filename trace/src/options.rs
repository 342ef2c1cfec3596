//! What a caller may say about a trace.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// How a trace is written, apart from its compression.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A query trace of RocksDB, from `DB::StartTrace` or `db_bench --trace_file`.
    RocksDb,
    /// One operation in each row, with commas or another delimiter between the columns.
    Csv,
    /// One key on each line, each of which is a get.
    Keys,
}

impl Format {
    /// The names that [`FromStr`] takes and [`name`](Self::name) gives.
    pub const NAMES: &[&str] = &["rocksdb", "csv", "keys"];

    /// The format's name.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let mut formats = [Self::RocksDb, Self::Csv, Self::Keys].into_iter();
        formats.find(|format| format.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::Unsupported(format!("there is no format {name:?}: try {:?}", Self::NAMES))
        })
    }
}

/// A column of a CSV trace.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// By position, counted from 1.
    Number(usize),
    /// By its name in the header, whatever the letter case.
    Name(String),
}

impl From<usize> for Column {
    fn from(number: usize) -> Self {
        Self::Number(number)
    }
}

/// Digits are a number, and anything else is a name.
impl From<&str> for Column {
    fn from(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Name(text.to_owned()), Self::Number)
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Name(name) => write!(f, "{name:?}"),
        }
    }
}

/// How to read a trace. By default everything is told from its content.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) key: Option<Column>,
    pub(crate) operation: Option<Column>,
    pub(crate) size: Option<Column>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) header: Option<bool>,
    pub(crate) hex: bool,
}

impl Options {
    /// Reads the trace in this format.
    #[must_use]
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The CSV column of the keys. Default: the one named `key`.
    #[must_use]
    pub fn key_column(mut self, column: impl Into<Column>) -> Self {
        self.key = Some(column.into());
        self
    }

    /// The CSV column of the operations. Default: one named `op` or `operation`; without one,
    /// every row is a get.
    ///
    /// Its words, in any letter case, are `get`, `gets`, `read`, `lookup` or `r`; `put`, `set`,
    /// `add`, `replace`, `cas`, `insert`, `update`, `write` or `w`; `merge`, `append`, `prepend`,
    /// `incr` or `decr`; `delete`, `del` or `remove`; and `seek` or `scan`.
    #[must_use]
    pub fn operation_column(mut self, column: impl Into<Column>) -> Self {
        self.operation = Some(column.into());
        self
    }

    /// The CSV column of the values' sizes in bytes. Default: one named `size` or `value_size`.
    #[must_use]
    pub fn size_column(mut self, column: impl Into<Column>) -> Self {
        self.size = Some(column.into());
        self
    }

    /// The byte between CSV columns. Default: comma, semicolon, tab or `|`, whichever fits.
    #[must_use]
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// Whether the first CSV row holds names. Default: it does if it holds the columns' names,
    /// starts with `#`, or has a word where the rows below have numbers.
    #[must_use]
    pub fn header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// Keys in text are hexadecimal, with or without `0x`.
    #[must_use]
    pub fn hex(mut self, hex: bool) -> Self {
        self.hex = hex;
        self
    }

    /// Whether any option is set that only CSV has.
    pub(crate) fn describes_table(&self) -> bool {
        [&self.key, &self.operation, &self.size].iter().any(|column| column.is_some())
            || self.delimiter.is_some()
            || self.header.is_some()
    }
}
