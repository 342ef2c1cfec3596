//! The kinds of keys and scans that can be measured.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// Generated keys, with the scans that are typical of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ScanPattern {
    /// Four rows after each id of 8 bytes, scanned by id.
    Fixed,
    /// Four rows `u/ID/ROW` for each id, whose length varies, scanned by `u/ID/`.
    Delimited,
    /// An entity and a time, scanned by the minute. One minute in ten has an event.
    Windows,
    /// Subject, predicate, object and graph, scanned by the first one, two or three.
    Triples,
    /// Random integers of 8 bytes, scanned for up to 32 values just after a stored one.
    Integers,
}

impl ScanPattern {
    /// Every pattern.
    pub const ALL: &[Self] =
        &[Self::Fixed, Self::Delimited, Self::Windows, Self::Triples, Self::Integers];
    /// The names that [`FromStr`] accepts, in the order of [`ALL`](Self::ALL).
    pub const NAMES: &[&str] = &["fixed", "delimited", "windows", "triples", "integers"];
}

impl fmt::Display for ScanPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize])
    }
}

impl FromStr for ScanPattern {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let at = Self::NAMES.iter().position(|known| *known == name);
        at.map(|at| Self::ALL[at]).ok_or_else(|| {
            Error::InvalidSetting(format!(
                "unknown scans {name:?}: choose from {}",
                Self::NAMES.join(", ")
            ))
        })
    }
}

/// Which prefixes of your own keys are scanned for. As text, `8`, `4-8` or `/:2`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Prefixes {
    /// Those of each length in a range.
    Lengths {
        /// In bytes.
        shortest: u8,
        /// In bytes.
        longest: u8,
    },
    /// Those that end with a delimiter.
    Through {
        /// The last byte of each.
        delimiter: u8,
        /// How many times each holds it.
        count: u8,
    },
}

impl Default for Prefixes {
    fn default() -> Self {
        Self::Lengths { shortest: 4, longest: 8 }
    }
}

impl Prefixes {
    /// Those that `key` has, shortest first.
    pub(crate) fn of(self, key: &[u8]) -> impl Iterator<Item = &[u8]> {
        let (shortest, longest) = match self {
            Self::Lengths { shortest, longest } => (shortest.into(), longest.into()),
            Self::Through { delimiter, count } => {
                let mut ends = (1..).zip(key).filter(|(_, byte)| **byte == delimiter);
                let end = count.checked_sub(1).and_then(|skipped| ends.nth(skipped.into()));
                end.map_or((1, 0), |(end, _)| (end, end))
            }
        };
        (shortest..=longest).filter_map(|len: usize| key.get(..len))
    }
}

impl fmt::Display for Prefixes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match *self {
            Self::Lengths { shortest, longest } if shortest == longest => shortest.to_string(),
            Self::Lengths { shortest, longest } => format!("{shortest}-{longest}"),
            Self::Through { delimiter, count } => format!("{}:{count}", delimiter.escape_ascii()),
        })
    }
}

impl FromStr for Prefixes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let number = |text: &str| text.parse::<u8>().ok().filter(|&number| number > 0);
        let parsed = match (text.as_bytes(), text.split_once('-').unwrap_or((text, text))) {
            (&[delimiter, b':', ..], _) => {
                number(&text[2..]).map(|count| Self::Through { delimiter, count })
            }
            (_, (shortest, longest)) => (number(shortest).zip(number(longest)))
                .filter(|(shortest, longest)| shortest <= longest)
                .map(|(shortest, longest)| Self::Lengths { shortest, longest }),
        };
        parsed.ok_or_else(|| {
            Error::InvalidSetting(format!(
                "{text:?} names no prefixes: give a length from 1 to 255 such as 8, lengths such as \
                 4-8, or a delimiter and a count such as /:2"
            ))
        })
    }
}
