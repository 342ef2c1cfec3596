//! Keys, values and numbers as people type and read them.

use std::ffi::OsStr;
use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, ensure};
use fusekv::{FilterState, MAX_KEY_BYTES, MAX_VALUE_BYTES};

pub(crate) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How keys and values are spelled, in and out.
#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct Spelling {
    /// Keys and values are hexadecimal, in and out
    #[arg(long)]
    pub(crate) hex: bool,
}

impl Spelling {
    /// The bytes that a command-line argument stands for.
    pub(crate) fn argument(self, name: &str, text: &OsStr) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.decode(name, text.as_encoded_bytes(), &mut bytes)?;
        Ok(bytes)
    }

    /// Replaces the contents of `bytes` with what `text` stands for.
    pub(crate) fn decode(self, name: &str, text: &[u8], bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        if !self.hex {
            bytes.extend_from_slice(text);
            return Ok(());
        }
        let digits = match text {
            [b'0', b'x' | b'X', digits @ ..] => digits,
            digits => digits,
        };
        bytes.resize(digits.len() / 2, 0);
        hex::decode_to_slice(digits, bytes)
            .map_err(|error| match error {
                hex::FromHexError::InvalidHexCharacter { .. } => anyhow!("only 0-9 and a-f count"),
                _ => anyhow!("each byte takes two digits"),
            })
            .with_context(|| format!("the {name} {} is not hexadecimal", excerpt(text)))
    }

    /// The longest text that can stand for `bytes` bytes.
    pub(crate) fn longest_text(self, bytes: usize) -> usize {
        if self.hex { 2 + 2 * bytes } else { bytes }
    }

    /// The fewest bytes that a text of this length can stand for.
    pub(crate) fn fewest_bytes(self, text: usize) -> usize {
        if self.hex { text.saturating_sub(2) / 2 } else { text }
    }

    /// Writes `bytes` so that they take one line and cannot steer a terminal.
    pub(crate) fn write(self, out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
        if self.hex { write_hex(out, bytes) } else { write_escaped(out, bytes) }
    }

    /// Writes a `key TAB value` line.
    pub(crate) fn write_entry(
        self,
        out: &mut impl Write,
        key: &[u8],
        value: &[u8],
    ) -> io::Result<()> {
        self.write(out, key)?;
        out.write_all(b"\t")?;
        self.write_line(out, value)
    }

    /// Writes `bytes` and a newline.
    pub(crate) fn write_line(self, out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
        self.write(out, bytes)?;
        out.write_all(b"\n")
    }

    /// What [`write`](Self::write) writes.
    pub(crate) fn show(self, bytes: &[u8]) -> String {
        let mut text = Vec::new();
        // Writing to a vector cannot fail.
        let _ = self.write(&mut text, bytes);
        String::from_utf8_lossy(&text).into_owned()
    }
}

pub(crate) const PLAIN: Spelling = Spelling { hex: false };
pub(crate) const HEX: Spelling = Spelling { hex: true };

fn write_hex(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    let mut buffer = [0; 256];
    for chunk in bytes.chunks(buffer.len() / 2) {
        let digits = &mut buffer[..2 * chunk.len()];
        hex::encode_to_slice(chunk, digits).map_err(io::Error::other)?;
        out.write_all(digits)?;
    }
    Ok(())
}

fn write_escaped(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    for chunk in bytes.utf8_chunks() {
        let text = chunk.valid();
        let mut written = 0;
        for (at, special) in text.match_indices(|c: char| c == '\\' || c.is_control()) {
            out.write_all(&text.as_bytes()[written..at])?;
            match special {
                "\\" => out.write_all(b"\\\\")?,
                "\t" => out.write_all(b"\\t")?,
                "\n" => out.write_all(b"\\n")?,
                _ => write_byte_escapes(out, special.as_bytes())?,
            }
            written = at + special.len();
        }
        out.write_all(&text.as_bytes()[written..])?;
        write_byte_escapes(out, chunk.invalid())?;
    }
    Ok(())
}

fn write_byte_escapes(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    bytes.iter().try_for_each(|byte| write!(out, "\\x{byte:02x}"))
}

/// The start of `bytes` in quotes, for a message.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    const SHOWN_BYTES: usize = 48;
    let shown = PLAIN.show(&bytes[..bytes.len().min(SHOWN_BYTES)]);
    let more = if bytes.len() > SHOWN_BYTES { "..." } else { "" };
    format!("\"{shown}{more}\"")
}

/// Refuses a key that no store can hold.
pub(crate) fn check_key_length(bytes: usize) -> Result<()> {
    check_length("key", bytes, MAX_KEY_BYTES)
}

/// Refuses a value that no store can hold.
pub(crate) fn check_value_length(bytes: usize) -> Result<()> {
    check_length("value", bytes, MAX_VALUE_BYTES)
}

fn check_length(name: &str, bytes: usize, limit: usize) -> Result<()> {
    ensure!(bytes <= limit, "the {name} is too long: the limit is {limit} bytes");
    Ok(())
}

/// `1 row`, `1,200 rows`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    let digits = indicatif::HumanCount(number);
    match (number, noun) {
        (1, _) => format!("1 {noun}"),
        (_, "entry") => format!("{digits} entries"),
        _ => format!("{digits} {noun}s"),
    }
}

/// The bits that `bytes` spend on each of `keys`.
pub(crate) fn per_key(bytes: u64, keys: u64) -> String {
    match keys {
        0 => "-".to_owned(),
        _ => format!("{:.2}", 8.0 * bytes as f64 / keys as f64),
    }
}

/// `1.50 MiB`.
pub(crate) fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

/// `1 in 1,024 absent keys`.
pub(crate) fn false_positives(rate: Option<f64>) -> String {
    match rate {
        Some(0.0) => "none".to_owned(),
        Some(rate @ 0.1..) => format!("{:.0}% of absent keys", 100.0 * rate),
        Some(rate) => {
            format!("1 in {} absent keys", indicatif::HumanCount((1.0 / rate).round() as u64))
        }
        None => "unknown".to_owned(),
    }
}

/// Whether a table's filter is in use, and why not: as a token for JSON, and in words.
pub(crate) fn filter_state(state: FilterState) -> (&'static str, &'static str) {
    match state {
        FilterState::Loaded => ("loaded", "loaded"),
        FilterState::NotBuilt => ("not_built", "none was built"),
        FilterState::BuildFailed => ("build_failed", "building it failed"),
        FilterState::Unloaded => ("unloaded", "no room in the budget"),
        FilterState::UnknownPolicy => ("unknown_policy", "unknown policy"),
        FilterState::Damaged => ("damaged", "damaged"),
        _ => ("other", "unknown cause"),
    }
}
