//! Turns a file's bytes into text: unzipped, in UTF-8 or raw bytes, with no byte-order mark.

use std::io::{self, Cursor, Read};

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use super::binary;
use super::transcode::Transcoder;

const SIGNATURE_BYTES: u64 = 1024;
const GZIP_SIGNATURE: &[u8] = b"\x1f\x8b\x08";

/// What the start of a file says about the rest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    pub(super) encoding: &'static Encoding,
    /// It has a byte-order mark.
    pub(super) is_marked: bool,
    /// It starts as the tables of `export` do, whose cells may hold any bytes.
    pub(super) may_be_export: bool,
}

impl Origin {
    pub(super) const PLAIN: Self = Self { encoding: UTF_8, is_marked: false, may_be_export: false };

    /// Whether decoded `text` starts with what is left of another encoding's byte-order mark.
    pub(super) fn has_foreign_mark(self, text: &[u8]) -> bool {
        let marks: &[&str] = if self.encoding == UTF_8 {
            return matches!(text, [0xff, 0xfe, 1..0x80, 0, ..] | [0xfe, 0xff, 0, 1..0x80, ..]);
        } else if self.encoding == UTF_16LE {
            &["\u{fffe}", "\u{bbef}"]
        } else if self.encoding == UTF_16BE {
            &["\u{fffe}", "\u{efbb}"]
        } else {
            &["ï»¿", "ÿþ", "þÿ"]
        };
        marks.iter().any(|mark| text.starts_with(mark.as_bytes()))
    }
}

pub(super) fn decode(
    mut reader: Box<dyn Read>,
    encoding: Option<&'static Encoding>,
) -> Result<(Box<dyn Read>, Origin)> {
    let mut start = read_start(&mut reader)?;
    if start.starts_with(GZIP_SIGNATURE) {
        reader = Box::new(Gunzip(MultiGzDecoder::new(rejoin(start, 0, reader))));
        start = read_start(&mut reader)?;
    }
    let may_be_export = matches!(
        start.strip_prefix(b"key"),
        Some([b',' | b';' | b'\t', b'v', b'a', b'l', b'u', b'e', b'\r' | b'\n', ..])
    );
    if !may_be_export && let Some(kind) = binary::kind_of(&start) {
        bail!("the file is {kind}");
    }
    // The values of an export may well be UTF-16.
    let unmarked = encoding.or(unmarked_utf16(&start).filter(|_| !may_be_export));
    let (encoding, mark_bytes) =
        Encoding::for_bom(&start).unwrap_or((unmarked.unwrap_or(UTF_8), 0));
    let text = rejoin(start, mark_bytes, reader);
    // Keys are any bytes, so what claims no other encoding passes unchecked.
    let text = if encoding == UTF_8 { text } else { Box::new(Transcoder::new(text, encoding)) };
    Ok((text, Origin { encoding, is_marked: mark_bytes > 0, may_be_export }))
}

fn read_start(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(SIGNATURE_BYTES).read_to_end(&mut start)?;
    Ok(start)
}

/// Puts back what [`read_start`] took, less its first `skipped` bytes.
fn rejoin(mut start: Vec<u8>, skipped: usize, rest: Box<dyn Read>) -> Box<dyn Read> {
    let has_ended = (start.len() as u64) < SIGNATURE_BYTES;
    let start = Cursor::new(start.split_off(skipped));
    if has_ended { Box::new(start) } else { Box::new(start.chain(rest)) }
}

/// Recognises UTF-16 with no byte-order mark: most of its pairs of bytes are ASCII beside a zero.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let (units, []) = start.as_chunks::<2>() else {
        return None;
    };
    let is_mostly_ascii = |low: usize| {
        let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let ascii = units.iter().filter(|unit| unit[1 - low] == 0 && is_text(unit[low]));
        units.len() >= 4 && 2 * ascii.count() > units.len()
    };
    match (is_mostly_ascii(0), is_mostly_ascii(1)) {
        (true, _) => Some(UTF_16LE),
        (_, true) => Some(UTF_16BE),
        _ => None,
    }
}

/// Says that a decoding error is about gzip, which the decoder's messages do not.
struct Gunzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            let message = format!("the gzip data is damaged or cut short, here or later: {error}");
            io::Error::new(error.kind(), message)
        })
    }
}
