//! Which part of a key a scan filter holds.

use std::fmt;
use std::str::FromStr;

use crate::FilterError;

/// Maps a key to a *cell*: a start of the key, padded with zeros if the key is shorter.
///
/// | text | the cell | suits |
/// |---|---|---|
/// | `bytes:8` | the first 8 bytes | prefixes of 8 bytes or more |
/// | `bits:117` | the first 117 bits | ranges that span a few cells, such as time windows |
/// | `delimiter:/:2` | through the second `/` | prefixes that include it |
/// | `delimiter:0x00:1+bits:52` | through the first zero byte, and 52 bits more | windows after a name |
///
/// No shape can hide a key. One that does not suit a scan only fails to save its read.
///
/// ```
/// use fusekv_filter::ScanShape;
///
/// assert_eq!("delimiter:/:2".parse(), Ok(ScanShape::delimiter(b'/', 2)));
/// assert_eq!(ScanShape::bits(64).to_string(), "bytes:8");
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScanShape {
    /// The cell runs through this many delimiters, and then for `bits` more.
    pub(super) count: u8,
    /// Zero if `count` is.
    pub(super) delimiter: u8,
    pub(super) bits: u16,
}

impl ScanShape {
    /// The first `bytes` bytes, and at most 8,191.
    pub const fn bytes(bytes: u16) -> Self {
        Self::bits(bytes.saturating_mul(8) / 8 * 8)
    }

    /// The first `bits` bits.
    pub const fn bits(bits: u16) -> Self {
        Self { count: 0, delimiter: 0, bits }
    }

    /// Up to and including the `count`-th `delimiter`. A key with fewer has no cell. A count of 0
    /// takes nothing of a key.
    pub const fn delimiter(delimiter: u8, count: u8) -> Self {
        Self { count, delimiter: if count == 0 { 0 } else { delimiter }, bits: 0 }
    }

    /// This shape's cell, and the `bits` that follow it.
    #[must_use]
    pub const fn plus_bits(self, bits: u16) -> Self {
        Self { bits: self.bits.saturating_add(bits), ..self }
    }

    /// The length of `key` through the shape's delimiters.
    #[inline]
    pub(super) fn anchor_len(self, key: &[u8]) -> Option<usize> {
        let Some(skipped) = self.count.checked_sub(1) else { return Some(0) };
        let mut delimiters = key.iter().enumerate().filter(|(_, byte)| **byte == self.delimiter);
        delimiters.nth(skipped.into()).map(|(at, _)| at + 1)
    }
}

/// Part of the table and manifest formats.
impl fmt::Display for ScanShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let delimiter = match self.delimiter {
            // These would be taken for the text's own punctuation, or a list's.
            byte if byte.is_ascii_graphic() && !b"+,".contains(&byte) => char::from(byte).into(),
            byte => format!("{byte:#04x}"),
        };
        let length = match self.bits % 8 {
            0 => format!("bytes:{}", self.bits / 8),
            _ => format!("bits:{}", self.bits),
        };
        f.pad(&match (self.count, self.bits) {
            (0, _) => length,
            (count, 0) => format!("delimiter:{delimiter}:{count}"),
            (count, _) => format!("delimiter:{delimiter}:{count}+{length}"),
        })
    }
}

impl fmt::Debug for ScanShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for ScanShape {
    type Err = FilterError;

    fn from_str(text: &str) -> Result<Self, FilterError> {
        parse(text).ok_or_else(|| FilterError::InvalidShape(text.to_owned()))
    }
}

fn parse(text: &str) -> Option<ScanShape> {
    let Some(rest) = text.strip_prefix("delimiter:") else {
        return parse_length(text).map(ScanShape::bits);
    };
    let (delimiter, rest) = match rest.as_bytes() {
        [byte, b':', ..] => (*byte, rest.get(2..)?),
        _ => {
            let (hex, rest) = rest.strip_prefix("0x")?.split_once(':')?;
            (u8::from_str_radix(hex, 16).ok()?, rest)
        }
    };
    let (count, length) = rest.split_once('+').unwrap_or((rest, "bits:0"));
    let count = count.parse().ok().filter(|&count| count > 0)?;
    Some(ScanShape::delimiter(delimiter, count).plus_bits(parse_length(length)?))
}

fn parse_length(text: &str) -> Option<u16> {
    match text.split_once(':')? {
        ("bits", bits) => bits.parse().ok(),
        ("bytes", bytes) => bytes.parse::<u16>().ok()?.checked_mul(8),
        _ => None,
    }
}
