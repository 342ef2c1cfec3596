//! Finds where JSON values start and end, and measures them, without holding them in memory.
//!
//! `serde_json` checks and decodes each value afterwards. It cannot do this part: it holds a whole
//! string before its caller can refuse it.

use std::borrow::Cow;

use anyhow::{Result, anyhow, ensure};
use serde_json::value::RawValue;

use crate::input::Source;
use crate::input::source::first_lines;
use crate::input::spool::Spool;
use crate::text::excerpt;

/// The length of `\u0041`.
const LONGEST_ESCAPE: usize = 6;

/// Where something starts, for a message.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    line: u64,
    column: u64,
    is_on_first_line: bool,
}

impl Place {
    /// The caller of a reader names the row's first line.
    fn invalid(self, cause: impl std::fmt::Display) -> anyhow::Error {
        let Self { line, column, .. } = self;
        match self.is_on_first_line {
            true => anyhow!("invalid JSON at column {column}: {cause}"),
            false => anyhow!("invalid JSON at column {column} of line {line}: {cause}"),
        }
    }

    /// Checks the value that starts here.
    pub(super) fn check(self, json: &[u8]) -> Result<()> {
        let parsed = serde_json::from_slice::<&RawValue>(json);
        parsed.map(drop).map_err(|error| self.invalid(cause(&error)))
    }

    /// A string gives its text. Anything else stays as written, so `1.50` is not made `1.5`.
    pub(super) fn decode<'a>(self, role: &str, json: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        #[derive(serde::Deserialize)]
        struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

        if !json.starts_with(b"\"") {
            return self.check(json).map(|()| json.into());
        }
        match serde_json::from_slice(json) {
            Ok(Text(Cow::Borrowed(text))) => Ok(text.as_bytes().into()),
            Ok(Text(Cow::Owned(text))) => Ok(text.into_bytes().into()),
            Err(error) => {
                self.check(json)?;
                Err(anyhow!("the {role} is not valid text: {}", cause(&error)))
            }
        }
    }
}

/// The parser's message without its position, which counts from the wrong start.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map(|(cause, _)| cause);
    cause.unwrap_or(&message).to_owned()
}

/// Is told how long a value's text is so far, and can refuse it before the rest is read.
pub(super) type Check<'a> = &'a dyn Fn(usize) -> Result<()>;

pub(super) struct Scanner {
    source: Source,
    row_line: u64,
}

impl Scanner {
    pub(super) fn new(source: Source) -> Self {
        Self { row_line: source.line(), source }
    }

    /// The line on which the latest row starts.
    pub(super) fn row_line(&self) -> u64 {
        self.row_line
    }

    /// Like [`peek`](Self::peek), where a row may start.
    pub(super) fn start_row(&mut self) -> Result<Option<u8>> {
        let next = self.peek();
        self.row_line = self.source.line();
        next
    }

