//! A file or stdin as buffered text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;

use super::binary;
use super::decode::{Origin, decode};
use crate::foreign;
use crate::progress::Progress;
use crate::text::BYTE_ORDER_MARK;

/// How much text is read at once, and how much of it format detection sees.
pub(super) const SAMPLE_BYTES: usize = 256 << 10;
pub(super) const SAMPLE_ROWS: usize = 200;
/// The longest text that a byte-order mark is decoded to.
const LONGEST_MARK: usize = 6;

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
    /// How much text came before the buffer.
    offset: u64,
    line: u64,
    line_offset: u64,
    origin: Origin,
    _progress: Option<Progress>,
}

impl Source {
    /// Opens `path`, or stdin for `-`.
    pub(super) fn open(path: &Path, flag: EncodingFlag) -> Result<Self> {
        let (name, raw, length): (_, Box<dyn Read>, _) = if path == Path::new("-") {
            ("stdin".to_owned(), Box::new(io::stdin()), None)
        } else {
            let name = path.display().to_string();
            foreign::refuse(path)?;
            ensure!(!foreign::is_own_table(path), "{name} is {}", binary::PART_OF_STORE);
            let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
            let metadata = file.metadata().context(name.clone())?;
            ensure!(!metadata.is_dir(), "{name} is a folder, not a file");
            (name, Box::new(file), metadata.is_file().then_some(metadata.len()))
        };
        let progress = Progress::bytes("reading", length);
        let (reader, origin) =
            decode(Box::new(progress.watch(raw)), flag.encoding).context(name.clone())?;
        let mut source =
            Self { name, reader, origin, _progress: Some(progress), ..Self::of_text(&[], 1) };
        // An empty file that was joined to the front leaves a second mark.
        if origin.is_marked {
            source.eat_marks().with_context(|| source.name.clone())?;
        }
        Ok(source)
    }

    /// Text that is already in memory, and starts at `line`.
    pub(super) fn of_text(text: &[u8], line: u64) -> Self {
        Self {
            name: String::new(),
            reader: Box::new(io::empty()),
            buffer: text.to_vec(),
            position: 0,
            offset: 0,
            line,
            line_offset: 0,
            origin: Origin::PLAIN,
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

    /// The next byte's place in its line, counted from 1.
    pub(super) fn column(&self) -> u64 {
        self.offset + self.position as u64 - self.line_offset + 1
    }

    pub(super) fn origin(&self) -> Origin {
        self.origin
    }

    /// The next [`SAMPLE_BYTES`], or fewer at the end of the text. Consumes nothing.
    pub(super) fn sample(&mut self) -> io::Result<&[u8]> {
        self.buffer.drain(..self.position);
        self.offset += self.position as u64;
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
        self.peek(1)
    }

    /// At least `bytes` of the bytes ahead, or all that are left.
    #[inline]
    pub(super) fn peek(&mut self, bytes: usize) -> io::Result<&[u8]> {
        if self.buffer.len() - self.position < bytes {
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

    /// Passes over any byte-order marks that come next, as they do where files were joined.
    #[inline]
    pub(super) fn eat_marks(&mut self) -> Result<bool> {
        let mut found = false;
        while self.ahead()?.first().is_some_and(|byte| !byte.is_ascii()) {
            let origin = self.origin;
            let ahead = self.peek(LONGEST_MARK)?;
            ensure!(
                !origin.has_foreign_mark(ahead),
                "the encoding changes here: convert files to one encoding before you join them"
            );
            if !ahead.starts_with(BYTE_ORDER_MARK) {
                break;
            }
            self.consume(BYTE_ORDER_MARK.len());
            found = true;
        }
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
        self.line_offset = self.offset + self.position as u64;
        Ok(Some(end))
    }

    /// Hands `each` the text before the next `stop` or line end, piece by piece.
    #[inline]
    pub(super) fn read_until(
        &mut self,
        stop: u8,
        each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.read_to(|ahead| memchr::memchr3(stop, b'\n', b'\r', ahead), each)
    }

    /// Hands `each` the text before the byte that `find` finds, which must be in this line.
    #[inline]
    pub(super) fn read_to(
        &mut self,
        find: impl Fn(&[u8]) -> Option<usize>,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        loop {
            let ahead = self.ahead()?;
            let found = find(ahead);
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

/// The first lines of a sample that hold more than white space.
pub(super) fn first_lines(sample: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = sample.split(|byte| b"\r\n".contains(byte));
    lines.filter(|line| !line.trim_ascii().is_empty()).take(SAMPLE_ROWS)
}
