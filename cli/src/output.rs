//! Writes entries in the formats that `import` reads back byte for byte.

use std::io::{self, Write};

use fusekv::MAX_VALUE_BYTES;

use crate::format::Format;
use crate::formula;
use crate::text::{HEX, Spelling};

const CSV_HEADER: &[u8] = b"key,value\n";
const TSV_HEADER: &[u8] = b"key\tvalue\n";
/// JSON strings hold only text, so other bytes go in hexadecimal under `key_hex` or `value_hex`.
pub(crate) const HEX_FIELD_SUFFIX: &str = "_hex";
/// JSON may spend six bytes on one, and a line longer than the hexadecimal would not be read back.
const LONGEST_JSON_TEXT: usize = MAX_VALUE_BYTES / 3;

#[derive(Debug)]
pub(crate) struct EntryWriter<W> {
    out: W,
    format: Format,
    spelling: Spelling,
    guards_formulas: bool,
    entries: u64,
    bare_formulas: u64,
}

impl<W: Write> EntryWriter<W> {
    pub(crate) fn new(
        mut out: W,
        format: Format,
        spelling: Spelling,
        guards_formulas: bool,
    ) -> io::Result<Self> {
        // The header settles the delimiter, and keeps the first key from passing for a title, a
        // byte-order mark or the signature of gzip.
        match format {
            Format::Csv => out.write_all(CSV_HEADER)?,
            Format::Tsv => out.write_all(TSV_HEADER)?,
            Format::Json => out.write_all(b"[")?,
            Format::Jsonl | Format::Ldb => {}
        }
        Ok(Self { out, format, spelling, guards_formulas, entries: 0, bare_formulas: 0 })
    }

    pub(crate) fn write(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.entries += 1;
        match self.format {
            Format::Csv => self.write_row(key, b',', value),
            Format::Tsv => self.write_row(key, b'\t', value),
            Format::Jsonl => self.write_object(key, value).and_then(|()| self.out.write_all(b"\n")),
            Format::Json => {
                self.out.write_all(if self.entries == 1 { b"\n" } else { b",\n" })?;
                self.write_object(key, value)
            }
            Format::Ldb => {
                let (key, value) = (hex::encode_upper(key), hex::encode_upper(value));
                writeln!(self.out, "0x{key} ==> 0x{value}")
            }
        }
    }

    /// Returns the number of cells that a spreadsheet would run.
    pub(crate) fn finish(mut self) -> io::Result<u64> {
        match self.format {
            Format::Ldb => writeln!(self.out, "Keys in range: {}", self.entries)?,
            Format::Json => self.out.write_all(b"\n]\n")?,
            Format::Csv | Format::Tsv | Format::Jsonl => {}
        }
        self.out.flush()?;
        Ok(self.bare_formulas)
    }

    fn write_row(&mut self, key: &[u8], delimiter: u8, value: &[u8]) -> io::Result<()> {
        self.write_cell(key)?;
        self.out.write_all(&[delimiter])?;
        // Unquoted, an empty key with an empty value would be an empty row.
        if key.is_empty() && value.is_empty() {
            self.out.write_all(b"\"\"")?;
        }
        self.write_cell(value)?;
        self.out.write_all(b"\n")
    }

    fn write_cell(&mut self, cell: &[u8]) -> io::Result<()> {
        if self.spelling.hex {
            return HEX.write(&mut self.out, cell);
        }
        // Every delimiter is quoted, since a spreadsheet may split on another one than ours.
        let is_special = |byte: &u8| matches!(byte, b'"' | b',' | b';' | b'\t' | b'\r' | b'\n');
        let needs_quotes = cell.iter().any(is_special) || cell.trim_ascii().len() != cell.len();
        let quote: &[u8] = if needs_quotes { b"\"" } else { b"" };
        self.out.write_all(quote)?;
        if !self.guards_formulas {
            self.bare_formulas += u64::from(formula::is_formula(cell));
        } else if formula::needs_guard(cell) {
            self.out.write_all(&[formula::GUARD])?;
        }
        for piece in cell.split_inclusive(|byte| *byte == b'"') {
            self.out.write_all(piece)?;
            if piece.ends_with(b"\"") {
                self.out.write_all(b"\"")?;
            }
        }
        self.out.write_all(quote)
    }

    fn write_object(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.write_field("{\"key", key)?;
        self.write_field(",\"value", value)?;
        self.out.write_all(b"}")
    }

    fn write_field(&mut self, opening: &str, bytes: &[u8]) -> io::Result<()> {
        self.out.write_all(opening.as_bytes())?;
        let may_be_text = !self.spelling.hex && bytes.len() <= LONGEST_JSON_TEXT;
        if may_be_text && let Ok(text) = str::from_utf8(bytes) {
            self.out.write_all(b"\":")?;
            return Ok(serde_json::to_writer(&mut self.out, text)?);
        }
        self.out.write_all(HEX_FIELD_SUFFIX.as_bytes())?;
        self.out.write_all(b"\":\"")?;
        HEX.write(&mut self.out, bytes)?;
        self.out.write_all(b"\"")
    }
}
