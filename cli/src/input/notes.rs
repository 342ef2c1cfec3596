//! Things in a file that are legal, and are kept, but that its owner may not have meant.

use std::collections::BTreeMap;

use crate::progress::warn;
use crate::text::{BYTE_ORDER_MARK, count};

const TOTAL_LABELS: [&[u8]; 4] = [b"total", b"totals", b"grand total", b"sum"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Oddity {
    NotUtf8,
    PaddedKey,
    EmptyKey,
    SpaceAfterDelimiter,
    TotalRow,
    RepeatedHeader,
    UnnamedColumn,
    OnlySpaces,
    MarkLeftOut,
    MarkInKey,
    JoinedHeader,
    StrayQuotes,
    CommentAsRow,
    CommentAsKey,
}

impl Oddity {
    fn explanation(self) -> &'static str {
        match self {
            Self::NotUtf8 => {
                "bytes that are not UTF-8, kept as they are (--encoding converts text)"
            }
            Self::PaddedKey => "a key that starts or ends with white space, which is kept",
            Self::EmptyKey => "an empty key",
            Self::SpaceAfterDelimiter => "a value that starts with a space, which is kept",
            Self::TotalRow => "what looks like a row of totals, imported like any other",
            Self::RepeatedHeader => {
                "a copy of the header, imported like any other row (were several files joined?)"
            }
            Self::UnnamedColumn => {
                "text past the header's last name, left out (a cell with a delimiter needs quotes)"
            }
            Self::OnlySpaces => "only white space, left out (--hex can spell such a key)",
            Self::MarkLeftOut => "a byte-order mark, left out (were several files joined?)",
            Self::MarkInKey => {
                "a byte-order mark in a key, which is kept (were several files joined?)"
            }
            Self::JoinedHeader => "a copy of the header after a byte-order mark, left out",
            Self::StrayQuotes => {
                "quotes that make one cell of what looks like several rows (--no-quotes reads \
                 quotes as plain text)"
            }
            Self::CommentAsRow => {
                "what looks like a comment, imported like any other row (--comment leaves it out)"
            }
            Self::CommentAsKey => "what looks like a comment, read as a key",
        }
    }
}

#[derive(Debug)]
struct Sightings {
    first_line: u64,
    lines: u64,
}

#[derive(Debug)]
pub(super) struct Notes {
    file: String,
    seen: BTreeMap<Oddity, Sightings>,
    total_line: Option<u64>,
}

impl Notes {
    pub(super) fn new(file: &str) -> Self {
        Self { file: file.to_owned(), seen: BTreeMap::new(), total_line: None }
    }

    pub(super) fn record(&mut self, oddity: Oddity, line: u64) {
        let first = Sightings { first_line: line, lines: 0 };
        self.seen.entry(oddity).or_insert(first).lines += 1;
    }

    pub(super) fn inspect(&mut self, line: u64, key: &[u8], value: &[u8]) {
        if str::from_utf8(key).is_err() || str::from_utf8(value).is_err() {
            self.record(Oddity::NotUtf8, line);
        }
        if !key.is_ascii() && memchr::memmem::find(key, BYTE_ORDER_MARK).is_some() {
            self.record(Oddity::MarkInKey, line);
        }
        if key.trim_ascii().len() != key.len() {
            self.record(Oddity::PaddedKey, line);
        }
    }

    /// Like [`inspect`](Self::inspect), for a row of CSV or TSV.
    pub(super) fn inspect_row(&mut self, line: u64, key: &[u8], value: &[u8]) {
        self.inspect(line, key, value);
        if key.is_empty() {
            self.record(Oddity::EmptyKey, line);
        }
        if value.starts_with(b" ") {
            self.record(Oddity::SpaceAfterDelimiter, line);
        }
        // Only the last row can be one of totals.
        let is_total = TOTAL_LABELS.iter().any(|label| key.eq_ignore_ascii_case(label));
        self.total_line = is_total.then_some(line);
    }

    pub(super) fn print(mut self) {
        if let Some(line) = self.total_line {
            self.record(Oddity::TotalRow, line);
        }
        for (oddity, seen) in self.seen {
            let (file, line) = (&self.file, seen.first_line);
            let others = match seen.lines - 1 {
                0 => String::new(),
                others => format!(" and {}", count(others, "other")),
            };
            warn(format_args!("{file}: line {line}{others}: {}", oddity.explanation()));
        }
    }
}