    /// Passes over white space and the marks of joined files, and returns the byte that follows.
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.source.ahead()?.first().copied() {
                Some(b' ' | b'\t' | b'\x0c') => self.source.consume(1),
                Some(b'\r' | b'\n') => drop(self.source.eat_line_end()?),
                Some(0x80..) if self.source.eat_marks()? => {}
                next => return Ok(next),
            }
        }
    }

    /// Passes over `byte` if it comes next.
    pub(super) fn eat(&mut self, byte: u8) -> Result<bool> {
        self.peek()?;
        Ok(self.source.eat(byte)?)
    }

    pub(super) fn place(&self) -> Place {
        let (line, column) = (self.source.line(), self.source.column());
        Place { line, column, is_on_first_line: line == self.row_line }
    }

    /// The text ahead, for a message.
    pub(super) fn found(&mut self) -> String {
        let line = self.source.sample().ok().and_then(|text| first_lines(text).next());
        line.map_or("the end of the file".to_owned(), excerpt)
    }

    fn unexpected(&mut self, wanted: &str) -> anyhow::Error {
        self.place().invalid(format_args!("expected {wanted}, but found {}", self.found()))
    }

    /// Moves to the next member of an open array or object, or past its `closing` bracket.
    pub(super) fn has_member(&mut self, closing: u8, is_first: bool) -> Result<bool> {
        if self.eat(closing)? {
            return Ok(false);
        }
        if !is_first && !self.eat(b',')? {
            return Err(self.unexpected(&format!("`,` or `{}`", char::from(closing))));
        }
        if self.peek()? == Some(closing) {
            return Err(self.place().invalid("a comma stands before the closing bracket"));
        }
        Ok(true)
    }

    /// Reads a member's name and its colon. `text` is scratch space.
    pub(super) fn read_name<'a>(
        &mut self,
        text: &'a mut Spool,
        check: Check<'_>,
    ) -> Result<Cow<'a, [u8]>> {
        if self.peek()? != Some(b'"') {
            return Err(self.unexpected("a name in double quotes"));
        }
        text.clear();
        let (place, _) = self.read_value(text, check)?;
        if !self.eat(b':')? {
            return Err(self.unexpected("`:`"));
        }
        place.decode("name", text.load()?)
    }

    /// Appends the next value to `text` as it was written. Returns where it starts, and how long
    /// it is once decoded.
    pub(super) fn read_value(
        &mut self,
        text: &mut Spool,
        check: Check<'_>,
    ) -> Result<(Place, usize)> {
        let first = self.peek()?;
        let (place, start) = (self.place(), text.len());
        match first {
            Some(b'"') => return Ok((place, self.read_string(text, check)?)),
            Some(b'[' | b'{') => self.read_nested(text, check)?,
            None | Some(b',' | b':' | b']' | b'}') => return Err(self.unexpected("a value")),
            Some(_) => {
                let is_end = |byte: &u8| byte.is_ascii_whitespace() || b",]}".contains(byte);
                let find = |ahead: &[u8]| ahead.iter().position(is_end);
                self.source.read_to(find, |piece| push_checked(text, piece, start, check))?;
            }
        }
        Ok((place, text.len() - start))
    }

    fn read_string(&mut self, text: &mut Spool, check: Check<'_>) -> Result<usize> {
        let (place, mut length) = (self.place(), 0);
        self.copy(text, 1)?;
        loop {
            let find = |ahead: &[u8]| memchr::memchr3(b'"', b'\\', b'\n', ahead);
            self.source.read_to(find, |piece| {
                length += piece.len();
                check(length).and_then(|()| text.push(piece))
            })?;
            let (written, decoded) = match self.source.peek(LONGEST_ESCAPE)? {
                [b'"', ..] => return self.copy(text, 1).map(|()| length),
                [b'\\', b'u', digits @ ..] => {
                    decoded_length(digits).map_or((2, 1), |bytes| (LONGEST_ESCAPE, bytes))
                }
                [b'\\', escaped, ..] if !b"\r\n".contains(escaped) => (2, 1),
                _ => return Err(place.invalid("the string is not closed on its line")),
            };
            self.copy(text, written)?;
            length += decoded;
        }
    }

    fn read_nested(&mut self, text: &mut Spool, check: Check<'_>) -> Result<()> {
        let (place, start, mut depth) = (self.place(), text.len(), 0usize);
        loop {
            let find = |ahead: &[u8]| ahead.iter().position(|byte| b"[]{}\"\r\n".contains(byte));
            self.source.read_to(find, |piece| push_checked(text, piece, start, check))?;
            let next = self.source.ahead()?.first().copied();
            ensure!(next.is_some(), place.invalid("the bracket is never closed"));
            if next == Some(b'"') {
                let before = text.len() - start;
                self.read_string(text, &|length| check(before + length))?;
            } else if let Some(line_end) = self.source.eat_line_end()? {
                text.push(line_end)?;
            } else {
                self.copy(text, 1)?;
                depth = if matches!(next, Some(b'[' | b'{')) { depth + 1 } else { depth - 1 };
                if depth == 0 {
                    return Ok(());
                }
            }
        }
    }

    /// Moves `bytes` bytes, which have been seen ahead, into `text`.
    fn copy(&mut self, text: &mut Spool, bytes: usize) -> Result<()> {
        text.push(&self.source.ahead()?[..bytes])?;
        self.source.consume(bytes);
        Ok(())
    }
}

fn push_checked(text: &mut Spool, piece: &[u8], start: usize, check: Check<'_>) -> Result<()> {
    text.push(piece)?;
    check(text.len() - start)
}

/// The bytes of UTF-8 that the digits of a `\u` escape stand for. A surrogate is half of four.
fn decoded_length(digits: &[u8]) -> Option<usize> {
    let mut unit = [0; 2];
    hex::decode_to_slice(digits.get(..4)?, &mut unit).ok()?;
    Some(char::from_u32(u16::from_be_bytes(unit).into()).map_or(2, char::len_utf8))
}
