//! Things in a file that are legal, and are kept, but that its owner may not have meant.

use std::collections::BTreeMap;

use crate::progress::warn;
use crate::text::count;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Oddity {
    NotUtf8,
    PaddedKey,
    EmptyKey,
    OnlySpaces,
}

impl Oddity {
    fn explanation(self) -> &'static str {
        match self {
            Self::NotUtf8 => {
                "bytes that are not UTF-8, kept as they are (--encoding converts text)"
            }
            Self::PaddedKey => "a key that starts or ends with white space, which is kept",
            Self::EmptyKey => "an empty key",
            Self::OnlySpaces => "only white space, left out (--hex can spell such a key)",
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
}

impl Notes {
    pub(super) fn new(file: &str) -> Self {
        Self { file: file.to_owned(), seen: BTreeMap::new() }
    }

    pub(super) fn record(&mut self, oddity: Oddity, line: u64) {
        let first = Sightings { first_line: line, lines: 0 };
        self.seen.entry(oddity).or_insert(first).lines += 1;
    }

    pub(super) fn inspect(&mut self, line: u64, key: &[u8], value: &[u8]) {
        if str::from_utf8(key).is_err() || str::from_utf8(value).is_err() {
            self.record(Oddity::NotUtf8, line);
        }
        if key.trim_ascii().len() != key.len() {
            self.record(Oddity::PaddedKey, line);
        }
    }

    pub(super) fn print(self) {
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
