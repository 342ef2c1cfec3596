//! Opens a file or stdin as text: unzipped, in UTF-8 or raw bytes, with no byte-order mark.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use super::transcode::Transcoder;
use crate::filter_file;
use crate::output::{CSV_HEADER, TSV_HEADER};
use crate::progress::Progress;

/// How much text is read at once, and how much of it format detection sees.
pub(super) const SAMPLE_BYTES: usize = 256 << 10;
const SIGNATURE_BYTES: u64 = 1024;
const GZIP_SIGNATURE: &[u8] = b"\x1f\x8b\x08";
const NOT_TEXT: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "a zip archive or a workbook: unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook: save the sheet as CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: pipe it through `zstd -dc`"),
    (b"\xfd7zXZ\0", "compressed with xz: pipe it through `xz -dc`"),
    (b"BZh91AY&SY", "compressed with bzip2: pipe it through `bzip2 -dc`"),
    (b"\xff\xfe\0\0", "in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32: save it as UTF-8"),
    (filter_file::MAGIC, "a filter, not text: check the order of the arguments"),
];

#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct EncodingFlag {
    /// Convert the file to UTF-8 from this encoding, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("try utf-8, utf-16le, windows-1252, shift_jis or gbk")
}

/// Buffered text that knows which line it is on. LF, CRLF and CR each end a line.
pub(crate) struct Source {
    name: String,
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    position: usize,
    line: u64,
    _progress: Option<Progress>,
}

impl Source {
    /// Opens `path`, or stdin for `-`.
    pub(super) fn open(path: &Path, flag: EncodingFlag) -> Result<Self> {
        let (name, raw, length): (_, Box<dyn Read>, _) = if path == Path::new("-") {
            ("stdin".to_owned(), Box::new(io::stdin()), None)
        } else {
            let name = path.display().to_string();
            let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
            let metadata = file.metadata().context(name.clone())?;
            ensure!(!metadata.is_dir(), "{name} is a folder, not a file");
            (name, Box::new(file), metadata.is_file().then_some(metadata.len()))
        };
        let progress = Progress::bytes("reading", length);
        let reader = decode(Box::new(progress.watch(raw)), flag.encoding).context(name.clone())?;
        Ok(Self { name, reader, _progress: Some(progress), ..Self::of_text(&[], 1) })
    }

    /// Text that is already in memory, and starts at `line`.
    pub(super) fn of_text(text: &[u8], line: u64) -> Self {
        Self {
            name: String::new(),
            reader: Box::new(io::empty()),
            buffer: text.to_vec(),
            position: 0,
            line,
            _progress: None,
        }
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// The line that the next byte is on, counted from 1.
    pub(super) fn line(&self) -> u64 {
        self.line
    }

    /// The next [`SAMPLE_BYTES`], or fewer at the end of the text. Consumes nothing.
    pub(super) fn sample(&mut self) -> io::Result<&[u8]> {
        self.buffer.drain(..self.position);
        self.position = 0;
        let room = SAMPLE_BYTES.saturating_sub(self.buffer.len()) as u64;
        self.reader.by_ref().take(room).read_to_end(&mut self.buffer)?;
        if self.buffer.len() < SAMPLE_BYTES {
            // A terminal would wait for a second end of file.
            self.reader = Box::new(io::empty());
        }
        Ok(&self.buffer)
    }

    /// Some of the bytes ahead: none only at the end of the text.
    #[inline]
    pub(super) fn ahead(&mut self) -> io::Result<&[u8]> {
        if self.position == self.buffer.len() {
            return self.sample();
        }
        Ok(&self.buffer[self.position..])
    }

    /// Passes over bytes of [`ahead`](Self::ahead), which must hold no line end.
    #[inline]
    pub(super) fn consume(&mut self, bytes: usize) {
        self.position += bytes;
    }

    /// Passes over `byte` if it comes next.
    #[inline]
    pub(super) fn eat(&mut self, byte: u8) -> io::Result<bool> {
        let found = self.ahead()?.first() == Some(&byte);
        self.consume(usize::from(found));
        Ok(found)
    }

    /// Passes over a line end if one comes next, and returns it.
    pub(super) fn eat_line_end(&mut self) -> io::Result<Option<&'static [u8]>> {
        let end: &[u8] = match (self.eat(b'\r')?, self.eat(b'\n')?) {
            (false, false) => return Ok(None),
            (false, true) => b"\n",
            (true, false) => b"\r",
            (true, true) => b"\r\n",
        };
        self.line += 1;
        Ok(Some(end))
    }

    /// Hands `each` the text before the next `stop` or line end, piece by piece.
    #[inline]
    pub(super) fn read_until(
        &mut self,
        stop: u8,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        loop {
            let ahead = self.ahead()?;
            let found = memchr::memchr3(stop, b'\n', b'\r', ahead);
            let length = found.unwrap_or(ahead.len());
            each(&ahead[..length])?;
            self.consume(length);
            if found.is_some() || length == 0 {
                return Ok(());
            }
        }
    }

    pub(super) fn skip_lines(&mut self, lines: u64) -> Result<()> {
        for _ in 0..lines {
            self.read_until(b'\n', |_| Ok(()))?;
            if self.eat_line_end()?.is_none() {
                break;
            }
        }
        Ok(())
    }
}

fn decode(mut reader: Box<dyn Read>, encoding: Option<&'static Encoding>) -> Result<Box<dyn Read>> {
    let mut start = read_start(&mut reader)?;
    if start.starts_with(GZIP_SIGNATURE) {
        reader = Box::new(Gunzip(MultiGzDecoder::new(rejoin(start, 0, reader))));
        start = read_start(&mut reader)?;
    }
    if let Some((_, kind)) = NOT_TEXT.iter().find(|(mark, _)| start.starts_with(mark)) {
        bail!("the file is {kind}");
    }
    let (encoding, mark_bytes) = Encoding::for_bom(&start)
        .unwrap_or_else(|| (encoding.or(unmarked_utf16(&start)).unwrap_or(UTF_8), 0));
    let text = rejoin(start, mark_bytes, reader);
    // Keys are any bytes, so what claims no other encoding passes unchecked.
    Ok(if encoding == UTF_8 { text } else { Box::new(Transcoder::new(text, encoding)) })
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
    // An export holds raw bytes, and its values may well be UTF-16.
    if start.starts_with(CSV_HEADER) || start.starts_with(TSV_HEADER) {
        return None;
    }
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
